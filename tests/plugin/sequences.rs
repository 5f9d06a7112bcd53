//! Seeded random sequences of buffers, events, caps and property changes.

use fastrand::Rng;
use gst::prelude::*;
use gst::{BufferFlags, ClockTime, event, glib};

use crate::audio::{noise, peak};
use crate::endurance::is_long_run;
use crate::rig::{CASES, FORMATS, Rig, Shape};

fn any_shape(case: &str, random: &mut Rng) -> Shape {
    let layouts = [(1, 0), (2, 0x3), (2, 0x3), (3, 0), (4, 0x33), (6, 0x3f), (8, 0xc3f)];
    let (channels, mask) = if Shape::usual(case).channels == 1 { (1, 0) } else { random.choice(layouts).unwrap() };
    let rates = [8_000, 22_050, 44_100, 48_000, 192_000, random.usize(8_000..=192_000)];
    Shape { format: random.choice(FORMATS).unwrap(), rate: random.choice(rates).unwrap(), channels, mask }
}

fn change_any_property(element: &gst::Element, random: &mut Rng) {
    let all = element.list_properties();
    let own = all.iter().filter(|spec| spec.owner_type() == element.type_() && spec.name() != "stats");
    let spec = random.choice(own.collect::<Vec<_>>()).unwrap();
    let share = [0.0, 1.0, random.f64()][random.usize(..3)];
    let text = if let Some(spec) = spec.downcast_ref::<glib::ParamSpecDouble>() {
        (spec.minimum() + share * (spec.maximum() - spec.minimum())).to_string()
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt64>() {
        random.u64(spec.minimum()..=spec.maximum()).to_string()
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt>() {
        random.u32(..=spec.maximum()).to_string()
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecEnum>() {
        random.choice(spec.enum_class().values()).unwrap().nick().to_string()
    } else {
        random.bool().to_string()
    };
    element.set_property_from_str(spec.name(), &text);
}

fn any_audio(shape: Shape, random: &mut Rng) -> Vec<f64> {
    let frames = [random.usize(..3), random.usize(..300), random.usize(..6_000)][random.usize(..3)];
    let mut x =
        noise(random.u64(..), frames * shape.channels, random.choice([0.0, 1e-9, 1e-3, 1e-3, 0.1, 1.0, 5e3]).unwrap());
    for _ in 0..random.usize(..4).min(x.len()) {
        let at = random.usize(..x.len());
        x[at] = random.choice([0.9, -0.5, f64::NAN, f64::INFINITY, 1e30]).unwrap();
    }
    x
}

fn play_sequence(case: &str, seed: u64) {
    let mut random = Rng::with_seed(seed);
    let mut rig = Rig::before_caps(case, any_shape(case, &mut random));
    (0..random.usize(..4)).for_each(|_| change_any_property(&rig.element, &mut random));
    rig.harness.set_src_caps(rig.shape.caps());
    let mut owed = 0;
    for _ in 0..120 {
        match random.u32(..40) {
            0 => rig.change_shape(any_shape(case, &mut random)),
            1 => rig.segment(|segment| segment.set_rate(random.choice([1.0, 2.0]).unwrap())),
            2 => rig.jump_to(ClockTime::from_mseconds(random.u64(..100_000))),
            3 => rig.send(event::Gap::builder(rig.now()).duration(ClockTime::SECOND).build()),
            4 => rig.send(event::SegmentDone::new(rig.now())),
            5 => {
                rig.flush();
                owed = 0;
            }
            6..12 => change_any_property(&rig.element, &mut random),
            kind => {
                let x = any_audio(rig.shape, &mut random);
                owed += x.len() / rig.shape.channels;
                rig.push_flagged(
                    &x,
                    *[BufferFlags::DISCONT, BufferFlags::GAP].get(kind as usize - 12).unwrap_or(&BufferFlags::empty()),
                );
            }
        }
        let output = rig.take();
        assert!(output.frames() <= owed && peak(&output.samples()).is_finite(), "{case}, seed {seed}");
        owed -= output.frames();
    }
    assert_eq!(rig.finish().frames(), owed, "{case}, seed {seed}");
    assert_eq!(rig.messages(gst::MessageType::Error).len(), 0, "{case}, seed {seed}");
}

#[test]
fn no_sequence_panics_or_loses_a_frame() {
    for (index, case) in CASES.into_iter().enumerate() {
        (0..if is_long_run() { 300 } else { 12 }).for_each(|seed| play_sequence(case, 1_000 * index as u64 + seed));
    }
}
