//! Caps: what is offered, in which order, and what plays.

use gst::prelude::*;

use crate::audio::programme;
use crate::rig::{Rig, Shape, cases, init};

/// Mono to 7.1, with and without a centre, and without positions.
const MASKS: [u64; 12] = [
    0x3, 0xc, 0x7, 0xb, 0xf, 0x33, 0x107, 0x3b, 0x37, 0x3f, 0xc0f, 0xc3f,
];

fn layouts() -> impl Iterator<Item = Shape> {
    let positioned = MASKS.map(|mask| Shape {
        channels: mask.count_ones() as usize,
        mask,
        ..Shape::STEREO
    });
    positioned.into_iter().chain((1..=8).map(|channels| Shape {
        channels,
        mask: 0,
        ..Shape::STEREO
    }))
}

fn pipeline(description: &str) -> gst::Bin {
    init();
    gst::parse::launch(description).unwrap().downcast().unwrap()
}

fn pad(pipeline: &gst::Bin, element: &str, name: &str) -> gst::Pad {
    pipeline.by_name(element).unwrap().static_pad(name).unwrap()
}

/// Plays to the end, and returns the caps that went into the element `it`.
#[track_caller]
fn play(pipeline: &gst::Bin) -> gst::Caps {
    pipeline.set_state(gst::State::Playing).unwrap();
    let message = pipeline
        .bus()
        .unwrap()
        .timed_pop_filtered(None, &[gst::MessageType::Eos, gst::MessageType::Error]);
    let caps = pad(pipeline, "it", "sink").current_caps();
    pipeline.set_state(gst::State::Null).unwrap();
    assert_eq!(
        message.as_ref().unwrap().type_(),
        gst::MessageType::Eos,
        "{message:?}"
    );
    caps.unwrap()
}

#[test]
fn a_decoder_is_never_asked_to_downmix() {
    for case in cases() {
        let changes_channels = case.contains("mode=") || case.contains("surroundpan");
        let sinks = [
            "fakesink",
            "audioconvert ! audio/x-raw,channels=2 ! fakesink",
        ];
        for sink in &sinks[..1 + usize::from(changes_channels)] {
            let offered =
                pad(&pipeline(&format!("{case} name=it ! {sink}")), "it", "sink").query_caps(None);
            // This is how a52dec and dtsdec choose.
            for channels in [1, 2, 6] {
                let mut first = offered.structure(0).unwrap().to_owned();
                first.fixate_field_nearest_int("channels", channels);
                assert_eq!(first.get("channels"), Ok(channels), "{case} ! {sink}");
            }
        }
    }
}

#[test]
fn a_source_that_asks_first_can_send_any_layout() {
    for case in cases() {
        for shape in layouts() {
            let source = "audiotestsrc num-buffers=1 ! capsfilter name=shape";
            let pipeline = pipeline(&format!("{source} ! {case} name=it ! fakesink"));
            pipeline
                .by_name("shape")
                .unwrap()
                .set_property("caps", shape.caps());
            assert!(
                play(&pipeline).can_intersect(&shape.caps()),
                "{case}, {shape:?}"
            );
        }
    }
}

#[test]
fn split_tells_upstream_what_downstream_needs() {
    let layout = |channels: usize, mask: u64| {
        format!("audio/x-raw,channels={channels},channel-mask=(bitmask){mask:#x}")
    };
    for (source, wanted, expected) in [
        (layout(6, 0x3f), layout(6, 0xc0f), layout(6, 0xc0f)),
        (layout(4, 0x33), layout(5, 0x37), layout(4, 0x33)),
        (
            layout(2, 0x3),
            "audio/x-raw,channels=3".into(),
            layout(2, 0x3),
        ),
        (
            layout(6, 0x3f),
            "audio/x-raw,channels=3".into(),
            layout(3, 0x7),
        ),
        (
            layout(6, 0x3f),
            "audio/x-raw,channels=[1,6]".into(),
            layout(6, 0x3f),
        ),
        (layout(4, 0), layout(5, 0), layout(4, 0)),
    ] {
        let chain = format!("{source} ! audioconvert ! centercut mode=split name=it ! {wanted}");
        let caps = play(&pipeline(&format!(
            "audiotestsrc num-buffers=1 ! {chain} ! fakesink"
        )));
        assert!(
            caps.can_intersect(&expected.parse::<gst::Caps>().unwrap()),
            "{chain}: {caps}"
        );
    }
}

#[test]
fn the_source_pad_may_be_linked_at_the_first_buffer() {
    for case in cases() {
        for channels in [1, 2] {
            let source = format!("audiotestsrc num-buffers=60 ! audio/x-raw,channels={channels}");
            let pipeline = pipeline(&format!("{source} ! {case} name=it  fakesink name=out"));
            let sink = pad(&pipeline, "out", "sink");
            pad(&pipeline, "it", "src").add_probe(
                gst::PadProbeType::BLOCK | gst::PadProbeType::BUFFER,
                move |pad, _| {
                    pad.link(&sink).unwrap();
                    gst::PadProbeReturn::Remove
                },
            );
            play(&pipeline);
        }
    }
}

#[test]
fn at_an_unsupported_rate_audio_passes_with_one_warning() {
    for case in cases() {
        for rate in [1, 3_999, 768_001] {
            let shape = Shape {
                rate,
                ..Shape::usual(case)
            };
            let x = shape.rounded(&programme(Shape::usual(case), 0.1));
            let mut rig = Rig::new(case, shape);
            let y = rig.run(&x);
            let unfiltered = if case.contains("surroundpan") {
                case.into()
            } else {
                format!("{case} bypass=true")
            };
            assert!(y == Rig::usual(&unfiltered).run(&x), "{case} at {rate}");
            assert_eq!(
                rig.messages(gst::MessageType::Warning).len(),
                1,
                "{case} at {rate}"
            );
        }
    }
}
