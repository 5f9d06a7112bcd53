use gst::ClockTime;
use gst::prelude::*;

use crate::audio::*;
use crate::rig::{Rig, Shape};

fn music(rate: usize) -> Vec<f64> {
    let chord = add(
        &note(220.0, rate, 2 * rate + 300),
        &note(277.0, rate, 2 * rate + 300),
    );
    Shape::MONO.rounded(&chord[300..])
}

/// Adds a dying burst of noise.
fn scratch(x: &mut [f64], at: usize, len: usize, size: f64) {
    let burst = noise(at as u64, len, size)
        .into_iter()
        .enumerate()
        .map(|(i, x)| x * 0.1_f64.powf(i as f64 / len as f64));
    for (x, burst) in x[at..].iter_mut().zip(burst) {
        *x += burst.signum() * size / 20.0 + burst;
    }
}

fn repair_gain(case: &str, rate: usize, damage: impl Fn(&mut [f64])) -> f64 {
    let clean = music(rate);
    let mut x = music(rate);
    damage(&mut x);
    sdr(
        &clean,
        &Rig::new(
            case,
            Shape {
                rate,
                ..Shape::MONO
            },
        )
        .run(&x),
    ) - sdr(&clean, &x)
}

#[test]
fn clicks_are_repaired_at_every_rate() {
    for rate in [
        4_000, 6_000, 8_000, 22_050, 44_100, 96_000, 192_000, 352_800, 768_000,
    ] {
        let gain = repair_gain("declick", rate, |x| {
            for n in 1..12 {
                scratch(x, n * rate / 7, 1 + n * rate / 10_000, 0.4);
            }
        });
        // At the lowest rates a click is a sample or two, beside partials that fill the whole band.
        assert_within(gain, if rate < 8_000 { 6.0 } else { 10.0 }.., rate);
    }
}

#[test]
fn patch_replaces_a_click_with_something_as_smooth_as_the_music() {
    for rate in [22_050, 44_100, 96_000] {
        let clean = music(rate);
        let mut x = music(rate);
        scratch(&mut x, rate, rate / 2_000, 0.5);
        let y = Rig::new(
            "declick method=patch",
            Shape {
                rate,
                ..Shape::MONO
            },
        )
        .run(&x);
        assert_within(roughness(&y) / roughness(&clean), ..2.0, rate);
        let before = rate - rate / 500;
        let after = rate + rate / 30;
        assert!(
            y[..before] == clean[..before] && y[after..] == clean[after..],
            "{rate}"
        );
    }
}

/// About 400 small ticks a second, and a few clicks.
fn crackle(x: &mut [f64]) {
    let mut random = fastrand::Rng::with_seed(1);
    for count in 0..x.len() / 110 {
        let size = if count % 40 == 0 {
            0.15
        } else {
            0.003 / random.f64().max(0.05)
        };
        scratch(x, random.usize(..x.len() - 10), random.usize(1..6), size);
    }
}

#[test]
fn dense_crackle_is_repaired_and_sensitivity_spans_a_range() {
    for rate in [22_050, 44_100, 96_000] {
        assert_within(repair_gain("declick", rate, crackle), 8.0.., rate);
    }
    let [low, usual] = [0.0, 0.5]
        .map(|value| repair_gain(&format!("declick sensitivity={value}"), 44_100, crackle));
    assert_within(usual - low, 1.0.., "from 0 to 0.5");
}

/// Music that ends at 2 kHz, and the same with the record's hiss.
fn old_record(rate: usize) -> Vec<f64> {
    Shape::MONO.rounded(&add(&music(rate), &noise(7, 2 * rate, 2e-3)))
}

/// Filters as a codec does, which leaves nothing above 16 kHz at 44.1.
fn low_passed(x: &[f64], share_of_nyquist: f64) -> Vec<f64> {
    let tap = |i: usize| {
        let from_middle = std::f64::consts::PI * (i as f64 - 127.5);
        (share_of_nyquist * from_middle).sin() / from_middle * (from_middle / 256.0).cos().powi(4)
    };
    let taps: Vec<f64> = (0..256).map(tap).collect();
    x.windows(taps.len())
        .map(|window| window.iter().zip(&taps).map(|(x, tap)| x * tap).sum())
        .collect()
}

#[test]
fn long_pops_and_bursts_go_from_a_worn_record() {
    for rate in [22_050, 44_100, 96_000] {
        let clean = old_record(rate);
        let mut x = clean.clone();
        crackle(&mut x);
        let pop = rate;
        let burst = 3 * rate / 2;
        scratch(&mut x, pop, rate / 90, 0.3);
        for click in 0..7 {
            scratch(&mut x, burst + click * rate / 700, rate / 2_000, 0.3);
        }
        let y = Rig::new(
            "declick",
            Shape {
                rate,
                ..Shape::MONO
            },
        )
        .run(&x);
        for at in [pop, burst] {
            let part = at - rate / 100..at + rate / 50;
            let [before, after] = [&x, &y].map(|x| roughness(&x[part.clone()]));
            assert_within(after / before, ..0.2, (rate, at));
            let gain =
                sdr(&clean[part.clone()], &y[part.clone()]) - sdr(&clean[part.clone()], &x[part]);
            assert_within(gain, 6.0.., (rate, at));
        }
    }
}

#[test]
fn the_rattle_of_a_mistracking_stylus_is_softened() {
    for rate in [44_100, 96_000] {
        let clean = old_record(rate);
        let mut x = clean.clone();
        crackle(&mut x);
        let mut random = fastrand::Rng::with_seed(2);
        let mut at = rate;
        while at < 3 * rate / 2 {
            scratch(&mut x, at, rate / 1_500, 0.004 + 0.02 * random.f64());
            at += random.usize(rate / 800..rate / 200);
        }
        // Of the last two passes, the first length allows neither, and the second only the fourth.
        let [without, with] = [990_000, 1_000_000].map(|nanoseconds| {
            let case = format!("declick max-length={nanoseconds}");
            let y = Rig::new(
                &case,
                Shape {
                    rate,
                    ..Shape::MONO
                },
            )
            .run(&x);
            let errors: Vec<f64> = (rate..at).map(|i| y[i] - clean[i]).collect();
            let bends: Vec<f64> = errors
                .windows(3)
                .map(|x| x[0] - 2.0 * x[1] + x[2])
                .collect();
            level(&bends)
        });
        assert_within(without - with, 0.7.., rate);
    }
}

#[test]
fn an_empty_top_band_hides_no_clicks_and_stays_empty() {
    let treble =
        |x: &[f64], share: f64| level(&difference(&low_passed(x, 1.0), &low_passed(x, share)));
    for (rate, share) in [(44_100, 0.72), (44_100, 0.45), (96_000, 0.5)] {
        let mut x = old_record(rate);
        crackle(&mut x);
        let [clean, x] = [old_record(rate), x].map(|x| low_passed(&x, share));
        let y = Rig::new(
            "declick",
            Shape {
                rate,
                ..Shape::MONO
            },
        )
        .run(&x);
        assert_within(sdr(&clean, &y) - sdr(&clean, &x), 7.0.., (rate, share));
        assert_within(
            treble(&y, share + 0.1) - level(&difference(&x, &clean)),
            ..-20.0,
            (rate, share),
        );
    }
}

#[test]
fn crackle_does_not_flood_the_bus() {
    let mut x = music(44_100).repeat(5);
    for n in 1..2_000 {
        scratch(
            &mut x,
            n * 220 + n * n % 97,
            1 + n % 9,
            0.02 + 0.01 * (n % 13) as f64,
        )
    }
    let mut rig = Rig::new(
        "declick post-messages=true",
        Shape {
            rate: 44_100,
            ..Shape::MONO
        },
    );
    rig.run(&x);
    assert_within(
        rig.reports()
            .iter()
            .filter(|[start, _]| *start > 5.0)
            .count() as f64,
        25.0..100.0,
        "in five seconds",
    );
}

#[test]
fn a_crackly_record_keeps_its_attacks_and_clean_music_after_it_its_bits() {
    let hit: Vec<f64> = noise(1, 22_050, 0.5)
        .iter()
        .enumerate()
        .map(|(i, x)| x * (-(i as f64) / 700.0).exp())
        .collect();
    let clean = Shape::MONO.rounded(&add(&hit.repeat(40), &note(220.0, 44_100, 40 * hit.len())));
    let mut x = clean.clone();
    crackle(&mut x[..8 * hit.len()]);
    let y = Rig::new(
        "declick",
        Shape {
            rate: 44_100,
            ..Shape::MONO
        },
    )
    .run(&x);
    for attack in (2..8).map(|beat| beat * hit.len()..beat * hit.len() + 400) {
        assert_within(
            sdr(&clean[attack.clone()], &y[attack.clone()]),
            20.0..,
            attack,
        );
    }
    assert!(y[32 * hit.len()..] == clean[32 * hit.len()..]);
}

#[test]
fn pops_are_repaired_up_to_max_length() {
    let pop = |x: &mut [f64]| scratch(x, 30_000, 180, 0.5);
    assert_within(repair_gain("declick", 44_100, pop), 8.0.., "4 ms");
    assert_within(
        repair_gain("declick max-length=10000000", 44_100, |x| {
            scratch(x, 30_000, 380, 0.5)
        }),
        6.0..,
        "9 ms",
    );
    for method in ["interpolate", "patch"] {
        assert_within(
            repair_gain(
                &format!("declick method={method} max-length=1000000"),
                44_100,
                pop,
            ),
            -0.1..0.1,
            method,
        );
    }
}

#[test]
fn a_click_in_the_first_or_last_samples_is_repaired() {
    for at in [0, 3, 40, 500, 87_700, 88_160, 88_197, 88_199] {
        assert_within(repair_gain("declick", 44_100, |x| x[at] += 0.4), 10.0.., at);
    }
}

#[test]
fn a_stream_may_start_and_end_with_an_offset() {
    let x: Vec<f64> = low_passed(&noise(1, 48_000, 0.05), 0.2)
        .iter()
        .map(|x| x - 0.25)
        .collect();
    assert_within(
        sdr(&x, &Rig::new("declick", Shape::MONO).run(&x)),
        70.0..,
        "",
    );
}

#[test]
fn digital_silence_stays_silent_and_loses_its_clicks() {
    let mut x = vec![0.0; 48_000];
    assert!(Rig::new("declick", Shape::MONO).run(&x) == x);
    x[20_000] = 0.5;
    assert_within(
        peak(&Rig::new("declick", Shape::MONO).run(&x)),
        ..0.01,
        "what is left",
    );
}

#[test]
fn a_cut_to_digital_silence_is_no_click_even_on_a_crackly_record() {
    let mut x = music(44_100);
    crackle(&mut x[..60_000]);
    let x = Shape::MONO.rounded(&x);
    let gap = vec![0.0; 5_000];
    let y = Rig::new(
        "declick",
        Shape {
            rate: 44_100,
            ..Shape::MONO
        },
    )
    .run(&[&x[..66_100], &gap, &x].concat());
    assert_within(
        sdr(&x[65_000..66_100], &y[65_000..66_100]),
        50.0..,
        "before the cut",
    );
    assert!(y[66_100..71_100] == gap);
}

#[test]
fn a_drum_machine_keeps_its_kick_on_a_crackly_record() {
    // A tone that falls from 4 kHz to 60 Hz within milliseconds.
    let kick: Vec<f64> = (0..12_000)
        .map(|i| f64::from(i) / 48_000.0)
        .map(|t| {
            let cycles = 60.0 * t + 12.0 * (1.0 - (-t / 0.003).exp());
            0.4 * (std::f64::consts::TAU * cycles).sin() * (-t / 0.04).exp()
        })
        .collect();
    let clean = add(&kick.repeat(16), &noise(2, 16 * kick.len(), 1e-3));
    let mut x = clean.clone();
    crackle(&mut x);
    let y = Rig::new("declick", Shape::MONO).run(&x);
    for attack in (8..16).map(|beat| beat * kick.len()..beat * kick.len() + 400) {
        assert_within(
            sdr(&clean[attack.clone()], &y[attack.clone()]),
            12.0..,
            attack,
        );
    }
}

#[test]
fn attacks_and_pitch_pulses_are_left_alone() {
    let drum: Vec<f64> = noise(1, 9_600, 0.5)
        .iter()
        .enumerate()
        .map(|(i, x)| x * (-(i as f64) / 700.0).exp())
        .collect();
    let pluck: Vec<f64> = (0..9_600)
        .map(|i| 0.4 * (f64::from(i) * 0.2).cos() * (-f64::from(i) / 1_500.0).exp())
        .collect();
    let sawtooth: Vec<f64> = (0..48_000)
        .map(|i| 0.3 * (f64::from(i) / 600.0).fract())
        .collect();
    for (name, x) in [
        ("drum", drum.repeat(5)),
        ("pluck", pluck.repeat(5)),
        ("sawtooth", sawtooth),
        ("voice", singer(48_000, 48_000)),
    ] {
        let x = add(&x, &noise(2, x.len(), 1e-3));
        assert_within(
            sdr(&x, &Rig::new("declick", Shape::MONO).run(&x)),
            60.0..,
            name,
        );
    }
}

#[test]
fn each_click_is_reported_once_with_its_place() {
    for method in ["interpolate", "patch"] {
        let mut x = music(48_000);
        for at in [24_000, 60_000].into_iter() {
            scratch(&mut x, at, 20, 0.5);
        }
        let mut rig = Rig::usual(&format!("declick method={method} post-messages=true"));
        rig.segment(|segment| segment.set_time(ClockTime::from_seconds(10)));
        rig.run(&interleave(&[&x, &x]));
        let reports = rig.reports();
        assert_eq!(reports.len(), 2, "{method}");
        for ([start, duration], time) in reports.iter().zip([10.5, 11.25]) {
            assert_within(time, *start..start + duration, method);
            assert_within(*duration, 0.0004..0.01, method);
        }
        let stats = rig.element.property::<gst::Structure>("stats");
        assert_eq!(
            (stats.get("count"), stats.get("processed-duration")),
            (Ok(2_u64), Ok(ClockTime::from_seconds(2)))
        );
    }
}
