//! `vocalcancel method=model`, with the tiny models of `tests/fixtures`. It is also one of the
//! cases of the streaming contract.

use std::f64::consts::TAU;
use std::sync::atomic::AtomicBool;

use gst::prelude::*;
use stagehand_core::{
    ChannelLayout, Engine, Failure, Format, Input, SampleFormat, Settings, Value, filters,
    separator,
};

use crate::rig::{Rig, Shape, init};

const MODEL: &str = "tests/fixtures/model.onnx";
const IDENTITY: &str = "vocalcancel method=model model-location=tests/fixtures/identity.onnx";

fn error_db(actual: impl IntoIterator<Item = f64>, expected: &[f64]) -> f64 {
    let error: f64 = actual
        .into_iter()
        .zip(expected)
        .map(|(a, b)| (a - b).powi(2))
        .sum();
    10.0 * (error / expected.iter().map(|x| x * x).sum::<f64>()).log10()
}

#[test]
fn a_chunk_is_what_onnxruntime_and_pytorch_give() {
    init();
    let bytes = std::fs::read("tests/fixtures/model.bin").unwrap();
    let samples: Vec<_> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f32::from_le_bytes(bytes))
        .collect();
    let (chunk, expected) = samples.split_at(samples.len() / 2);
    let model = separator::load(MODEL).unwrap();
    let singer = model
        .singer(
            chunk.split_at(chunk.len() / 2).into(),
            &AtomicBool::new(false),
        )
        .unwrap();
    let expected: Vec<_> = expected.iter().map(|&x| f64::from(x)).collect();
    assert!(error_db(singer.concat().into_iter().map(f64::from), &expected) < -100.0);
}

#[test]
fn chunks_join_without_a_seam_and_the_treble_and_surrounds_stay_at_any_rate() {
    for (rate, shape) in [
        (44_100, Shape::STEREO),
        (48_000, Shape::SURROUND),
        (22_051, Shape::MONO),
        (192_000, Shape::STEREO),
    ] {
        let shape = Shape { rate, ..shape };
        let tone = |hertz: f64, index: usize| {
            let (frame, channel) = (index / shape.channels, index % shape.channels);
            0.3 * (TAU * (hertz + 37.0 * channel as f64) * frame as f64 / rate as f64).sin()
        };
        let count = 2 * rate * shape.channels;
        let input: Vec<_> = (0..count)
            .map(|index| tone(1_000.0, index) + tone(9_000.0, index))
            .collect();
        let is_front = |index: usize| index % shape.channels < 3;
        let expected: Vec<_> = (0..count)
            .map(|index| {
                if is_front(index) {
                    tone(9_000.0, index)
                } else {
                    input[index]
                }
            })
            .collect();

        let output = Rig::new(IDENTITY, shape).run(&input);
        assert_eq!(output.len(), count);
        let inner = count / 20..count - count / 20;
        let worst = output[inner.clone()]
            .iter()
            .zip(&expected[inner])
            .map(|(a, b)| (a - b).abs())
            .fold(0.0, f64::max);
        assert!(worst < 1e-3, "{worst} at {rate} Hz");
    }
}

#[test]
fn a_model_that_cannot_be_used_is_named_in_an_error() {
    for (location, reason) in [
        ("", "needs a model-location"),
        ("absent.onnx", "absent.onnx: there is no such file"),
        ("README.md", "README.md: it is cut off"),
    ] {
        let mut rig = Rig::before_caps("vocalcancel method=model", Shape::STEREO);
        rig.element.set_property("model-location", location);
        rig.harness.set_src_caps(Shape::STEREO.caps());
        let buffer = rig.buffer(&[0.0; 64]);
        assert!(rig.harness.push(buffer).is_err());
        let errors = rig.messages(gst::MessageType::Error);
        let gst::MessageView::Error(error) = errors[0].view() else {
            unreachable!()
        };
        assert!(
            error.error().message().contains(reason),
            "{}",
            error.error()
        );
    }
}

#[test]
fn a_stop_breaks_off_a_chunk_and_marks_the_output_as_unfiltered() {
    init();
    let settings = Settings::defaults(&filters::VOCALCANCEL)
        .with("method", 3.0)
        .with("model-location", Value::text(MODEL));
    let format = Format {
        rate: 44_100,
        layout: ChannelLayout::MONO,
    };
    let mut engine = Engine::new(settings, format, SampleFormat::F32, format.layout).unwrap();
    let audio = vec![0.5_f32; 44_100];
    for (stop, failure) in [(true, Some(Failure::Stopped)), (false, None)] {
        engine.abort.stop = AtomicBool::new(stop).into();
        let input = Input::Audio(bytemuck::cast_slice(&audio));
        let mut output = vec![0; 4 * engine.output_frames(input)];
        engine.process(input, &mut output, settings, None);
        assert_eq!(engine.abort.failure, failure);
        engine.reset();
    }
}
