//! dialoguelevel's gains and ceilings. tests/pipelines/test_night_mode.py has the scenes with speech.

use crate::audio::*;
use crate::rig::{Rig, Shape};

const RATE: usize = 48_000;
const CASES: [&str; 2] = ["dialoguelevel", "dialoguelevel low-latency=true"];

fn chord(len: usize) -> Vec<f64> {
    add(&tone(196.0, RATE, len, 1.0), &tone(294.0, RATE, len, 0.7))
}

#[test]
fn quiet_music_is_lowered_by_the_boost_and_nothing_else() {
    let x = at_level(&chord(3 * RATE), -40.0);
    for (case, boost) in [("dialoguelevel", 8.0), ("dialoguelevel boost=0", 0.0)] {
        let y = Rig::new(case, Shape::MONO).run(&x);
        let expected = at_level(&x, -40.0 - boost);
        assert_within(sdr(&expected[RATE..], &y[RATE..]), 40.0.., case);
    }
}

#[test]
fn a_blast_is_held_under_the_target_from_its_first_moment() {
    let x = [
        at_level(&chord(RATE), -50.0),
        at_level(&noise(1, 2 * RATE, 1.0), -8.0),
    ]
    .concat();
    for case in CASES {
        let y = Rig::new(case, Shape::MONO).run(&x);
        let loudest = y.chunks(RATE / 20).map(level).fold(f64::MIN, f64::max);
        assert_within(loudest, -31.0..-21.0, case);
    }
}

#[test]
fn no_sample_passes_the_ceiling() {
    for rate in [4_000, 22_050, 48_000] {
        let mut x = noise(1, rate, 0.001);
        for at in [0, rate / 3, rate / 3 + 7, rate - 1] {
            x[at] = 3.0;
        }
        for case in CASES.map(|case| format!("{case} boost=0 target=-10")) {
            let y = Rig::new(
                &case,
                Shape {
                    rate,
                    ..Shape::MONO
                },
            )
            .run(&x);
            assert_within(20.0 * peak(&y).log10(), -6.0..-1.0, &case);
        }
    }
}

#[test]
fn all_channels_and_the_lfe_get_one_gain() {
    let mut planes: Vec<_> = (0..6)
        .map(|seed| noise(seed, 2 * RATE, 0.05 + 0.02 * seed as f64))
        .collect();
    planes[3] = tone(45.0, RATE, 2 * RATE, 0.8);
    let y = Rig::new("dialoguelevel", Shape::SURROUND).run(&interleave(&planes));
    let gain = |index: usize| level(&channel(&y, index, 6)[RATE..]) - level(&planes[index][RATE..]);
    assert_within(gain(3), ..-18.0, "the LFE");
    for index in 0..6 {
        assert_within(gain(index) - gain(3), -0.2..0.2, index);
    }
}
