//! dehiss, on generated music with known noise.

use gst::prelude::*;

use crate::audio::*;
use crate::rig::{Rig, Shape};

const RATE: usize = 48_000;

/// A lead-in of two seconds, four notes of a second each, and a pause.
pub fn side(rate: usize) -> Vec<f64> {
    let plucked = |hertz: f64| {
        let partials = (1..6).map(|k| tone(hertz * f64::from(k), rate, rate, 0.2 / f64::from(k)));
        let sum = partials.reduce(|a, b| add(&a, &b)).unwrap();
        let envelope = move |i: usize| {
            let t = i as f64 / rate as f64;
            (t / 0.005).min(1.0) * ((1.0 - t) / 0.05).min(1.0) * (-2.0 * t).exp()
        };
        (0..rate).map(move |i| sum[i] * envelope(i))
    };
    let notes = [220.0, 277.2, 329.6, 196.0].into_iter().flat_map(plucked);
    [vec![0.0; 2 * rate], notes.collect(), vec![0.0; rate]].concat()
}

pub fn hum(hertz: f64, len: usize) -> Vec<f64> {
    let harmonics = (1..9).map(|k| tone(hertz * f64::from(k), RATE, len, 0.01 / f64::from(k)));
    harmonics.reduce(|a, b| add(&a, &b)).unwrap()
}

fn mono(case: &str, x: &[f64]) -> Vec<f64> {
    Rig::new(case, Shape::MONO).run(x)
}

/// Returns how far the noise has fallen in the side's last half second.
fn fall_in_pause(x: &[f64], y: &[f64], rate: usize) -> f64 {
    let pause = x.len() - rate * 6 / 10..x.len() - rate / 10;
    level(&x[pause.clone()]) - level(&y[pause])
}

#[test]
fn hiss_falls_and_the_notes_stay_at_every_rate() {
    for rate in [8_000, 11_025, 22_050, 32_000, 44_100, 48_000] {
        let music = side(rate);
        let x = add(&music, &noise(1, music.len(), 0.01));
        let y = Rig::new(
            "dehiss",
            Shape {
                rate,
                ..Shape::MONO
            },
        )
        .run(&x);
        let name = format!("{rate} Hz");
        assert_within(fall_in_pause(&x, &y, rate), 11.0..16.5, &name);
        assert_within(sdr(&music, &y) - sdr(&music, &x), 7.0.., &name);
        assert_within(share_of(&music, &y), -0.05..0.05, &name);
    }
}

#[test]
fn audible_hiss_falls_at_a_high_rate() {
    let music = side(96_000);
    let smoothed =
        |x: Vec<f64>| -> Vec<f64> { x.windows(4).map(|near| near.iter().sum()).collect() };
    let hiss = smoothed(smoothed(noise(1, music.len() + 6, 0.002)));
    let x = add(&music, &hiss);
    let y = Rig::new(
        "dehiss",
        Shape {
            rate: 96_000,
            ..Shape::MONO
        },
    )
    .run(&x);
    assert_within(fall_in_pause(&x, &y, 96_000), 11.0.., "the pause");
}

#[test]
fn reduction_says_how_far() {
    let x = add(&side(RATE), &noise(1, 7 * RATE, 0.01));
    let y = mono("dehiss reduction=6", &x);
    assert_within(fall_in_pause(&x, &y, RATE), 5.0..6.1, "the pause");
    assert!(mono("dehiss reduction=0 rumble=false", &x) == Shape::MONO.rounded(&x));
}

#[test]
fn clean_music_is_left_alone() {
    let chord = [49.0, 98.0, 247.0, 294.0, 392.0].map(|hertz| tone(hertz, RATE, 8 * RATE, 0.05));
    let organ = chord.into_iter().reduce(|a, b| add(&a, &b)).unwrap();
    let hiss = noise(1, 6 * RATE + 1, 0.1);
    let stroke = |i: usize| (-2.0 * (i % (RATE / 2)) as f64 / RATE as f64).exp();
    let cymbal = (0..6 * RATE)
        .map(|i| (hiss[i + 1] - hiss[i]) * stroke(i))
        .collect();
    for (name, x, least) in [
        ("notes", side(RATE), 60.0),
        ("organ", organ, 45.0),
        ("cymbal", cymbal, 35.0),
    ] {
        assert_within(sdr(&x, &mono("dehiss", &x)), least.., name);
    }
}

#[test]
fn hum_goes_and_the_bass_beside_it_stays() {
    for (mains, bass_hertz) in [(50.05, 49.0), (59.9, 61.7)] {
        let mut music = side(RATE);
        music.splice(5 * RATE..6 * RATE, tone(bass_hertz, RATE, RATE, 0.2));
        let hum = hum(mains, music.len());
        let x = add(&music, &hum);
        let error = |case| level(&difference(&mono(case, &x), &music)[2 * RATE..]) - level(&hum);
        assert_within(error("dehiss reduction=0"), ..-20.0, "the hum");
        let other = if mains < 55.0 {
            "dehiss reduction=0 hum=60"
        } else {
            "dehiss reduction=0 hum=50"
        };
        for case in [other, "dehiss reduction=0 hum=off"] {
            assert_within(error(case), -0.1..0.1, case);
        }
    }
}

#[test]
fn a_hum_with_no_harmonics_goes_in_the_end() {
    let x = add(
        &tone(50.0, RATE, 12 * RATE, 0.01),
        &noise(1, 12 * RATE, 1e-4),
    );
    let y = mono("dehiss reduction=0", &x);
    assert_within(
        level(&y[10 * RATE..11 * RATE]) - level(&x),
        ..-20.0,
        "the hum",
    );
}

#[test]
fn a_sequenced_beat_is_no_hum() {
    // Two beats a second repeat exactly, so they have lines at every harmonic of the mains.
    let burst = noise(1, RATE / 2, 0.3);
    let beat =
        |i: usize| burst[i % burst.len()] * (-8.0 * (i % burst.len()) as f64 / RATE as f64).exp();
    let x = Shape::MONO.rounded(&(0..10 * RATE).map(beat).collect::<Vec<_>>());
    assert!(mono("dehiss reduction=0 rumble=false", &x) == x);
}

#[test]
fn no_hum_is_added_to_the_silence_after_an_edit() {
    let x = [hum(50.0, 4 * RATE), vec![0.0; 2 * RATE]].concat();
    let y = mono("dehiss", &x);
    assert_within(
        level(&y[3 * RATE..4 * RATE]) - level(&x[..RATE]),
        ..-20.0,
        "the hum",
    );
    assert_within(peak(&y[4 * RATE + RATE / 5..]), ..1e-5, "the silence");
}

#[test]
fn rumble_goes_and_the_lowest_string_stays() {
    let rumble = add(
        &tone(7.3, RATE, 6 * RATE, 0.05),
        &tone(11.9, RATE, 6 * RATE, 0.05),
    );
    let bass = tone(41.2, RATE, 6 * RATE, 0.1);
    let x = add(&bass, &rumble);
    let settled = 2 * RATE..5 * RATE;
    let y = mono("dehiss", &x);
    assert_within(
        sdr(&bass[settled.clone()], &y[settled.clone()]),
        35.0..,
        "the bass",
    );
    assert_within(
        share_of(&rumble, &mono("dehiss rumble=false", &x)),
        -0.1..,
        "the rumble",
    );

    let pedal = tone(27.5, RATE, 6 * RATE, 0.1);
    assert_within(
        sdr(&pedal, &mono("dehiss", &pedal)),
        40.0..,
        "a piano's lowest note",
    );
}

#[test]
fn each_channel_has_its_own_noise_and_the_lfe_is_untouched() {
    let music = side(RATE);
    let hissing = |seed, size| add(&music, &noise(seed, music.len(), size));
    let lfe = tone(15.0, RATE, music.len(), 0.2);
    let planes = [
        hissing(1, 0.01),
        hissing(2, 0.01),
        music.clone(),
        lfe,
        hissing(3, 0.002),
        hissing(4, 0.002),
    ];
    let y = Rig::new("dehiss", Shape::SURROUND).run(&interleave(&planes));
    for index in [0, 1, 4, 5] {
        assert_within(
            fall_in_pause(&planes[index], &channel(&y, index, 6), RATE),
            11.0..,
            "a pause",
        );
    }
    assert_within(sdr(&music, &channel(&y, 2, 6)), 60.0.., "the clean centre");
    assert!(channel(&y, 3, 6) == Shape::MONO.rounded(&planes[3]));
}

#[test]
fn stats_give_the_noise_and_the_hum() {
    let (hiss, hum) = (noise(1, 7 * RATE, 0.005), hum(60.0, 7 * RATE));
    let mut rig = Rig::new("dehiss", Shape::MONO);
    rig.push(&add(&add(&side(RATE), &hiss), &hum));
    let stats: gst::Structure = rig.element.property("stats");
    let field = |name| stats.get::<f64>(name).unwrap();
    assert_within(field("noise-level") - level(&hiss), -2.0..1.0, "the noise");
    assert_within(field("hum-level") - level(&hum), -1.0..1.0, "the hum");
    assert_within(field("hum-frequency"), 59.95..60.05, "the mains");
}
