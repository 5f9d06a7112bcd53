//! Frame counts, timestamps, latency and draining.

use gst::prelude::*;
use gst::{BufferFlags, ClockTime, event};

use crate::audio::{assert_within, noise, programme};
use crate::rig::{CASES, DEFAULTS, Item, Output, Rig, Shape, frames_in};

fn hiss(shape: Shape, frames: usize) -> Vec<f64> {
    noise(1, frames * shape.channels, 0.1)
}

#[track_caller]
fn assert_unbroken_from(output: &Output, start: ClockTime, case: &str) {
    let mut frames = 0;
    for (buffer, shape) in output.buffers() {
        assert_eq!(buffer.pts(), Some(start + shape.time(frames)), "{case}");
        assert_eq!(buffer.flags().contains(BufferFlags::DISCONT), frames == 0, "{case}");
        frames += frames_in(buffer, shape);
        assert_eq!(buffer.pts().opt_add(buffer.duration()), Some(start + shape.time(frames)), "{case}");
    }
}

#[test]
fn every_frame_comes_out_at_its_own_time() {
    for case in CASES {
        for frames in [1, 100, 1023, 1025, 9_000, 50_001] {
            let mut rig = Rig::new(case, Shape { rate: 44_100, ..Shape::usual(case) });
            rig.jump_to(ClockTime::from_seconds(7));
            rig.push(&hiss(rig.shape, frames));
            let output = rig.finish();
            assert_eq!(output.frames(), frames, "{case}");
            assert_unbroken_from(&output, ClockTime::from_seconds(7), case);
        }
    }
}

#[test]
fn the_latency_query_gives_the_measured_hold() {
    for case in CASES {
        for rate in [8_000, 11_025, 44_100, 48_000, 96_000, 192_000] {
            let mut rig = Rig::new(case, Shape { rate, ..Shape::usual(case) });
            rig.harness.set_upstream_latency(ClockTime::SECOND);
            let (mut held, mut most) = (0, 0);
            for _ in 0..rate / 997 + 2 {
                rig.push(&hiss(rig.shape, 997));
                held = held + 997 - rig.take().frames();
                most = most.max(held);
            }
            let latency = rig.harness.query_latency().unwrap() - ClockTime::SECOND;
            assert_eq!(Some(latency), ClockTime::SECOND.mul_div_ceil(most as u64, rate as u64), "{case} at {rate}");
            assert!(latency <= ClockTime::from_mseconds(250) || case.contains("envelope"), "{case} at {rate}");
            let instant = ["surroundpan", "=band", "=difference"].iter().any(|word| case.contains(word));
            assert_eq!(latency.is_zero(), instant, "{case}");
        }
    }
}

#[test]
fn latency_is_answered_before_caps_and_announced_when_it_changes() {
    for case in ["laughremove", "centercut", "vocalcancel", "declick"] {
        let mut rig = Rig::before_caps(case, Shape::STEREO);
        let guess = rig.harness.query_latency().unwrap();
        rig.harness.set_src_caps(rig.shape.caps());
        assert_eq!(rig.harness.query_latency(), Some(guess));
        assert_eq!(rig.messages(gst::MessageType::Latency).len(), 0, "{case}");
        rig.change_shape(Shape { rate: 11_025, ..rig.shape });
        assert_eq!(rig.messages(gst::MessageType::Latency).len(), 1, "{case}");
    }
}

#[test]
fn held_audio_leaves_before_whatever_ends_a_run() {
    type Trigger = fn(&mut Rig);
    let triggers: [(&str, Trigger); 11] = [
        ("end", |rig| rig.send(event::Eos::new())),
        ("segment", |rig| rig.segment(|segment| segment.set_base(ClockTime::SECOND))),
        ("segment done", |rig| rig.send(event::SegmentDone::new(rig.now()))),
        ("stream start", |rig| rig.send(event::StreamStart::new("next"))),
        ("group done", |rig| rig.send(event::StreamGroupDone::new(gst::GroupId::next()))),
        ("long gap", |rig| rig.send(event::Gap::builder(rig.now()).duration(ClockTime::SECOND).build())),
        ("open gap", |rig| rig.send(event::Gap::builder(rig.now()).build())),
        ("caps", |rig| rig.change_shape(Shape { rate: 32_000, ..rig.shape })),
        ("discont", |rig| rig.push_flagged(&[], BufferFlags::DISCONT)),
        ("jump", |rig| {
            rig.jump_to(rig.now() + ClockTime::SECOND);
            rig.push_flagged(&[], BufferFlags::empty());
        }),
        ("drain query", |rig| _ = rig.harness.srcpad().unwrap().peer_query(&mut gst::query::Drain::new())),
    ];
    for case in CASES {
        for (name, trigger) in triggers {
            let mut rig = Rig::usual(case);
            rig.push(&hiss(rig.shape, 15_000));
            let before = rig.take().frames();
            trigger(&mut rig);
            let after = rig.take();
            assert_eq!(before + after.frames(), 15_000, "{case}, {name}");
            assert!(after.0.is_sorted_by_key(|item| matches!(item, Item::Event(_))), "{case}, {name}");
            assert!(after.buffers().all(|(_, shape)| shape.rate == 48_000), "{case}, {name}");
        }
    }
}

#[test]
fn the_end_is_forwarded_even_if_the_drain_fails() {
    for case in CASES {
        let mut rig = Rig::usual(case);
        rig.push(&hiss(rig.shape, 1_000));
        rig.harness.sinkpad().unwrap().add_probe(gst::PadProbeType::BUFFER, |_, info| {
            info.flow_res = Err(gst::FlowError::Error);
            gst::PadProbeReturn::Handled
        });
        assert!(
            matches!(rig.finish().0.last(), Some(Item::Event(last)) if last.type_() == gst::EventType::Eos),
            "{case}"
        );
    }
}

#[test]
fn tags_repeated_caps_and_short_gaps_do_not_break_a_run() {
    for case in CASES {
        let shape = Shape::usual(case);
        let mut x = programme(shape, 1.0);
        let [first, second, third] = [20_000, 20_960, 22_000].map(|frame| frame * shape.channels);
        let flagged = x[second..third].to_vec();
        x[first..third].fill(0.0);
        let mut rig = Rig::usual(case);
        rig.push(&x[..first]);
        rig.send(event::Tag::new(gst::TagList::new()));
        rig.send(event::Caps::new(&shape.caps()));
        rig.send(event::Gap::builder(rig.now()).duration(shape.time(960)).build());
        rig.frames += 960;
        rig.push_flagged(&flagged, BufferFlags::GAP);
        rig.push(&x[third..]);
        let output = rig.finish();
        assert_unbroken_from(&output, ClockTime::ZERO, case);
        assert!(output.samples() == Rig::usual(case).run(&x), "{case}");
    }
}

#[test]
fn nothing_survives_a_flush_a_stop_or_a_change_of_caps() {
    for case in CASES {
        let x = programme(Shape::usual(case), 1.0);
        let expected = Rig::usual(case).run(&x);
        for how in ["flush", "stop", "caps"] {
            let mut rig =
                Rig::new(case, Shape { rate: if how == "caps" { 22_050 } else { 48_000 }, ..Shape::usual(case) });
            rig.jump_to(ClockTime::from_seconds(60));
            rig.push(&x[..x.len() * 3 / 4]);
            match how {
                "flush" => rig.flush(),
                "caps" => rig.change_shape(Shape::usual(case)),
                _ => {
                    rig.element.set_state(gst::State::Ready).unwrap();
                    rig.element.set_state(gst::State::Playing).unwrap();
                    rig.send(event::StreamStart::new("again"));
                    rig.change_shape(rig.shape);
                    rig.segment(|_| {});
                }
            }
            rig.take();
            rig.jump_to(ClockTime::SECOND);
            rig.push(&x);
            let output = rig.finish();
            assert_unbroken_from(&output, ClockTime::SECOND, case);
            assert!(output.samples() == expected, "{case} after {how}");
        }
    }
}

#[test]
fn reverse_runs_are_never_joined() {
    for case in CASES {
        let mut rig = Rig::usual(case);
        let x = hiss(rig.shape, 960);
        rig.segment(|segment| {
            segment.set_rate(-1.0);
            segment.set_stop(ClockTime::SECOND);
        });
        for start in [980, 960, 940] {
            rig.jump_to(ClockTime::from_mseconds(start));
            rig.push_flagged(&x, BufferFlags::DISCONT);
        }
        let output = rig.finish();
        assert_eq!(
            output.buffers().map(|(buffer, _)| buffer.pts().unwrap().mseconds()).collect::<Vec<_>>(),
            [980, 960, 940]
        );
        assert!(output.samples() == Rig::usual(case).run(&x).repeat(3), "{case}");
    }
}

#[test]
fn jitter_is_ignored_and_drift_is_followed() {
    for case in DEFAULTS {
        let mut rig = Rig::new(case, Shape { rate: 8_000, ..Shape::usual(case) });
        let (x, jitter) = (hiss(rig.shape, 160), noise(2, 6_000, 0.005));
        // The sender's clock gains 120 ms in these two minutes.
        for (index, jitter) in jitter.iter().enumerate() {
            rig.jump_to(ClockTime::from_seconds_f64(1.0 + index as f64 * 0.020_02 + jitter));
            rig.push(&x);
        }
        let output = rig.finish();
        assert_eq!(
            output.buffers().filter(|(buffer, _)| buffer.flags().contains(BufferFlags::DISCONT)).count(),
            1,
            "{case}"
        );
        assert_within(output.end().seconds_f64(), 121.117..121.123, case);
    }
}

#[test]
fn raw_bytes_without_times_may_split_frames() {
    for case in CASES {
        let mut rig = Rig::usual(case);
        let x = programme(rig.shape, 0.5);
        rig.send(event::Segment::new(&gst::FormattedSegment::<gst::format::Bytes>::new()));
        for bytes in rig.shape.encode(&x).chunks(1_001) {
            let whole = gst::Buffer::from_slice([&[0], bytes].concat());
            rig.harness.push(whole.copy_region(gst::BUFFER_COPY_ALL, 1..).unwrap()).unwrap();
        }
        let output = rig.finish();
        assert_unbroken_from(&output, ClockTime::ZERO, case);
        assert!(output.samples() == Rig::usual(case).run(&x), "{case}");
    }
}
