use gst::prelude::*;

use crate::audio::*;
use crate::rig::{Rig, Shape};

/// A second of music, two of laughter, and two more of music.
fn show(rate: usize) -> Vec<f64> {
    [
        note(220.0, rate, rate),
        laughter(3, rate, 2 * rate),
        note(330.0, rate, 2 * rate),
    ]
    .concat()
}

fn cut(case: &str, shape: Shape, gain: f64) -> f64 {
    let x = shape.rounded(&interleave(&vec![
        scaled(&show(shape.rate), gain);
        shape.channels
    ]));
    let y = Rig::new(case, shape).run(&x);
    let second = shape.rate * shape.channels;
    assert!(
        y[..second * 3 / 4] == x[..second * 3 / 4] && y[4 * second..] == x[4 * second..],
        "{case} changed the music"
    );
    let [before, after] = [&x, &y].map(|x| {
        level(&channel(
            &x[second * 5 / 4..second * 11 / 4],
            0,
            shape.channels,
        ))
    });
    before - after
}

#[test]
fn laughter_goes_and_the_rest_keeps_its_bits() {
    for (case, least) in [
        ("laughremove", 20.0),
        ("laughremove method=duck", 20.0),
        ("laughremove low-latency=true", 17.0),
    ] {
        let without_room_tone = format!("{case} room-tone=false");
        for rate in [6_000, 8_000, 16_000, 44_100, 192_000, 384_000] {
            let shape = Shape {
                rate,
                ..Shape::MONO
            };
            assert_within(cut(case, shape, 1.0), least.., (case, rate));
            assert_within(
                cut(&without_room_tone, shape, 1.0),
                least + 5.0..,
                (case, rate),
            );
        }
        for (shape, gain) in [
            (Shape::STEREO, 0.1),
            (Shape::STEREO, 4.0),
            (Shape::SURROUND, 1.0),
        ] {
            assert_within(cut(case, shape, gain), least.., (case, shape, gain));
        }
    }
}

#[test]
fn a_word_in_the_centre_lets_no_audience_back_around_the_viewer() {
    const RATE: usize = 48_000;
    let mut planes: Vec<_> = (1..7)
        .map(|seed| at_level(&laughter(seed, RATE, 3 * RATE), -30.0))
        .collect();
    let voice = at_level(&singer(RATE, RATE), -22.0);
    planes[2] = add(
        &scaled(&planes[2], 0.5),
        &[vec![0.0; RATE], voice, vec![0.0; RATE]].concat(),
    );
    planes[3].fill(0.0);
    let y = Rig::new("laughremove room-tone=false", Shape::SURROUND).run(&interleave(&planes));
    let cut = |index: usize| {
        level(&planes[index][RATE..2 * RATE]) - level(&channel(&y, index, 6)[RATE..2 * RATE])
    };
    assert_within(cut(2), ..3.0, "the voice");
    for index in [0, 1, 4, 5] {
        assert_within(cut(index), 20.0.., index);
    }
}

#[test]
fn attenuation_limits_the_cut() {
    for case in [
        "laughremove attenuation=10",
        "laughremove method=duck attenuation=10",
    ] {
        assert_within(cut(case, Shape::MONO, 1.0), 9.0..10.01, case);
    }
}

#[test]
fn applause_goes_only_on_request() {
    let x = Shape::MONO.rounded(&[note(220.0, 48_000, 48_000), applause(48_000, 144_000)].concat());
    for method in ["separate", "duck"] {
        let run = |on: bool| {
            Rig::new(
                &format!("laughremove method={method} remove-applause={on}"),
                Shape::MONO,
            )
            .run(&x)
        };
        assert!(run(false) == x, "{method}");
        assert_within(
            level(&x[72_000..]) - level(&run(true)[72_000..]),
            15.0..,
            method,
        );
    }
}

#[test]
fn each_laugh_is_reported_even_at_the_end() {
    for method in ["separate", "duck"] {
        let mut rig = Rig::new(
            &format!("laughremove method={method} post-messages=true"),
            Shape::MONO,
        );
        rig.run(&[&show(48_000), &show(48_000)[..96_000]].concat());
        let [first, second] = rig.reports()[..] else {
            panic!("{method}: not two laughs")
        };
        assert_within(first[0], 0.9..1.3, method);
        assert_within(first[1], 1.5..2.4, method);
        assert_within(second[0] + second[1], 6.999..7.001, method);
        assert_eq!(
            rig.element.property::<gst::Structure>("stats").get("count"),
            Ok(2_u64)
        );
    }
}

#[test]
fn low_latency_holds_at_most_90_ms_at_every_rate() {
    for rate in [
        4_000, 8_000, 11_025, 22_050, 32_000, 44_100, 48_000, 88_200, 192_000,
    ] {
        let rig = Rig::new(
            "laughremove low-latency=true",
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

/// A second of music, and then a laugh of four with a phone that rings for half a second in its
/// middle.
fn laugh_with_a_ring() -> [Vec<f64>; 2] {
    let show = [
        note(220.0, 48_000, 48_000),
        laughter(3, 48_000, 240_000)[..192_000].to_vec(),
        vec![0.0; 48_000],
    ];
    let mut ring = vec![0.0; 288_000];
    let tones = add(
        &tone(1_300.0, 48_000, 24_000, 1.0),
        &tone(1_700.0, 48_000, 24_000, 1.0),
    );
    ring[132_000..156_000].copy_from_slice(&at_level(&tones, -22.0));
    [add(&show.concat(), &noise(1, 288_000, 3e-4)), ring]
}

#[test]
fn a_phone_that_rings_during_a_laugh_stays() {
    let [show, ring] = laugh_with_a_ring();
    for case in ["laughremove", "laughremove low-latency=true"] {
        let y = Rig::new(case, Shape::MONO).run(&add(&show, &ring));
        assert_within(share_of(&ring, &y), -3.0.., case);
        assert_within(
            share_of(&show[132_000..156_000], &y[132_000..156_000]),
            ..-8.0,
            case,
        );
    }
}

#[test]
fn an_alarm_above_what_the_network_hears_stays() {
    let [show, _] = laugh_with_a_ring();
    for (case, hertz) in [
        ("laughremove", 9_000.0),
        ("laughremove low-latency=true", 15_000.0),
    ] {
        let mut alarm = vec![0.0; show.len()];
        alarm[96_000..144_000].copy_from_slice(&at_level(&tone(hertz, 48_000, 48_000, 1.0), -28.0));
        let y = Rig::new(case, Shape::MONO).run(&add(&show, &alarm));
        assert_within(share_of(&alarm, &y), -1.0.., case);
        assert_within(
            share_of(&show[96_000..144_000], &y[96_000..144_000]),
            ..-15.0,
            case,
        );
    }
}

#[test]
fn a_laugh_is_announced_at_its_start_and_its_pauses_leave_out_the_action() {
    let [show, ring] = laugh_with_a_ring();
    let mut rig = Rig::new("laughremove post-messages=true", Shape::MONO);
    let x = add(&show, &ring);
    rig.push(&x[..84_000]);
    let [(name, [start, _])] = &rig.all_reports()[..] else {
        panic!("not one message in the laugh's first second")
    };
    assert_eq!(name, "laughremove-start");
    assert_within(*start, 0.9..1.3, "start");

    rig.run(&x[84_000..]);
    let reports = rig.all_reports();
    let names: Vec<_> = reports.iter().map(|(name, _)| name).collect();
    assert_eq!(
        names,
        ["laughremove-pause", "laughremove-pause", "laughremove"]
    );
    let [before, after, laugh] = [0, 1, 2].map(|index| reports[index].1);
    assert_within(
        before[0] + before[1],
        2.4..2.75,
        "the end of the first pause",
    );
    assert_within(after[0], 3.25..3.8, "the start of the second");
    assert_eq!(laugh[0], *start);
}

#[test]
fn envelope_silences_what_stays_loud_back_to_its_start() {
    let burst = |seconds: f64, size: f64| tone(300.0, 48_000, (seconds * 48_000.0) as usize, size);
    // Between the thresholds, a laugh goes on but does not start.
    let parts = [
        burst(1.0, 0.02),
        burst(0.5, 0.3),
        burst(0.5, 0.0),
        burst(0.5, 0.3),
        burst(0.5, 0.02),
        burst(0.2, 0.0),
        burst(0.3, 0.3),
    ];
    let x = Shape::MONO.rounded(&parts.concat());
    let mut rig = Rig::new(
        "laughremove method=envelope attenuation=120 post-messages=true",
        Shape::MONO,
    );
    let y = rig.run(&x);
    assert!(y[..93_000] == x[..93_000] && y[150_000..] == x[150_000..]);
    assert_within(peak(&y[96_000..143_000]), ..1e-6, "the laugh");
    let [[start, duration]] = rig.reports()[..] else {
        panic!("not one laugh")
    };
    assert_within(start, 1.97..2.03, "start");
    assert_within(duration, 0.96..1.05, "duration");
}
