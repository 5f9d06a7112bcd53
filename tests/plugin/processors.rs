//! Each element does its job, on little enough audio for `scripts/test-processors` to run this
//! under emulation.

use crate::audio::*;
use crate::rig::{Rig, Shape};

const RATE: usize = 16_000;
const STEREO: Shape = Shape {
    rate: RATE,
    ..Shape::STEREO
};

/// How much nearer to `kept` the element brings the sum, in dB.
fn gain(case: &str, kept: [Vec<f64>; 2], removed: &[f64]) -> f64 {
    let kept = interleave(&kept);
    let removed = interleave(&[removed, removed]);
    level(&removed)
        - level(&difference(
            &Rig::new(case, STEREO).run(&add(&kept, &removed)),
            &kept,
        ))
}

fn duet() -> [Vec<f64>; 2] {
    [196.0, 247.0].map(|hertz| note(hertz, RATE, RATE))
}

#[test]
fn laughter_is_removed() {
    assert_within(
        gain(
            "laughremove",
            [1, 2].map(|seed| noise(seed, RATE, 1e-3)),
            &laughter(3, RATE, RATE),
        ),
        8.0..,
        "",
    );
}

#[test]
fn a_singer_is_removed() {
    for case in ["centercut", "vocalcancel", "vocalcancel method=band"] {
        assert_within(
            gain(case, duet(), &scaled(&singer(RATE, RATE), 3.0)),
            5.0..,
            case,
        );
    }
}

#[test]
fn clicks_are_removed() {
    let clicks: Vec<f64> = (0..RATE)
        .map(|i| if i % 811 == 400 { 0.3 } else { 0.0 })
        .collect();
    assert_within(gain("declick", duet(), &clicks), 10.0.., "");
}

#[test]
fn hiss_is_removed() {
    let music = crate::dehiss::side(RATE)[RATE..3 * RATE].to_vec();
    let hiss = noise(1, music.len(), 0.01);
    assert_within(gain("dehiss", [music.clone(), music], &hiss), 4.0.., "");
}

#[test]
fn a_source_is_panned() {
    let x = note(220.0, RATE, RATE);
    let y = Rig::new(
        "surroundpan azimuth=30",
        Shape {
            rate: RATE,
            ..Shape::MONO
        },
    )
    .run(&x);
    assert_within(sdr(&x, &channel(&y, 0, 5)), 100.0.., "front left");
}
