use gst::prelude::*;

use crate::audio::*;
use crate::rig::{Rig, Shape};

const HALF: f64 = std::f64::consts::FRAC_1_SQRT_2;

#[test]
fn the_first_sample_is_already_at_the_set_angle() {
    let fifth = 0.2_f64.sqrt();
    for (properties, expected) in [
        ("", [0.0, 0.0, 1.0, 0.0, 0.0]),
        ("azimuth=15", [HALF, 0.0, HALF, 0.0, 0.0]),
        ("azimuth=250", [0.0, 0.0, 0.0, 0.0, 1.0]),
        ("azimuth=-180 law=vbap", [0.0, 0.0, 0.0, HALF, HALF]),
        (
            "azimuth=45 law=optimal",
            [0.850936, 0.100597, 0.163201, 0.488472, 0.023419],
        ),
        ("azimuth=120 layout=typical", [0.0, 0.0, 0.0, 1.0, 0.0]),
        ("azimuth=-72 layout=equiangular", [0.0, 1.0, 0.0, 0.0, 0.0]),
        ("azimuth=90 layout=dolby", [0.0, 0.0, 0.0, 1.0, 0.0]),
        (
            "azimuth=100 layout=custom front-angle=50 surround-angle=150",
            [HALF, 0.0, 0.0, HALF, 0.0],
        ),
        ("azimuth=77 spread=1", [fifth; 5]),
    ] {
        let y = Rig::usual(&format!("surroundpan {properties}")).run(&[1.0]);
        assert_within(peak(&difference(&y, &expected)), ..1e-5, properties);
    }
}

#[test]
fn downstream_picks_the_layout_and_the_lfe_gets_only_bass() {
    let bass = tone(30.0, 48_000, 48_000, 0.3);
    let treble = tone(2_000.0, 48_000, 48_000, 0.3);
    assert_eq!(
        {
            let mut rig = Rig::usual("surroundpan");
            rig.push(&bass);
            rig.finish().shape().mask
        },
        0x37
    );
    for (channels, mask) in [(5, 0x37), (5, 0xc07), (6, 0x3f), (6, 0xc0f)] {
        let mut rig = Rig::before_caps("surroundpan azimuth=110 lfe-gain=0.5", Shape::MONO);
        rig.harness.set_caps(
            Shape::MONO.caps(),
            Shape {
                channels,
                mask,
                ..Shape::MONO
            }
            .caps(),
        );
        let x = Shape::MONO.rounded(&add(&bass, &treble));
        let y = rig.run(&x);
        assert!(channel(&y, channels - 2, channels) == x, "{mask:#x}");
        if channels == 6 {
            let lfe = &channel(&y, 3, 6)[24_000..];
            assert_within(level(lfe) - level(&bass), -6.2..-5.9, mask);
            assert_within(roughness(lfe), ..5e-6, mask);
        }
    }
}

fn assert_smooth_at_constant_power(y: &[f64], roughest: f64, what: &str) {
    for frame in y.chunks(5) {
        assert_within(
            frame.iter().map(|gain| gain * gain).sum(),
            0.98..1.001,
            what,
        );
    }
    for speaker in 0..5 {
        assert_within(roughness(&channel(y, speaker, 5)), ..roughest, what);
    }
}

#[test]
fn a_controller_flies_the_source_round_the_room() {
    for law in ["constant-power", "optimal", "vbap"] {
        for layout in ["itu", "dolby"] {
            let case = format!("surroundpan law={law} layout={layout}");
            let [y, in_small_buffers] = [48_000, 77].map(|frames| {
                let mut rig = Rig::usual(&case);
                rig.control("azimuth", &[(0.0, -360.0), (2.0, 360.0)]);
                rig.push_in(&[1.0; 96_000], frames);
                rig.finish().samples()
            });
            assert!(y == in_small_buffers, "{case}");
            assert_smooth_at_constant_power(&y, 2.5e-3, &case);
            let behind = &y[5 * 24_000..][..5];
            assert_within(
                peak(&difference(behind, &[0.0, 0.0, 0.0, HALF, HALF])),
                ..0.02,
                &case,
            );
        }
    }
}

#[test]
fn a_jump_across_the_room_is_a_quick_fade() {
    let mut rig = Rig::usual("surroundpan azimuth=30");
    rig.push(&[1.0; 1_000]);
    rig.element.set_property("azimuth", -110.0);
    let y = rig.run(&[1.0; 2_400]);
    assert_smooth_at_constant_power(&y, 2e-3, "jump");
    assert_eq!(y[y.len() - 5..], [0.0, 0.0, 0.0, 0.0, 1.0]);
}

#[test]
fn other_input_is_mixed_down_to_mono() {
    let y = Rig::new("surroundpan", Shape::STEREO).run(&[0.5, 0.25]);
    assert_eq!(y, [0.0, 0.0, 0.375, 0.0, 0.0]);
    // The LFE is left out, and the rest cannot clip.
    let y = Rig::new("surroundpan", Shape::SURROUND).run(&[1.0, 1.0, 1.0, -1.0, 1.0, 1.0]);
    assert_within(
        peak(&difference(&y, &[0.0, 0.0, 1.0, 0.0, 0.0])),
        ..1e-6,
        "5.1",
    );
}

#[test]
fn the_azimuth_wraps_whether_it_is_set_or_controlled() {
    let x = tone(440.0, 48_000, 96_000, 0.5);
    let at = |azimuth: f64| Rig::usual(&format!("surroundpan azimuth={azimuth}")).run(&x);
    assert!(at(470.0) == at(110.0) && at(-830.0) == at(-110.0));

    let flown = |from: f64| {
        let mut rig = Rig::usual("surroundpan");
        rig.control("azimuth", &[(0.0, from), (2.0, from + 300.0)]);
        rig.run(&x)
    };
    assert_within(sdr(&flown(-160.0), &flown(920.0)), 90.0.., "three turns on");
}

#[test]
fn a_relative_binding_spans_a_turn_each_way() {
    use gst_controller::prelude::*;
    let x = tone(440.0, 48_000, 4_800, 0.5);
    let mut rig = Rig::usual("surroundpan");
    let source = gst_controller::InterpolationControlSource::new();
    source.set(gst::ClockTime::ZERO, 0.625);
    let binding = gst_controller::DirectControlBinding::new(&rig.element, "azimuth", &source);
    rig.element.add_control_binding(&binding).unwrap();
    assert_within(
        sdr(&Rig::usual("surroundpan azimuth=90").run(&x), &rig.run(&x)),
        90.0..,
        "at 0.625",
    );
}
