//! While laughremove takes out a laugh, the programme's background goes on.

use std::f64::consts::TAU;

use crate::audio::*;
use crate::rig::{Rig, Shape};

const RATE: usize = 48_000;
const METHODS: [&str; 3] = [
    "laughremove",
    "laughremove method=duck",
    "laughremove low-latency=true",
];

/// Rumble and hiss.
fn room(seed: u64, seconds: usize, db: f64) -> Vec<f64> {
    let smooth = |state: &mut f64, x: f64| {
        *state = 0.9 * *state + x;
        Some(*state)
    };
    at_level(
        &noise(seed, seconds * RATE, 1.0)
            .into_iter()
            .scan(0.0, smooth)
            .collect::<Vec<_>>(),
        db,
    )
}

/// `x`, with `part` added from that second on.
fn with(mut x: Vec<f64>, second: usize, part: &[f64]) -> Vec<f64> {
    for (x, part) in x[second * RATE..].iter_mut().zip(part) {
        *x += part;
    }
    x
}

fn laugh() -> Vec<f64> {
    laughter(3, RATE, 3 * RATE)
}

/// The heart of a laugh that starts at that second.
fn during(x: &[f64], second: usize) -> &[f64] {
    &x[second * RATE + RATE / 2..][..3 * RATE / 2]
}

fn run(case: &str, x: &[f64]) -> Vec<f64> {
    Rig::new(case, Shape::MONO).run(x)
}

fn treble(x: &[f64]) -> Vec<f64> {
    x.array_windows().map(|[a, b]| b - a).collect()
}

/// The standard deviation of the level of each 50 ms, in dB.
fn flutter(x: &[f64]) -> f64 {
    let levels: Vec<f64> = x.chunks_exact(RATE / 20).map(level).collect();
    let mean = levels.iter().sum::<f64>() / levels.len() as f64;
    (levels
        .iter()
        .map(|level| (level - mean).powi(2))
        .sum::<f64>()
        / levels.len() as f64)
        .sqrt()
}

#[test]
fn the_room_keeps_its_level_and_colour_and_does_not_flutter() {
    let background = room(1, 7, -50.0);
    for case in METHODS {
        let y = run(case, &with(background.clone(), 3, &laugh()));
        for view in [|x: &[f64]| x.to_vec(), treble] {
            let filled = view(during(&y, 3));
            let real = view(during(&background, 3));
            assert_within(level(&filled) - level(&real), -2.0..2.0, case);
            assert_within(flutter(&filled), ..flutter(&real) + 0.5, case);
        }
    }
}

#[test]
fn a_held_chord_outlasts_a_louder_laugh() {
    for root in [110.0, 147.0, 196.0, 262.0] {
        let notes = [1.0, 1.26, 1.5].map(|ratio| note(root * ratio, RATE, 7 * RATE));
        let chord = at_level(&add(&add(&notes[0], &notes[1]), &notes[2]), -30.0);
        let y = run("laughremove", &with(chord.clone(), 3, &laugh()));
        let laughter = with(vec![0.0; chord.len()], 3, &laugh());
        let [music_db, laughter_db] =
            [&chord, &laughter].map(|part| share_of(during(part, 3), during(&y, 3)));
        assert_within(music_db, -10.0.., root);
        assert_within(music_db - laughter_db, 10.0.., root);
    }
}

#[test]
fn without_it_the_laugh_leaves_a_hole() {
    let y = run(
        "laughremove method=duck room-tone=false",
        &with(room(1, 7, -50.0), 3, &laugh()),
    );
    assert_within(level(during(&y, 3)), ..-75.0, "hole");
}

#[test]
fn each_channel_of_surround_keeps_its_own_room() {
    let levels = [-50.0, -56.0, -46.0, -60.0, -62.0, -53.0];
    let plane = |channel: usize| {
        with(
            room(channel as u64, 7, levels[channel]),
            3,
            &laughter(channel as u64, RATE, 3 * RATE),
        )
    };
    // All channels share one mask, which leaves a trace of the laugh in the quietest.
    for (case, most) in METHODS.into_iter().zip([7.0, 2.5]) {
        let y = Rig::new(case, Shape::SURROUND)
            .run(&interleave(&(0..6).map(plane).collect::<Vec<_>>()));
        for index in [0, 1, 2, 4, 5] {
            assert_within(
                level(during(&channel(&y, index, 6), 3)) - levels[index],
                -2.5..most,
                (case, index),
            );
        }
    }
}

#[test]
fn a_long_laugh_does_not_raise_it() {
    let y = run(
        "laughremove method=duck",
        &(3..23).fold(room(1, 26, -50.0), |x, second| with(x, second, &laugh())),
    );
    assert_within(level(during(&y, 21)), -53.0..-47.0, "after 18 s");
}

#[test]
fn a_minute_of_unbroken_voice_does_not_raise_it() {
    let syllables =
        |(i, x): (usize, f64)| x * (1.0 + 0.6 * (TAU * 4.0 * i as f64 / RATE as f64).sin());
    let voice: Vec<f64> = singer(RATE, 60 * RATE)
        .into_iter()
        .enumerate()
        .map(syllables)
        .collect();
    let y = run(
        "laughremove method=duck",
        &with(with(room(1, 67, -50.0), 3, &voice), 63, &laugh()),
    );
    assert_within(
        level(during(&y, 63)),
        -53.0..-42.0,
        "after a voice at -22 dB",
    );
}

#[test]
fn it_follows_a_scene_cut_within_seconds() {
    for (before, after) in [(-60.0, -45.0), (-45.0, -60.0), (-40.0, -75.0)] {
        let y = run(
            "laughremove method=duck",
            &with(
                [room(1, 4, before), room(2, 8, after)].concat(),
                8,
                &laugh(),
            ),
        );
        assert_within(level(during(&y, 8)) - after, -3.0..3.0, (before, after));
    }
}

#[test]
fn fades_to_silence_do_not_lower_it() {
    let mut x = with(room(1, 12, -50.0), 8, &laugh());
    for middle in [2.0, 4.0, 6.0, 7.7] {
        let fade = |i: usize| {
            ((i as f64 / RATE as f64 - middle).abs() * 10.0 - 0.5)
                .clamp(0.0, 1.0)
                .powi(3)
        };
        for (i, x) in x.iter_mut().enumerate() {
            *x *= fade(i);
        }
    }
    for case in METHODS {
        assert_within(level(during(&run(case, &x), 8)), -52.5..-47.5, case);
    }
}

#[test]
fn a_stream_that_starts_in_a_laugh_gets_a_quiet_guess() {
    let y = run(
        "laughremove",
        &with(
            room(1, 4, -55.0),
            0,
            &laughter(3, RATE, 4 * RATE)[RATE / 2..],
        ),
    );
    assert_within(level(during(&y, 0)), -65.0..-42.0, "guess");
}

#[test]
fn digital_silence_stays_silent() {
    let mut x = with(room(1, 7, -50.0), 3, &laugh());
    let silence = 4 * RATE..4 * RATE + RATE / 10;
    x[silence.clone()].fill(0.0);
    for case in METHODS {
        assert_eq!(
            peak(&run(case, &x)[silence.start..silence.end - 4]),
            0.0,
            "{case}"
        );
    }
}
