//! What pedalboard cannot show of the VST3 plugins: allocation, automation and refusals.

use stagehand_core::filters;

use crate::audio::*;
use crate::rig::{Rig, Shape};
use crate::vst3_host::{Vst3Host, automation};

const STEREO: [u64; 2] = [0x3; 2];
const VOCALCANCEL: usize = 2;
const SURROUNDPAN: usize = 3;

#[test]
fn the_audio_thread_neither_allocates_nor_frees_while_every_control_moves() {
    for (index, filter) in filters::ALL.into_iter().enumerate() {
        let host = Vst3Host::start(index, [0x3f; 2]).unwrap();
        let mut block = planes(&programme(Shape::SURROUND, 0.3), 6);
        for (id, _) in filter.live_settings() {
            let changes = automation(id as u32, &[(0, 0.9), (700, 0.0), (1 << 30, 1.0)]);
            host.edit(id as u32, 1.0);
            let allocations = allocation_counter::measure(|| {
                host.process(&mut block, Some(&changes));
                host.reset();
            });
            assert_eq!(
                (allocations.count_total, allocations.count_current),
                (0, 0),
                "{} {id}",
                filter.name
            );
        }
    }
}

#[test]
fn automation_acts_on_the_audio_that_it_came_with() {
    let x = Shape::STEREO.rounded(&programme(Shape::STEREO, 2.0));
    let plain = Rig::usual("vocalcancel").run(&x);
    let host = Vst3Host::start(VOCALCANCEL, STEREO).unwrap();
    let mut block = planes(&x, 2);
    host.process(&mut block, Some(&automation(1, &[(48_000, 0.0)])));
    let y = &joined(&block)[2 * host.latency()..];
    let (change, faded) = (2 * 48_000, 2 * 49_200);
    assert!(
        y[..change] == plain[..change] && y[faded..] == x[faded..y.len()] && y != &plain[..y.len()]
    );
}

#[test]
fn a_new_method_has_its_latency_without_a_reactivation() {
    let x = programme(Shape::STEREO, 0.5);
    let host = Vst3Host::start(VOCALCANCEL, STEREO).unwrap();
    assert!(host.latency() > 0);
    host.edit(0, 0.5);
    let mut block = planes(&x, 2);
    host.process(&mut block, None);
    assert!(host.latency() == 0 && joined(&block) == Rig::usual("vocalcancel method=band").run(&x));
}

#[test]
fn speakers_that_a_filter_cannot_serve_are_refused() {
    const MONO: u64 = 1 << 19;
    for (index, speakers, is_taken) in [
        (VOCALCANCEL, [MONO; 2], true),
        (VOCALCANCEL, [0x63f; 2], true),
        (VOCALCANCEL, [0x7ff; 2], false),
        (VOCALCANCEL, [0; 2], false),
        (VOCALCANCEL, [0x3, 0x3f], false),
        (SURROUNDPAN, [MONO, 0x37], true),
        (SURROUNDPAN, [0x3, 0x60f], true),
        (SURROUNDPAN, [MONO, 0x33], false),
    ] {
        assert_eq!(
            Vst3Host::start(index, speakers).is_some(),
            is_taken,
            "{speakers:x?}"
        );
    }
}
