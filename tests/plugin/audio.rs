//! Generated audio, and level arithmetic. Audio with several channels is interleaved.

use std::f64::consts::{PI, TAU};

use crate::rig::Shape;

pub fn noise(seed: u64, len: usize, size: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len)
        .map(|_| size * (2.0 * random.f64() - 1.0))
        .collect()
}

pub fn tone(hertz: f64, rate: usize, len: usize, size: f64) -> Vec<f64> {
    (0..len)
        .map(|i| size * (TAU * hertz * i as f64 / rate as f64).sin())
        .collect()
}

/// A note with overtones, over a little hiss.
pub fn note(hertz: f64, rate: usize, len: usize) -> Vec<f64> {
    let partials = (1..6).map(|k| tone(hertz * f64::from(k), rate, len, 0.1 / f64::from(k)));
    partials.fold(noise(hertz as u64, len, 3e-4), |sum, partial| {
        add(&sum, &partial)
    })
}

/// A vowel: a buzz and breath through three resonances. `voice` gives the pitch and the loudness at
/// a time.
fn vowel(
    seed: u64,
    rate: usize,
    len: usize,
    breath: f64,
    voice: impl Fn(f64) -> (f64, f64),
) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let step = 1.0 / rate as f64;
    let scale = 0.8 + 0.45 * random.f64();
    let mut formants = [(720.0, 1.0), (1_250.0, 0.7), (2_700.0, 0.3)].map(|(hertz, gain)| {
        let radius = (-PI * (60.0 + hertz / 15.0) * step).exp();
        let angle = TAU * hertz * scale * step;
        (
            [2.0 * radius * angle.cos(), -radius * radius],
            gain * angle.sin(),
            [0.0; 2],
        )
    });
    let mut phase = 0.0;
    let sample = |i: usize| {
        let (pitch, loudness) = voice(i as f64 * step);
        phase += pitch * step;
        let pulse = if phase >= 1.0 { 1.0 } else { 0.0 };
        phase -= pulse;
        let drive = loudness * (pulse + breath * (8_000.0 * step).sqrt() * (random.f64() - 0.5));
        let ring = |(feedback, gain, state): &mut ([f64; 2], f64, [f64; 2])| {
            *state = [
                drive + feedback[0] * state[0] + feedback[1] * state[1],
                state[0],
            ];
            *gain * state[0]
        };
        formants.iter_mut().map(ring).sum::<f64>()
    };
    (0..len).map(sample).collect()
}

/// A held "ah" with vibrato, which moves to another note twice a second.
pub fn singer(rate: usize, len: usize) -> Vec<f64> {
    let pitch = |t: f64| {
        [262.0, 330.0, 294.0, 392.0][(2.0 * t) as usize % 4] * (1.0 + 0.025 * (TAU * 5.5 * t).sin())
    };
    at_level(&vowel(2, rate, len, 0.05, |t| (pitch(t), 1.0)), -22.0)
}

/// Thirty people who start laughing together, and tail off.
pub fn laughter(seed: u64, rate: usize, len: usize) -> Vec<f64> {
    // A buzz of single samples needs a high rate to keep its pitch.
    if rate < 32_000 {
        return laughter(seed, 2 * rate, 2 * len)
            .chunks(2)
            .map(|pair| (pair[0] + pair[1]) / 2.0)
            .collect();
    }
    let mut random = fastrand::Rng::with_seed(seed);
    let seconds = len as f64 / rate as f64;
    let mut person = || {
        let pitch = 140.0 + 380.0 * random.f64();
        let pace = 4.0 + 2.0 * random.f64();
        let late = 0.25 * random.f64();
        vowel(random.u64(..), rate, len, 1.2, |t| {
            let syllable = ((t - late).max(0.0) * pace).fract();
            (
                pitch * (1.25 - 0.3 * syllable - 0.2 * t / seconds),
                (PI * syllable).sin().powi(2) * (1.0 - t / seconds),
            )
        })
    };
    let crowd = (0..30).fold(vec![0.0; len], |sum, _| add(&sum, &person()));
    // Pulses of one sign leave an offset, which no microphone would.
    let without_offset = |offset: &mut f64, x: f64| {
        *offset += (x - *offset) * TAU * 100.0 / rate as f64;
        Some(x - *offset)
    };
    at_level(
        &crowd
            .into_iter()
            .scan(0.0, without_offset)
            .collect::<Vec<_>>(),
        -24.0,
    )
}

/// Many people who each clap four times a second.
pub fn applause(rate: usize, len: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut sum = vec![0.0; len];
    for _ in 0..120 * len / rate {
        let at = random.usize(..len);
        let size = random.f64().powi(2);
        let hertz = 800.0 + 1_800.0 * random.f64();
        let radius = (-PI * 900.0 / rate as f64).exp();
        let feedback = [
            2.0 * radius * (TAU * hertz / rate as f64).cos(),
            -radius * radius,
        ];
        let mut state = [0.0; 2];
        for (i, x) in sum[at..].iter_mut().take(rate / 5).enumerate() {
            let seconds = i as f64 / rate as f64;
            let drive = size
                * (random.f64() - 0.5)
                * ((-seconds / 0.002).exp() + 0.12 * (-seconds / 0.08).exp());
            state = [
                drive + feedback[0] * state[0] + feedback[1] * state[1],
                state[0],
            ];
            *x += state[0] + 4.0 * drive;
        }
    }
    at_level(&sum, -26.0)
}

/// Something for every element to act on: notes in each channel and in the centre, a click, then a
/// laugh.
pub fn programme(shape: Shape, seconds: f64) -> Vec<f64> {
    let len = (seconds * shape.rate as f64) as usize;
    let laugh = laughter(1, shape.rate, len - len / 4);
    let center = note(220.0, shape.rate, len / 4);
    let plane = |channel: usize| {
        let mut music = add(
            &center,
            &note(310.0 + 47.0 * channel as f64, shape.rate, len / 4),
        );
        music[len / 8] += 0.5;
        [
            music,
            add(&laugh, &noise(channel as u64, laugh.len(), 1e-4)),
        ]
        .concat()
    };
    interleave(&(0..shape.channels).map(plane).collect::<Vec<_>>())
}

pub fn interleave(planes: &[impl AsRef<[f64]>]) -> Vec<f64> {
    (0..planes[0].as_ref().len())
        .flat_map(|i| planes.iter().map(move |plane| plane.as_ref()[i]))
        .collect()
}

pub fn channel(samples: &[f64], index: usize, channels: usize) -> Vec<f64> {
    samples[index..].iter().step_by(channels).copied().collect()
}

/// Leaves out the 10 ms at each end, at 48 kHz, in which the extract fades.
pub fn without_ends(samples: &[f64], channels: usize) -> &[f64] {
    &samples[480 * channels..samples.len() - 480 * channels]
}

pub fn add(a: &[f64], b: &[f64]) -> Vec<f64> {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

pub fn scaled(x: &[f64], gain: f64) -> Vec<f64> {
    x.iter().map(|x| x * gain).collect()
}

pub fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    add(a, &scaled(b, -1.0))
}

pub fn peak(x: &[f64]) -> f64 {
    assert!(x.iter().all(|x| x.is_finite()));
    x.iter().fold(0.0, |peak, x| x.abs().max(peak))
}

/// Returns the level in dB.
pub fn level(x: &[f64]) -> f64 {
    10.0 * (x.iter().map(|x| x * x).sum::<f64>() / x.len() as f64 + 1e-30).log10()
}

pub fn at_level(x: &[f64], db: f64) -> Vec<f64> {
    scaled(x, 10_f64.powf((db - level(x)) / 20.0))
}

/// How far the error lies below the truth, in dB.
pub fn sdr(truth: &[f64], estimate: &[f64]) -> f64 {
    level(truth) - level(&difference(truth, estimate))
}

/// How much of `source` is in `output`, in dB.
pub fn share_of(source: &[f64], output: &[f64]) -> f64 {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    20.0 * (dot(source, output) / dot(source, source))
        .abs()
        .max(1e-9)
        .log10()
}

/// The largest second difference, which a click or a step in gain makes large.
pub fn roughness(x: &[f64]) -> f64 {
    peak(
        &x.windows(3)
            .map(|x| x[0] - 2.0 * x[1] + x[2])
            .collect::<Vec<_>>(),
    )
}

/// Asserts `low < value < high`, and shows the value if not.
#[track_caller]
pub fn assert_within(
    value: f64,
    range: impl std::ops::RangeBounds<f64> + std::fmt::Debug,
    what: impl std::fmt::Debug,
) {
    assert!(
        range.contains(&value),
        "{what:?}: {value} is outside {range:?}"
    );
}

/// Splits interleaved audio into a buffer of floats for each channel.
pub fn planes(x: &[f64], channels: usize) -> Vec<Vec<f32>> {
    (0..channels)
        .map(|index| {
            channel(x, index, channels)
                .into_iter()
                .map(|x| x as f32)
                .collect()
        })
        .collect()
}

/// Undoes [`planes`].
pub fn joined(planes: &[Vec<f32>]) -> Vec<f64> {
    interleave(
        &planes
            .iter()
            .map(|plane| plane.iter().map(|&x| x.into()).collect())
            .collect::<Vec<Vec<_>>>(),
    )
}
