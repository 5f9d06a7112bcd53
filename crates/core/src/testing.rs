//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::channel_layout::{ChannelLayout, MidSide};
use crate::signal::Planes;
use crate::signal::masking::{Group, SpectralMasker};
use crate::signal::stft::Spectrum;

/// Uniform between -1 and 1.
pub fn noise(seed: u64, len: usize) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| 2.0 * random.f32() - 1.0).collect()
}

/// Names the first value that is too far off.
#[track_caller]
pub fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32) {
    assert_eq!(actual.len(), expected.len());
    for (i, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance, "{a} is not {e}, at {i}");
    }
}

/// The arrays that training/weights.py wrote.
pub fn read_fixture<const N: usize>(bytes: &[u8]) -> [Vec<f32>; N] {
    let mut words = bytes.as_chunks().0.iter().copied();
    std::array::from_fn(|_| {
        let len = u32::from_le_bytes(words.next().unwrap());
        words
            .by_ref()
            .take(len as usize)
            .map(f32::from_le_bytes)
            .collect()
    })
}

/// The spectra that a mask network hears of interleaved stereo.
pub fn mid_side_frames(audio: &[f32], hop: usize) -> Vec<MidSide<Spectrum>> {
    let mut masker = SpectralMasker::new(hop, 0, hop + 1, 2, &[Group::Pair([0, 1])]);
    let mut planes = Planes::new(2, hop);
    let frame = |samples: &[f32]| {
        for (i, &sample) in samples.iter().enumerate() {
            planes[i % 2][i / 2] = sample;
        }
        masker
            .push(&planes, |channel| {
                ChannelLayout::STEREO.mid_side_gains(channel)
            })
            .clone()
    };
    audio.chunks_exact(2 * hop).map(frame).collect()
}

/// Makes a property test run the same cases each time.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
