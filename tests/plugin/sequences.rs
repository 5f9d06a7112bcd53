//! Seeded random sequences of buffers, events, caps and property changes.

use fastrand::Rng;
use gst::prelude::*;
use gst::{BufferFlags, ClockTime, event, glib};

use crate::audio::{noise, peak};
use crate::endurance::is_long_run;
use crate::rig::{FORMATS, Output, Rig, Shape, cases};

fn any_shape(random: &mut Rng) -> Shape {
    let layouts = [
        (1, 0),
        (2, 0x3),
        (2, 0x3),
        (3, 0),
        (3, 0x7),
        (4, 0x33),
        (5, 0x3b),
        (6, 0x3f),
        (8, 0xc3f),
        (8, 0),
    ];
    let (channels, mask) = random.choice(layouts).unwrap();
    let any = random.usize(4_000..=200_000);
    let unsupported = random.choice([1_000, 3_999, 768_001]).unwrap();
    let rates = [
        4_000,
        8_000,
        22_050,
        44_100,
        48_000,
        48_000,
        352_800,
        any,
        any,
        unsupported,
    ];
    Shape {
        format: random.choice(FORMATS).unwrap(),
        rate: random.choice(rates).unwrap(),
        channels,
        mask,
    }
}

fn change_any_property(element: &gst::Element, random: &mut Rng) {
    let all = element.list_properties();
    let own = all
        .iter()
        .filter(|spec| spec.owner_type() == element.type_() && spec.name() != "stats");
    let spec = random.choice(own.collect::<Vec<_>>()).unwrap();
    let share = [0.0, 1.0, random.f64()][random.usize(..3)];
    let text = if let Some(spec) = spec.downcast_ref::<glib::ParamSpecDouble>() {
        ((1.0 - share) * spec.minimum() + share * spec.maximum()).to_string()
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt64>() {
        random.u64(spec.minimum()..=spec.maximum()).to_string()
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt>() {
        random.u32(..=spec.maximum()).to_string()
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecEnum>() {
        random
            .choice(spec.enum_class().values())
            .unwrap()
            .nick()
            .to_string()
    } else if spec.name() == "model-location" {
        "tests/fixtures/identity.onnx".into()
    } else {
        random.bool().to_string()
    };
    if text == "model" {
        element.set_property("model-location", "tests/fixtures/model.onnx");
    }
    element.set_property_from_str(spec.name(), &text);
}

fn any_audio(shape: Shape, random: &mut Rng) -> Vec<f64> {
    let frames = [
        random.usize(..3),
        random.usize(..300),
        random.usize(..6_000),
    ][random.usize(..3)];
    let mut x = noise(
        random.u64(..),
        frames * shape.channels,
        random
            .choice([0.0, 1e-9, 1e-3, 1e-3, 0.1, 1.0, 5e3])
            .unwrap(),
    );
    for _ in 0..random.usize(..4).min(x.len()) {
        let at = random.usize(..x.len());
        x[at] = random
            .choice([0.9, -0.5, f64::NAN, f64::INFINITY, 1e30])
            .unwrap();
    }
    x
}

/// What has gone in and not yet come out.
#[derive(Default)]
struct Owed {
    frames: usize,
    /// This many frames come before each marker.
    markers: Vec<usize>,
}

impl Owed {
    fn receive(&mut self, output: &Output, what: &str) {
        let frames = output.frames();
        let places = output.places_of(gst::EventType::CustomDownstream);
        assert!(
            frames <= self.frames && peak(&output.samples()).is_finite(),
            "{what}"
        );
        assert!(
            self.markers.starts_with(&places),
            "{what}: {places:?} for {:?}",
            self.markers
        );
        self.frames -= frames;
        self.markers = self.markers[places.len()..]
            .iter()
            .map(|place| place.checked_sub(frames).expect(what))
            .collect();
    }
}

fn play_sequence(case: &str, seed: u64) {
    let mut random = Rng::with_seed(seed);
    let what = format!("{case}, seed {seed}");
    let mut rig = Rig::before_caps(case, any_shape(&mut random));
    for _ in 0..random.usize(..4) {
        change_any_property(&rig.element, &mut random);
    }
    rig.harness.set_src_caps(rig.shape.caps());
    let mut owed = Owed::default();
    let mut reverse = false;
    for _ in 0..120 {
        match random.u32(..44) {
            0 => rig.change_shape(any_shape(&mut random)),
            1 => {
                let rate = random.choice([1.0, 1.0, 2.0, -1.0]).unwrap();
                rig.segment(|segment| {
                    segment.set_rate(rate);
                    segment.set_stop(ClockTime::from_seconds(1_000_000));
                });
                reverse = rate < 0.0;
            }
            2 => rig.jump_to(rig.now() + ClockTime::from_mseconds(random.u64(200..100_000))),
            3 => rig.send(
                event::Gap::builder(rig.now())
                    .duration(ClockTime::SECOND)
                    .build(),
            ),
            4 => rig.send(event::SegmentDone::new(rig.now())),
            5 => {
                rig.flush();
                rig.jump_to(ClockTime::from_mseconds(random.u64(..100_000)));
                owed = Owed::default();
                reverse = false;
            }
            6 | 7 => {
                rig.send(event::CustomDownstream::new(gst::Structure::new_empty(
                    "marker",
                )));
                owed.markers.push(owed.frames);
            }
            8 | 9 if !reverse => {
                let frame = vec![0.1; rig.shape.channels];
                let lost = random.usize(rig.shape.rate / 25..=rig.shape.rate / 10);
                rig.push(&frame);
                rig.frames += lost;
                rig.push_flagged(
                    &frame,
                    if random.bool() {
                        BufferFlags::DISCONT
                    } else {
                        BufferFlags::empty()
                    },
                );
                rig.push(&frame);
                owed.frames += lost + 3;
            }
            10..16 => change_any_property(&rig.element, &mut random),
            kind => {
                let x = any_audio(rig.shape, &mut random);
                owed.frames += x.len() / rig.shape.channels;
                let flags = match kind {
                    16 => BufferFlags::DISCONT,
                    17 => BufferFlags::GAP,
                    _ => BufferFlags::empty(),
                };
                rig.push_flagged(&x, flags);
            }
        }
        owed.receive(&rig.take(), &what);
    }
    owed.receive(&rig.finish(), &what);
    assert_eq!((owed.frames, owed.markers.len()), (0, 0), "{what}");
    assert_eq!(rig.messages(gst::MessageType::Error).len(), 0, "{what}");
}

#[test]
fn no_sequence_panics_loses_a_frame_or_moves_a_marker() {
    for (index, case) in cases().into_iter().enumerate() {
        for seed in 0..if is_long_run() { 300 } else { 12 } {
            play_sequence(case, 1_000 * index as u64 + seed);
        }
    }
}
