//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::neural::Reader;

/// Uniform between -1 and 1.
pub fn noise(seed: u64, len: usize) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| 2.0 * random.f32() - 1.0).collect()
}

#[track_caller]
pub fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32) {
    assert_eq!(actual.len(), expected.len());
    for (i, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance, "{a} is not {e}, at {i}");
    }
}

/// The arrays that training/weights.py wrote.
pub fn read_fixture<const N: usize>(bytes: &'static [u8]) -> [Vec<f32>; N] {
    let mut file = Reader(bytes);
    std::array::from_fn(|_| file.array())
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
