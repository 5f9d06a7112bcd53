//! Each stage of the signal processing alone, without GStreamer. A processor's time is for a second of stereo.

// The library keeps this module private, and its unit tests are not built here.
#[allow(dead_code, unused_imports)]
#[path = "../src/dsp/mod.rs"]
mod dsp;

use criterion::{Criterion, criterion_group, criterion_main};
use dsp::masking::{LAUGHTER, Masker, VOCALS};
use dsp::neural::Reader;
use dsp::stft::{Overlap, Stft, Window};
use dsp::{Block, Format, Processor, center, declick, laugh, planes::Planes, speakers::Speakers, vocal};

const STEREO: Format = Format { rate: 48_000, speakers: Speakers::STEREO };

/// Hiss, with `clicks` spikes in each channel.
fn second_of_audio(clicks: usize) -> Planes {
    let (mut planes, mut random) = (Planes::new(2, 48_000), fastrand::Rng::with_seed(1));
    for plane in planes.iter_mut() {
        plane.fill_with(|| 0.02 * (random.f32() - 0.5));
        (0..clicks).for_each(|_| plane[random.usize(..48_000)] = 0.5);
    }
    planes
}

fn processor<T>(criterion: &mut Criterion, name: &str, mut processor: impl Processor<T>, tuning: T, clicks: usize) {
    let (input, mut extract, mut events) = (second_of_audio(clicks), Planes::new(2, 48_000), Vec::new());
    criterion.bench_function(name, |bencher| {
        bencher.iter(|| {
            events.clear();
            processor.process(&tuning, Block { input: &input, extract: &mut extract, end: None, events: &mut events });
        });
    });
}

fn processors(criterion: &mut Criterion) {
    let tuning =
        laugh::Tuning { sensitivity: 0.5, remove_applause: false, rise_threshold: 0.02, fall_threshold: 0.008 };
    processor(criterion, "laugh/listening", laugh::learned(STEREO, laugh::Removal::Separate), tuning, 0);
    processor(criterion, "laugh/envelope", laugh::envelope(STEREO, 0.8), tuning, 0);
    let tuning = center::Tuning { low_frequency: 0.0, auto_balance: true };
    processor(criterion, "center/adaptive", center::adaptive(STEREO, [0, 1], 4096), tuning, 0);
    processor(criterion, "center/projection", center::projection(STEREO, [0, 1], 4096), tuning, 0);
    let tuning = vocal::Tuning { low: 100.0, high: 12_000.0, pan: 0.0 };
    processor(criterion, "vocal/spectral", vocal::spectral(STEREO), tuning, 0);
    processor(criterion, "vocal/band", vocal::Band::new(STEREO), tuning, 0);
    let tuning = declick::Tuning { sensitivity: 0.5, max_seconds: 0.005 };
    processor(criterion, "declick/scan", declick::interpolate(STEREO), tuning, 0);
    processor(criterion, "declick/scan and 100 repairs", declick::interpolate(STEREO), tuning, 50);
}

fn parts(criterion: &mut Criterion) {
    let audio = second_of_audio(0);
    let mut stft = Stft::new(4096, 2048, Window::Sine);
    let (mut spectrum, mut sum) = (stft.new_spectrum(), Overlap::new(&stft));
    criterion.bench_function("stft/4096 there and back", |bencher| {
        bencher.iter(|| {
            stft.analyse(&audio[0], &mut spectrum);
            stft.synthesise(&spectrum, &mut sum);
        });
    });

    let (layer, mut output) = (Reader(include_bytes!("../models/clicks.bin")).layer(), [0.0; 256]);
    criterion
        .bench_function("neural/444 by 256", |bencher| bencher.iter(|| layer.apply(&[&audio[0][..444]], &mut output)));

    for (name, layout) in [("masking/laughter hop", &LAUGHTER), ("masking/vocals hop", &VOCALS)] {
        let mut masker = Masker::new(layout, STEREO);
        let channels = || audio.iter().zip([[1.0, 1.0], [1.0, -1.0]]);
        criterion.bench_function(name, |bencher| bencher.iter(|| masker.listen(channels())));
    }
}

criterion_group!(stages, parts, processors);
criterion_main!(stages);
