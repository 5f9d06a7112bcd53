//! An engine that has heard a recording and was rewound is right from the first frame.

use stagehand_core::{
    ChannelLayout, Engine, FilterType, Format, Input, SampleFormat, Settings, filters,
};

use crate::audio::*;

const RATE: usize = 48_000;

/// Filters stereo `x` with a new engine, and with one that has played `heard`. A reset forgets that.
fn fresh_and_rewound(filter: &'static FilterType, heard: &[f64], x: &[f64]) -> [Vec<f64>; 2] {
    let (settings, layout) = (Settings::defaults(filter), ChannelLayout::STEREO);
    let format = Format {
        rate: RATE as u32,
        layout,
    };
    let play = |engine: &mut Engine, x: &[f64]| {
        let input = Input::Audio(bytemuck::cast_slice(x));
        let mut y = vec![0.0; 2 * engine.output_frames(input)];
        engine.process(input, bytemuck::cast_slice_mut(&mut y), settings, None);
        y
    };
    let mut engine = Engine::new(settings, format, SampleFormat::F64, layout).unwrap();
    let fresh = play(&mut engine, x);
    engine.reset();
    play(&mut engine, heard);
    engine.rewind();
    let rewound = play(&mut engine, x);
    engine.reset();
    assert!(play(&mut engine, x) == fresh);
    [fresh, rewound]
}

#[test]
fn a_flaw_is_mended_from_the_start() {
    let voice = noise(1, 3 * RATE, 0.1);
    let x = interleave(&[voice.clone(), scaled(&voice, -1.0)]);
    let [fresh, rewound] =
        fresh_and_rewound(&filters::CENTERCUT, &x, &x).map(|y| level(&y[RATE / 4..RATE]));
    assert_within(fresh - rewound, 30.0.., "the centre's removal");
}

#[test]
fn faint_crackle_is_repaired_before_the_first_loud_click() {
    let record = |size: f64| {
        let mut x = noise(1, 6 * RATE, 0.002);
        x.iter_mut()
            .step_by(2_411)
            .for_each(|sample| *sample += size);
        x
    };
    let clean = record(0.0);
    let [fresh, rewound] = fresh_and_rewound(&filters::DECLICK, &record(0.2), &record(0.008))
        .map(|y| level(&difference(&y[..RATE / 2], &clean[..RATE / 2])));
    assert_within(fresh - rewound, 1.0.., "the crackle's removal");
}

#[test]
fn an_opening_laugh_is_filled_with_the_rooms_tone() {
    let room = at_level(&noise(1, 3 * RATE, 1.0), -45.0);
    let show = add(&at_level(&laughter(2, RATE, 3 * RATE), -22.0), &room);
    let [room, show] = [room, show].map(|x| interleave(&[&x, &x]));
    let [fresh, rewound] = fresh_and_rewound(&filters::LAUGHREMOVE, &room, &show)
        .map(|y| level(&y[2 * RATE..4 * RATE]) - level(&room));
    assert_within(rewound, -3.0..3.0, "the room's level");
    assert_within(rewound - fresh, 2.0.., "what hearing it first gains");
}
