//! What holds for the samples of every element: buffer sizes, formats, layouts, bad values and
//! switches.

use gst::prelude::*;
use gst_audio::{AUDIO_FORMAT_F32, AUDIO_FORMAT_F64, AUDIO_FORMAT_S16, AUDIO_FORMAT_S32};
use gst_audio::{AUDIO_FORMAT_S24, AUDIO_FORMAT_S2432};

use crate::audio::*;
use crate::rig::{FORMATS, Rig, Shape, cases};

/// The cases whose output has the input's channels.
fn filters() -> impl Iterator<Item = &'static str> {
    cases()
        .into_iter()
        .filter(|case| !case.contains("surroundpan") && !case.contains("mode="))
}

fn has_output(case: &str) -> bool {
    crate::rig::make(case).has_property("output")
}

#[test]
fn buffer_sizes_do_not_change_the_samples() {
    for case in cases() {
        let shape = Shape::usual(case);
        let mut x = programme(shape, 2.0);
        // The programme has no voice that could pass for dialogue.
        if case.contains("method=dialogue") {
            let voice = singer(shape.rate, x.len() / shape.channels);
            x = add(&x, &interleave(&vec![voice; shape.channels]));
        }
        let expected = Rig::usual(case).run(&x);
        assert!(
            expected.len() != x.len() || sdr(&x, &expected) < 45.0,
            "the programme gives {case} nothing to do"
        );
        for frames in [1, 127, 4_096, 1_000_000] {
            let mut rig = Rig::usual(case);
            let (start, rest) = x.split_at(if frames == 1 { 24_000 } else { x.len() });
            rig.push_in(start, frames);
            assert!(rig.run(rest) == expected, "{case} in buffers of {frames}");
        }
    }
}

#[test]
fn all_formats_agree_to_within_their_rounding() {
    for case in cases() {
        let shape = Shape::usual(case);
        let x = Shape {
            format: AUDIO_FORMAT_S16,
            ..shape
        }
        .rounded(&programme(shape, 1.0));
        let expected = Rig::new(
            case,
            Shape {
                format: AUDIO_FORMAT_F64,
                ..shape
            },
        )
        .run(&x);
        for (format, error) in [
            (AUDIO_FORMAT_S16, 0.51 / 32_768.0),
            (AUDIO_FORMAT_S24, 0.51 / 8_388_608.0),
            (AUDIO_FORMAT_S2432, 0.51 / 8_388_608.0),
            (AUDIO_FORMAT_S32, 1e-9),
            (AUDIO_FORMAT_F32, 2e-7),
        ] {
            let y = Rig::new(case, Shape { format, ..shape }).run(&x);
            assert_within(peak(&difference(&y, &expected)), ..error, (case, format));
        }
    }
}

#[test]
fn untouched_samples_keep_every_bit() {
    let idle = [
        "laughremove",
        "laughremove method=duck",
        "declick",
        "vocalcancel level=0",
        "centercut mode=mix",
    ];
    for case in filters()
        .map(|case| format!("{case} bypass=true"))
        .chain(idle.map(String::from))
    {
        for format in FORMATS {
            let shape = Shape {
                format,
                ..Shape::STEREO
            };
            let x = shape.rounded(&interleave(&[
                note(220.0, 48_000, 30_000),
                note(330.0, 48_000, 30_000),
            ]));
            assert!(Rig::new(&case, shape).run(&x) == x, "{case} in {format}");
        }
    }
}

#[test]
fn integers_saturate_with_one_warning_and_floats_do_not() {
    let x = interleave(&[
        tone(100.0, 48_000, 4_800, -0.88),
        tone(100.0, 48_000, 4_800, 0.88),
    ]);
    for format in FORMATS {
        let shape = Shape {
            format,
            ..Shape::STEREO
        };
        let expected = shape.rounded(&scaled(&channel(&x, 1, 2), 2.0));
        let mut rig = Rig::new("vocalcancel method=difference", shape);
        let y = rig.run(&x);
        assert_within(
            peak(&difference(&channel(&y, 0, 2), &expected)),
            ..1e-4,
            format,
        );

        let is_integer = peak(&y) <= 1.0;
        let too_large = if is_integer {
            x.iter().filter(|x| x.abs() > 0.5).count()
        } else {
            0
        };
        let stats = rig.element.property::<gst::Structure>("stats");
        assert_eq!(
            stats.get("saturated-samples"),
            Ok(too_large as u64),
            "{format}"
        );
        assert_eq!(
            rig.messages(gst::MessageType::Warning).len(),
            usize::from(is_integer),
            "{format}"
        );
    }
}

#[test]
fn every_layout_from_mono_to_eight_channels_is_taken() {
    let layouts = [
        (1, 0),
        (2, 0),
        (2, 0xc),
        (3, 0x7),
        (4, 0x33),
        (4, 0),
        (5, 0x37),
        (6, 0x3f),
        (6, 0xc0f),
        (8, 0xc3f),
        (8, 0),
    ];
    for case in cases() {
        for (channels, mask) in layouts {
            let mut rig = Rig::new(
                case,
                Shape {
                    channels,
                    mask,
                    rate: 16_000,
                    ..Shape::STEREO
                },
            );
            rig.push(&programme(rig.shape, 1.0));
            let output = rig.finish();
            assert_eq!(output.frames(), 16_000, "{case}, {mask:#x}");
            assert!(
                !filters().any(|filter| filter == case) || output.shape() == rig.shape,
                "{case}, {mask:#x}"
            );
            assert_within(peak(&output.samples()), ..2.0, (case, mask));
        }
    }
}

#[test]
fn nan_and_infinity_count_as_silence() {
    for case in cases() {
        for format in [AUDIO_FORMAT_F32, AUDIO_FORMAT_F64] {
            let shape = Shape {
                format,
                ..Shape::usual(case)
            };
            let mut x = programme(shape, 1.0);
            let mut silenced = x.clone();
            for (at, bad) in [
                (0, f64::NAN),
                (5_001, f64::INFINITY),
                (20_000, f64::NEG_INFINITY),
                (20_001, f64::NAN),
            ] {
                x[at] = bad;
                silenced[at] = 0.0;
            }
            assert!(
                Rig::new(case, shape).run(&x) == Rig::new(case, shape).run(&silenced),
                "{case}"
            );
        }
    }
}

#[test]
fn huge_and_tiny_values_do_not_poison_later_audio() {
    for case in cases() {
        let shape = Shape::usual(case);
        let x = programme(shape, 2.0);
        let with_prefix = |size: f64| {
            let prefix = [
                noise(1, 4_800 * shape.channels, size),
                vec![0.0; 187_200 * shape.channels],
            ]
            .concat();
            let y = Rig::usual(case).run(&[prefix, x.clone()].concat());
            assert_within(peak(&y), ..=f64::from(f32::MAX), case);
            y[y.len() * 2 / 3..].to_vec()
        };
        let expected = with_prefix(0.0);
        for size in [f64::from(f32::MAX), 9_000.0, 2e-10, 1e-40] {
            assert_within(
                level(&difference(&with_prefix(size), &expected)) - level(&x),
                ..-15.0,
                (case, size),
            );
        }
    }
}

#[test]
fn kept_and_removed_add_up_to_the_input() {
    let x = Shape::STEREO.rounded(&programme(Shape::STEREO, 2.0));
    for case in filters().filter(|case| has_output(case)) {
        let [kept, removed] =
            ["kept", "removed"].map(|part| Rig::usual(&format!("{case} output={part}")).run(&x));
        assert_within(peak(&difference(&add(&kept, &removed), &x)), ..2e-7, case);
    }
}

#[test]
fn bypass_fades_to_the_delayed_input() {
    let x = Shape::STEREO.rounded(&interleave(&[
        tone(200.0, 48_000, 144_000, 0.3),
        tone(200.0, 48_000, 144_000, 0.3),
    ]));
    for case in filters() {
        // The random model's own output is rough.
        let case = &case.replace("model.onnx", "identity.onnx");
        // What is removed from a steady tone is far from the input, whatever the method.
        let mut rig = Rig::usual(&format!(
            "{case} {}",
            if has_output(case) {
                "output=removed"
            } else {
                ""
            }
        ));
        rig.push(&x[..140_000]);
        let latency = rig.harness.query_latency();
        rig.element.set_property("bypass", true);
        rig.push(&x[140_000..]);
        assert_eq!(rig.harness.query_latency(), latency);
        let y = rig.finish().samples();
        assert!(y[150_000..] == x[150_000..], "{case}");
        assert_within(roughness(&channel(&y[24_000..], 0, 2)), ..1.5e-3, case);
    }
}

#[test]
fn properties_that_decide_latency_wait_for_a_stop() {
    let mut rig = Rig::usual("vocalcancel");
    let latency = rig.harness.query_latency();
    rig.element.set_property_from_str("method", "band");
    rig.change_shape(Shape {
        format: AUDIO_FORMAT_S16,
        ..rig.shape
    });
    assert_eq!(rig.harness.query_latency(), latency);
    rig.element.set_state(gst::State::Ready).unwrap();
    rig.element.set_state(gst::State::Playing).unwrap();
    assert_eq!(rig.harness.query_latency(), Some(gst::ClockTime::ZERO));
}

#[test]
fn streaming_allocates_nothing_but_buffers() {
    for case in cases()
        .into_iter()
        .filter(|&case| case != crate::rig::MODEL_CASE)
    {
        let mut rig = Rig::usual(case);
        let x = programme(rig.shape, 2.0);
        let buffers: Vec<_> = x
            .repeat(2)
            .chunks(1_024 * rig.shape.channels)
            .map(|part| rig.buffer(part))
            .collect();
        // The record of the output would allocate, and so does the first use of a table.
        let mut bare =
            gst_check::Harness::with_element(&crate::rig::make(case), Some("sink"), Some("src"));
        bare.set_src_caps(rig.shape.caps());
        let (first, second) = buffers.split_at(buffers.len() / 2);
        let mut push = |buffers: &[gst::Buffer]| {
            for buffer in buffers.iter() {
                assert!(bare.push(buffer.clone()).is_ok());
            }
        };
        push(first);
        assert_eq!(
            allocation_counter::measure(|| push(second)).count_total,
            0,
            "{case}"
        );
    }
}
