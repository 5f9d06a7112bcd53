//! Flawed stereo: one channel inverted, silent or late.

use crate::audio::*;
use crate::rig::{Rig, Shape};

const SECONDS: usize = 5;
/// A flaw has to be noticed within this many.
const NOTICED: usize = 3;

#[derive(Clone, Copy, Debug)]
enum Flaw {
    None,
    Inverted,
    Dead(usize),
    /// The channel, and by how many seconds.
    Late(usize, f64),
}

/// Delays by any fraction of a frame.
fn delayed(x: &[f64], frames: f64) -> Vec<f64> {
    let mut y = vec![0.0; x.len()];
    for tap in (frames as isize - 24)..(frames as isize + 24) {
        let angle = std::f64::consts::PI * (tap as f64 - frames + 1e-9);
        let gain = angle.sin() / angle * (angle / 50.0).cos().powi(2);
        for (frame, y) in y.iter_mut().enumerate() {
            *y += gain
                * frame
                    .checked_add_signed(-tap)
                    .and_then(|from| x.get(from))
                    .unwrap_or(&0.0);
        }
    }
    y
}

fn flawed(pair: &[Vec<f64>; 2], flaw: Flaw, rate: usize) -> Vec<f64> {
    let mut pair = pair.clone();
    match flaw {
        Flaw::None => {}
        Flaw::Inverted => pair[1] = scaled(&pair[1], -1.0),
        Flaw::Dead(channel) => pair[channel].fill(0.0),
        Flaw::Late(channel, seconds) => {
            pair[channel] = delayed(&pair[channel], seconds * rate as f64)
        }
    }
    interleave(&pair)
}

/// A singer in the middle, and a note at each side.
fn song(rate: usize) -> [[Vec<f64>; 2]; 2] {
    let len = SECONDS * rate;
    let voice = singer(rate, len);
    [
        [voice.clone(), voice],
        [147.0, 185.0].map(|hertz| scaled(&note(hertz, rate, len), 0.5)),
    ]
}

/// Returns how many dB of the singer are left once the flaw should have been noticed.
fn singer_left(case: &str, flaw: Flaw, rate: usize) -> f64 {
    let [voice, notes] = song(rate).map(|part| flawed(&part, flaw, rate));
    let y = Rig::new(
        case,
        Shape {
            rate,
            ..Shape::STEREO
        },
    )
    .run(&add(&voice, &notes));
    share_of(&voice[2 * NOTICED * rate..], &y[2 * NOTICED * rate..])
}

#[test]
fn the_singer_goes_whatever_the_flaw() {
    let flaws = [
        Flaw::Inverted,
        Flaw::Late(0, 0.000_07),
        Flaw::Late(1, 0.001_03),
        Flaw::Late(0, 0.015),
    ];
    for (flaw, rate) in flaws.into_iter().zip([48_000, 44_100, 16_000, 48_000]) {
        for case in ["centercut", "vocalcancel"] {
            let reachable = singer_left(case, Flaw::None, rate).max(-25.0);
            assert_within(
                singer_left(case, flaw, rate),
                ..reachable + 3.0,
                (case, flaw),
            );
        }
    }
    for channel in 0..2 {
        assert_within(
            singer_left("vocalcancel", Flaw::Dead(channel), 48_000),
            ..-10.0,
            channel,
        );
    }
}

#[test]
fn the_flaw_stays_in_the_output() {
    let rate = 16_000;
    let [voice, notes] = song(rate);
    for flaw in [Flaw::Inverted, Flaw::Late(1, 0.008), Flaw::Dead(0)] {
        let kept = flawed(&notes, flaw, rate);
        let x = add(&flawed(&voice, flaw, rate), &kept);
        for case in ["centercut", "vocalcancel", "centercut method=dialogue"] {
            let y = Rig::new(
                case,
                Shape {
                    rate,
                    ..Shape::STEREO
                },
            )
            .run(&x);
            assert_within(share_of(&kept, &y), -2.0..0.5, (case, flaw));
            if let Flaw::Dead(dead) = flaw {
                assert_within(peak(&channel(&y, dead, 2)[2 * rate..]), ..1e-9, case);
            }
        }
    }
}

#[test]
fn the_centre_of_a_flawed_pair_is_whole() {
    let rate = 16_000;
    let [voice, notes] = song(rate);
    let settled = NOTICED * rate..SECONDS * rate - 200;
    for flaw in [Flaw::Inverted, Flaw::Late(1, 0.004)] {
        let x = add(&flawed(&voice, flaw, rate), &flawed(&notes, flaw, rate));
        let run = |case| {
            Rig::new(
                case,
                Shape {
                    rate,
                    ..Shape::STEREO
                },
            )
            .run(&x)
        };
        let split = run("centercut mode=split");
        assert_within(
            sdr(
                &voice[0][settled.clone()],
                &channel(&split, 2, 3)[settled.clone()],
            ),
            12.0..,
            flaw,
        );
        let alone = run("centercut mode=center");
        assert_within(
            level(&alone[settled.clone()]) - level(&voice[0]),
            -1.0..1.0,
            flaw,
        );
    }
}

#[test]
fn a_flaw_that_comes_and_goes_is_followed() {
    let rate = 16_000;
    let [voice, notes] = song(rate);
    let flaws = [Flaw::None, Flaw::Late(1, 0.01), Flaw::Inverted, Flaw::None];
    let [voice, notes] =
        [voice, notes].map(|part| flaws.map(|flaw| flawed(&part, flaw, rate)).concat());
    let y = Rig::new(
        "centercut",
        Shape {
            rate,
            ..Shape::STEREO
        },
    )
    .run(&add(&voice, &notes));
    let part = 2 * SECONDS * rate;
    for ((voice, y), flaw) in voice.chunks(part).zip(y.chunks(part)).zip(flaws) {
        assert_within(
            share_of(&voice[2 * NOTICED * rate..], &y[2 * NOTICED * rate..]),
            ..-15.0,
            flaw,
        );
    }
}

#[test]
fn an_echo_across_the_image_beside_a_centre_is_no_flaw() {
    let rate = 16_000;
    let [center, guitar] = [1, 2].map(|seed| noise(seed, SECONDS * rate, 0.1));
    let x = interleave(&[
        add(&center, &guitar),
        add(&center, &delayed(&guitar, 160.0)),
    ]);
    let y = Rig::new(
        "centercut",
        Shape {
            rate,
            ..Shape::STEREO
        },
    )
    .run(&x);
    let [center, guitar, y] =
        [&center, &guitar, &channel(&y, 0, 2)].map(|x| x[NOTICED * rate..].to_vec());
    assert_within(
        share_of(&guitar, &y) - share_of(&center, &y),
        2.0..,
        "the guitar over the centre",
    );
}

#[test]
fn dialogue_moves_no_sound_between_the_channels() {
    let rate = 16_000;
    let [voice, music] = [singer(rate, 3 * rate), noise(1, 3 * rate, 0.05)];
    for case in [
        "centercut method=dialogue",
        "centercut method=dialogue low-latency=true",
    ] {
        let y = Rig::new(
            case,
            Shape {
                rate,
                ..Shape::STEREO
            },
        )
        .run(&interleave(&[&voice, &music]));
        assert_within(share_of(&voice, &channel(&y, 1, 2)), ..-40.0, case);
        assert_within(share_of(&music, &channel(&y, 0, 2)), ..-30.0, case);
    }
}

#[test]
fn low_latency_dialogue_holds_at_most_90_ms_at_every_rate() {
    for rate in [
        4_000, 8_000, 11_025, 22_050, 32_000, 44_100, 48_000, 88_200, 192_000,
    ] {
        let rig = Rig::new(
            "centercut method=dialogue low-latency=true",
            Shape {
                rate,
                ..Shape::STEREO
            },
        );
        assert_within(
            rig.harness.query_latency().unwrap().seconds_f64(),
            0.07..=0.09,
            rate,
        );
    }
}

#[test]
fn a_speaker_in_each_channel_loses_no_word_at_a_turn() {
    let rate = 16_000;
    let voice = singer(rate, 3 * rate);
    let speech_at_turns = |leak: f64| {
        let faint = scaled(&voice, leak);
        let x = interleave(&[
            [&voice[..], &faint, &voice].concat(),
            [&faint[..], &voice, &faint].concat(),
        ]);
        let y = Rig::new(
            "centercut method=dialogue mode=mix sides-gain=0",
            Shape {
                rate,
                ..Shape::STEREO
            },
        )
        .run(&x);
        [1, 2].map(|turn| level(&channel(&y, turn % 2, 2)[3 * turn * rate..][..rate / 5]))
    };
    // A channel that leaks this much is never taken for dead.
    for (found, reachable) in speech_at_turns(0.0).into_iter().zip(speech_at_turns(0.05)) {
        assert_within(found, reachable - 3.0.., "the first words");
    }
}

/// A split adds up to its input unless a flaw is believed. This returns the error, in dB.
fn error_of_split(x: &[f64], rate: usize) -> f64 {
    let split = Rig::new(
        "centercut mode=split",
        Shape {
            rate,
            ..Shape::STEREO
        },
    )
    .run(x);
    let [left, right, centre] = [0, 1, 2].map(|index| channel(&split, index, 3));
    -sdr(x, &interleave(&[add(&left, &centre), add(&right, &centre)]))
}

#[test]
fn a_loud_double_is_no_flaw_even_between_the_singers_lines() {
    let rate = 16_000;
    let mut voice = singer(rate, 6 * rate);
    voice[2 * rate..].fill(0.0);
    let white = noise(1, 6 * rate + 1, 0.1);
    let guitar = at_level(&difference(&white[1..], &white[..6 * rate]), -22.0);
    let x = interleave(&[add(&voice, &guitar), add(&voice, &delayed(&guitar, 80.0))]);
    assert_within(error_of_split(&x, rate), ..-80.0, "a double");
}

#[test]
fn spaced_microphones_in_a_room_are_no_flaw() {
    let rate = 16_000;
    let source = noise(1, SECONDS * rate, 0.1);
    let microphone = |paths: [(f64, f64); 4]| {
        let arrivals = paths.map(|(frames, gain)| scaled(&delayed(&source, frames), gain));
        arrivals
            .iter()
            .fold(vec![0.0; source.len()], |sum, arrival| add(&sum, arrival))
    };
    let left = microphone([(0.0, 1.0), (41.0, 0.5), (97.0, 0.4), (160.0, 0.3)]);
    let right = microphone([(12.0, 1.0), (66.0, 0.5), (83.0, 0.4), (191.0, 0.3)]);
    assert_within(
        error_of_split(&interleave(&[left, right]), rate),
        ..-80.0,
        "a room",
    );
}

#[test]
fn nothing_leaks_into_a_channel_when_it_is_first_taken_for_dead() {
    let voice = singer(48_000, 6 * 48_000);
    let x = interleave(&[voice.clone(), vec![0.0; voice.len()]]);
    for case in [
        "centercut method=dialogue",
        "centercut method=dialogue low-latency=true",
    ] {
        let y = Rig::new(case, Shape::STEREO).run(&x);
        assert_within(peak(&channel(&y, 1, 2)), ..1e-4, case);
    }
}
