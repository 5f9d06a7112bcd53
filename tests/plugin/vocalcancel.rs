use gst::prelude::*;

use crate::audio::*;
use crate::rig::{Rig, Shape};

const LEN: usize = 3 * 48_000;
const METHODS: [&str; 3] = [
    "vocalcancel",
    "vocalcancel method=band",
    "vocalcancel method=difference",
];

/// Two instruments at the sides, and a bass in the middle.
fn backing() -> Vec<f64> {
    let bass = tone(55.0, 48_000, LEN, 0.1);
    interleave(&[196.0, 247.0].map(|hertz| add(&scaled(&note(hertz, 48_000, LEN), 0.6), &bass)))
}

fn singer_at(pan: f64) -> Vec<f64> {
    let angle = (pan + 1.0) * std::f64::consts::FRAC_PI_4;
    interleave(
        &[angle.cos(), angle.sin()]
            .map(|gain| scaled(&singer(48_000, LEN), gain * std::f64::consts::SQRT_2)),
    )
}

#[test]
fn difference_is_right_less_left() {
    let x = noise(1, 2_000, 0.3);
    let expected = difference(&channel(&x, 1, 2), &channel(&x, 0, 2));
    let y = Rig::usual("vocalcancel method=difference").run(&x);
    assert_within(
        peak(&difference(&y, &interleave(&[&expected, &expected]))),
        ..2e-7,
        "error",
    );
}

#[test]
fn band_cancels_only_between_its_frequencies() {
    for (hertz, change) in [
        (40.0, -0.2..0.1),
        (1_000.0, -200.0..-40.0),
        (18_000.0, -0.2..0.1),
    ] {
        let x = interleave(&[tone(hertz, 48_000, LEN, 0.3), tone(hertz, 48_000, LEN, 0.3)]);
        let y = Rig::usual("vocalcancel method=band low-frequency=250 high-frequency=4000").run(&x);
        assert_within(level(&y[LEN..]) - level(&x), change, hertz);
    }
}

#[test]
fn the_band_may_jump_between_any_frequencies() {
    let mut rig = Rig::usual("vocalcancel method=band");
    let mut random = fastrand::Rng::with_seed(1);
    for part in noise(1, 8 * LEN, 0.3).chunks(6_000) {
        let property = random.choice(["low-frequency", "high-frequency"]).unwrap();
        rig.element.set_property(
            property,
            random.choice([0.0, 3.0, 500.0, 8_000.0, 96_000.0]).unwrap(),
        );
        rig.push(part);
    }
    assert_within(peak(&rig.finish().samples()), ..2.0, "peak");
}

#[test]
fn spectral_removes_the_singer_and_keeps_the_backing() {
    let y = Rig::usual("vocalcancel").run(&add(&backing(), &singer_at(0.0)));
    assert_within(share_of(&singer_at(0.0), &y), ..-12.0, "singer");
    assert_within(share_of(&backing(), &y), -1.0.., "backing");
    assert_within(sdr(&backing(), &y), 10.0.., "SDR");
}

#[test]
fn pan_removes_an_off_centre_singer() {
    for case in METHODS {
        for pan in [-1.0, -0.5, 0.6] {
            let y = Rig::usual(&format!("{case} pan={pan}")).run(&singer_at(pan));
            assert_within(level(&y) - level(&singer_at(pan)), ..-12.0, (case, pan));
        }
    }
}

#[test]
fn level_leaves_a_guide_vocal_and_moves_smoothly() {
    let x = interleave(&[tone(400.0, 48_000, LEN, 0.3), tone(400.0, 48_000, LEN, 0.3)]);
    for case in METHODS {
        let [full, half] = [1.0, 0.5]
            .map(|level| Rig::usual(&format!("{case} level={level}")).run(&singer_at(0.0)));
        assert_within(
            sdr(&scaled(&add(&full, &singer_at(0.0)), 0.5), &half),
            100.0..,
            case,
        );

        let mut rig = Rig::usual(case);
        for (index, part) in x.chunks(20_002).enumerate() {
            rig.element
                .set_property(["level", "pan"][index % 2], (index / 2 % 2) as f64);
            rig.push(part);
        }
        assert_within(
            roughness(&channel(&rig.finish().samples(), 0, 2)[9_000..130_000]),
            ..2.5e-3,
            case,
        );
    }
}

#[test]
fn without_the_network_mono_passes_untouched_with_one_warning() {
    let x = Shape::MONO.rounded(&singer(48_000, LEN));
    for case in &METHODS[1..] {
        let mut rig = Rig::new(case, Shape::MONO);
        rig.change_shape(Shape {
            rate: 44_100,
            ..Shape::MONO
        });
        assert!(rig.run(&x) == x, "{case}");
        assert_eq!(rig.messages(gst::MessageType::Warning).len(), 1, "{case}");
    }
}

#[test]
fn one_channel_is_treated_as_mono_stored_as_stereo_is() {
    let backing = channel(&backing(), 0, 2);
    let voice = singer(48_000, LEN);
    let song = add(&backing, &voice);
    let mut rig = Rig::new("vocalcancel", Shape::MONO);
    let y = rig.run(&song);
    assert!(rig.messages(gst::MessageType::Warning).is_empty());
    assert_within(share_of(&backing, &y), -2.0.., "backing");
    assert_within(share_of(&voice, &y), ..-10.0, "singer");
    assert_within(
        sdr(
            &y,
            &channel(
                &Rig::usual("vocalcancel").run(&interleave(&[&song, &song])),
                0,
                2,
            ),
        ),
        60.0..,
        "pair",
    );
}

#[test]
fn the_tenth_minute_sounds_like_the_first_seconds() {
    const RATE: usize = 8_000;
    let backing = note(196.0, RATE, 8 * RATE);
    let voice = singer(RATE, 8 * RATE);
    for case in ["vocalcancel", "centercut method=dialogue"] {
        let y = Rig::new(
            case,
            Shape {
                rate: RATE,
                ..Shape::MONO
            },
        )
        .run(&add(&backing, &voice).repeat(75));
        let [early, late] = [1, 73].map(|turn| &y[turn * backing.len()..][..backing.len()]);
        assert_within(sdr(early, late), 25.0.., case);
    }
}

#[test]
fn in_surround_only_the_front_is_processed() {
    let voice = singer(48_000, LEN);
    let rear = Shape::MONO.rounded(&note(300.0, 48_000, LEN));
    for case in METHODS {
        let y = Rig::new(case, Shape::SURROUND)
            .run(&interleave(&[&voice, &voice, &voice, &rear, &rear, &rear]));
        for index in 0..3 {
            assert_within(
                level(&channel(&y, index, 6)) - level(&voice),
                ..-12.0,
                (case, index),
            )
        }
        assert!((3..6).all(|index| channel(&y, index, 6) == rear), "{case}");
    }
}
