//! Lost buffers, gaps, jitter and drift.

use gst::{BufferFlags, ClockTime, event};

use crate::audio::{assert_within, noise, programme};
use crate::rig::{Rig, Shape, cases, defaults};
use crate::timing::{assert_unbroken_from, hiss};

#[derive(Clone, Copy, Debug)]
enum Sign {
    GapEvent,
    GapFlag,
    DiscontFlag,
    Nothing,
}

#[test]
fn a_short_hole_is_silence_however_it_is_announced() {
    const BUFFER: usize = 480;
    for case in cases() {
        let shape = Shape::usual(case);
        let whole = programme(shape, 1.0);
        for lost in [480, 960, 4_800] {
            let start = 24_000 * shape.channels;
            let end = (24_000 + lost) * shape.channels;
            let mut x = whole.clone();
            x[start..end].fill(0.0);
            let expected = Rig::usual(case).run(&x);
            for sign in [
                Sign::GapEvent,
                Sign::GapFlag,
                Sign::DiscontFlag,
                Sign::Nothing,
            ] {
                let mut rig = Rig::usual(case);
                rig.push_in(&x[..start], BUFFER);
                match sign {
                    Sign::GapEvent => rig.send(
                        event::Gap::builder(rig.now())
                            .duration(shape.time(lost))
                            .build(),
                    ),
                    Sign::GapFlag => rig.push_flagged(&whole[start..end], BufferFlags::GAP),
                    Sign::DiscontFlag | Sign::Nothing => {}
                }
                rig.frames = 24_000 + lost;
                let (next, rest) = x[end..].split_at(BUFFER * shape.channels);
                let flags = if matches!(sign, Sign::DiscontFlag) {
                    BufferFlags::DISCONT
                } else {
                    BufferFlags::empty()
                };
                rig.push_flagged(next, flags);
                rig.push_in(rest, BUFFER);
                let output = rig.finish();
                assert_unbroken_from(&output, ClockTime::ZERO, case);
                assert!(
                    output.samples() == expected,
                    "{case}, {lost} frames, {sign:?}"
                );
            }
        }
    }
}

#[test]
fn a_discont_flag_alone_drains_nothing() {
    for case in cases() {
        let mut rig = Rig::usual(case);
        rig.push(&hiss(rig.shape, 48_000));
        rig.take();
        rig.push_flagged(&hiss(rig.shape, 480), BufferFlags::DISCONT);
        assert_eq!(rig.take().frames(), 480, "{case}");
    }
}

#[test]
fn one_late_timestamp_is_no_hole() {
    for case in cases() {
        let mut rig = Rig::usual(case);
        let x = hiss(rig.shape, 480);
        for index in 0..100 {
            rig.jump_to(ClockTime::from_mseconds(
                10 * index + if index == 50 { 30 } else { 0 },
            ));
            rig.push(&x);
        }
        assert!(
            rig.finish().samples() == Rig::usual(case).run(&x.repeat(100)),
            "{case}"
        );
    }
}

#[test]
fn jitter_is_ignored_and_drift_is_followed() {
    for case in defaults() {
        let mut rig = Rig::new(
            case,
            Shape {
                rate: 8_000,
                ..Shape::usual(case)
            },
        );
        let x = hiss(rig.shape, 160);
        let jitter = noise(2, 6_000, 0.005);
        // The sender's clock gains 120 ms in these two minutes.
        for (index, jitter) in jitter.iter().enumerate() {
            rig.jump_to(ClockTime::from_seconds_f64(
                1.0 + index as f64 * 0.020_02 + jitter,
            ));
            rig.push(&x);
        }
        let output = rig.finish();
        assert_eq!(
            output
                .buffers()
                .filter(|(buffer, _)| buffer.flags().contains(BufferFlags::DISCONT))
                .count(),
            1,
            "{case}"
        );
        assert_eq!(output.frames(), 6_000 * 160, "{case}");
        assert_within(output.end().seconds_f64(), 121.117..121.123, case);
    }
}
