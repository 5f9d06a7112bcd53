use crate::audio::*;
use crate::rig::{Rig, Shape};

const LEN: usize = 3 * 48_000;
const METHODS: [&str; 2] = ["centercut", "centercut method=projection"];

/// Left, right and centre.
fn trio() -> [Vec<f64>; 3] {
    [
        note(185.0, 48_000, LEN),
        note(311.0, 48_000, LEN),
        add(&singer(48_000, LEN), &noise(9, LEN, 0.01)),
    ]
}

fn second_half(x: &[f64]) -> &[f64] {
    &x[x.len() / 2..]
}

#[test]
fn a_pure_centre_leaves_the_sides_and_a_hard_panned_source_stays() {
    let x = tone(440.0, 48_000, LEN, 0.3);
    let silence = vec![0.0; LEN];
    let x = add(&x, &note(700.0, 48_000, LEN));
    for case in METHODS {
        let sides = Rig::usual(case).run(&interleave(&[&x, &x]));
        assert_within(level(&sides[20_000..260_000]) - level(&x), ..-60.0, case);
        for input in [interleave(&[&x, &silence]), interleave(&[&silence, &x])] {
            assert_within(sdr(&input, &Rig::usual(case).run(&input)), 80.0.., case);
        }
    }
}

#[test]
fn the_modes_are_parts_of_one_split() {
    let [left, right, center] = trio();
    let x = interleave(&[add(&left, &center), add(&right, &center)]);
    for case in METHODS {
        let run = |properties: &str| Rig::usual(&format!("{case} {properties}")).run(&x);
        let sides = run("mode=sides");
        let middle = run("mode=center");
        assert_within(sdr(&interleave(&[&left, &right]), &sides), 12.0.., case);
        let both = interleave(&[&middle, &middle]);
        assert_within(sdr(&x, &add(&sides, &both)), 120.0.., case);
        assert_within(
            sdr(
                &interleave(&[channel(&sides, 0, 2), channel(&sides, 1, 2), middle]),
                &run("mode=split"),
            ),
            120.0..,
            case,
        );
        let boosted = add(&scaled(&both, 2.0), &scaled(&sides, 0.5));
        assert_within(
            sdr(&boosted, &run("mode=mix center-gain=2 sides-gain=0.5")),
            120.0..,
            case,
        );
    }
}

#[test]
fn auto_balance_follows_an_imbalance() {
    let [left, right, center] = trio();
    let [x, sides] = [1.0, 0.0].map(|gain| {
        let center = scaled(&center, gain);
        interleave(&[add(&left, &center), scaled(&add(&right, &center), 0.7)])
    });
    let [on, off] = [true, false].map(|on| {
        sdr(
            second_half(&sides),
            second_half(&Rig::usual(&format!("centercut auto-balance={on}")).run(&x)),
        )
    });
    assert_within(on - off, 5.0.., "gain from balancing");
}

#[test]
fn auto_balance_is_not_fooled_by_a_loud_instrument_on_one_side() {
    let [instrument, _, center] = trio();
    for share_in_right in [0.0, 0.3, 0.6] {
        let x = interleave(
            &[1.0, share_in_right].map(|gain| add(&scaled(&instrument, 4.0 * gain), &center)),
        );
        let [on, off] =
            [true, false].map(|on| Rig::usual(&format!("centercut auto-balance={on}")).run(&x));
        assert_within(
            sdr(second_half(&off), second_half(&on)),
            60.0..,
            share_in_right,
        );
    }
}

#[test]
fn bass_below_the_low_frequency_stays_in_the_sides() {
    let bass = tone(60.0, 48_000, LEN, 0.3);
    let voice = tone(500.0, 48_000, LEN, 0.3);
    for case in METHODS {
        let y = Rig::usual(&format!("{case} low-frequency=200"))
            .run(&interleave(&[add(&bass, &voice), add(&bass, &voice)]));
        assert_within(
            sdr(&bass[9_000..130_000], &channel(&y, 0, 2)[9_000..130_000]),
            40.0..,
            case,
        );
    }
}

#[test]
fn window_size_sets_the_latency() {
    for (size, frames) in [(0, 4_096), (1, 64), (1_000, 1_000), (65_536, 65_536)] {
        let mut rig = Rig::usual(&format!("centercut method=projection window-size={size}"));
        assert_eq!(
            rig.harness.query_latency().unwrap().useconds(),
            rig.shape.time(frames).useconds()
        );
        let x = interleave(&[
            tone(3_000.0, 48_000, LEN, 0.3),
            tone(3_000.0, 48_000, LEN, 0.3),
        ]);
        let sides = Rig::usual(&format!("centercut window-size={size}")).run(&x);
        assert_within(level(without_ends(&sides, 2)), ..-70.0, size);
        rig.push(&x);
    }
}

#[test]
fn mono_is_all_centre_and_surrounds_are_all_sides() {
    let [left, right, center] = trio().map(|x| Shape::MONO.rounded(&x));
    assert_eq!(peak(&Rig::new("centercut", Shape::MONO).run(&center)), 0.0);
    assert!(Rig::new("centercut mode=center", Shape::MONO).run(&center) == center);

    let x = interleave(&[&left, &left, &center, &right, &right, &right]);
    let sides = Rig::new("centercut", Shape::SURROUND).run(&x);
    assert!((3..6).all(|index| channel(&sides, index, 6) == right));
    for index in 0..3 {
        assert_within(
            level(without_ends(&channel(&sides, index, 6), 1)),
            ..-80.0,
            index,
        )
    }
    assert_within(
        sdr(
            without_ends(&add(&left, &center), 1),
            without_ends(
                &Rig::new("centercut mode=center", Shape::SURROUND).run(&x),
                1,
            ),
        ),
        60.0..,
        "5.1",
    );
}

#[test]
fn dialogue_and_the_rest_add_up_to_the_input_in_every_layout() {
    let seven_one = Shape {
        channels: 8,
        mask: 0xc3f,
        ..Shape::STEREO
    };
    for shape in [Shape::MONO, Shape::STEREO, Shape::SURROUND, seven_one] {
        let x = programme(shape, 2.0);
        let run = |properties: &str| {
            Rig::new(&format!("centercut method=dialogue {properties}"), shape).run(&x)
        };
        let (sides, speech) = (run("mode=sides"), run("mode=mix sides-gain=0"));
        assert_within(sdr(&x, &add(&sides, &speech)), 120.0.., shape);
        assert_within(level(&speech), -90.0.., shape);

        // The front left and the centre together are what they were.
        let split = run("mode=split");
        let channels = shape.channels.max(3);
        let center = channel(&split, 2, channels);
        assert_within(sdr(&run("mode=center"), &center), 120.0.., shape);
        let front = |x: &[f64], count: usize| match count {
            1 | 2 => channel(x, 0, count),
            _ => add(&channel(x, 0, count), &channel(x, 2, count)),
        };
        assert_within(
            sdr(&front(&x, shape.channels), &front(&split, channels)),
            120.0..,
            shape,
        );
    }
}

#[test]
fn to_dialogue_the_music_in_a_centre_channel_is_sides() {
    let music = add(&note(196.0, 48_000, LEN), &note(294.0, 48_000, LEN));
    let silence = vec![0.0; LEN];
    let x = interleave(&[&silence, &silence, &music, &silence, &silence, &silence]);
    assert_within(
        sdr(
            &x,
            &Rig::new("centercut method=dialogue", Shape::SURROUND).run(&x),
        ),
        15.0..,
        "music",
    );
}

#[test]
fn a_controlled_gain_lands_on_the_audio_of_its_time() {
    let mut rig = Rig::usual("centercut mode=mix");
    rig.control("center-gain", &[(0.0, 0.0), (2.0, 2.0)]);
    let y = channel(&rig.run(&[0.25; 192_000]), 0, 2);
    let expected: Vec<f64> = (0..96_000)
        .map(|frame| 0.25 * f64::from(frame) / 48_000.0)
        .collect();
    assert_within(
        peak(without_ends(&difference(&y, &expected), 1)),
        ..1e-3,
        "error",
    );
}

#[test]
fn a_split_takes_both_gains() {
    let x = programme(Shape::STEREO, 1.0);
    let plain = Rig::usual("centercut mode=split").run(&x);
    let y = Rig::usual("centercut mode=split center-gain=2 sides-gain=0.5").run(&x);
    for (index, gain) in [(0, 0.5), (1, 0.5), (2, 2.0)] {
        assert_within(
            sdr(
                &scaled(&channel(&plain, index, 3), gain),
                &channel(&y, index, 3),
            ),
            100.0..,
            index,
        );
    }
}
