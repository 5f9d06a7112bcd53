//! Each method alone, without a host. A time is for a second of 48 kHz stereo.

use criterion::{Criterion, criterion_group, criterion_main};
use stagehand_core::{
    ChannelLayout, Engine, Format, Input, SampleFormat, Settings, Values, filters,
};

const STEREO: Format = Format {
    rate: 48_000,
    layout: ChannelLayout::STEREO,
};

/// Hiss, with this many spikes.
fn second_of_audio(clicks: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut samples: Vec<f32> = (0..96_000).map(|_| 0.02 * (random.f32() - 0.5)).collect();
    for _ in 0..clicks {
        samples[random.usize(..96_000)] = 0.5;
    }
    samples.into_iter().flat_map(f32::to_ne_bytes).collect()
}

fn measure(criterion: &mut Criterion, name: &str, settings: Settings, audio: &[u8]) {
    let mut engine = Engine::new(settings, STEREO, SampleFormat::F32, STEREO.layout)
        .expect("stereo stays stereo");
    let mut output = vec![0; audio.len()];
    criterion.bench_function(name, |bencher| {
        bencher.iter(|| {
            let bytes = engine.output_frames(Input::Audio(audio)) * engine.output_frame_bytes();
            engine.process(Input::Audio(audio), &mut output[..bytes], settings, None);
            engine.events.clear();
        });
    });
}

fn methods(criterion: &mut Criterion) {
    for filter in filters::ALL {
        let Some(index) = filter.method else {
            continue;
        };
        let Values::Choice(methods) = filter.settings[index].values else {
            continue;
        };
        for (method, number) in methods.iter().zip(0..) {
            let mut settings = Settings::defaults(filter);
            settings.set(index, f64::from(number));
            measure(
                criterion,
                &format!("{}/{}", filter.name, method.name),
                settings,
                &second_of_audio(0),
            );
        }
    }
    measure(
        criterion,
        "declick/100 clicks",
        Settings::defaults(&filters::DECLICK),
        &second_of_audio(100),
    );
}

criterion_group!(stages, methods);
criterion_main!(stages);
