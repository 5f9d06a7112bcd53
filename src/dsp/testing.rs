//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use super::neural::Reader;
use super::planes::Planes;
use super::{Block, Event, Processor};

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

/// A processor's extract of whole channels, with its delay taken out, and its events.
pub fn extract<T>(mut processor: impl Processor<T>, tuning: &T, channels: &[&[f32]]) -> (Vec<Vec<f32>>, Vec<Event>) {
    let (frames, delay, mut events) = (channels[0].len(), processor.delay(), Vec::new());
    let mut output = vec![Vec::new(); channels.len()];
    for (count, end) in [(frames, None), (delay, Some(frames as u64))] {
        let [mut input, mut extract] = [(); 2].map(|()| Planes::new(channels.len(), count));
        if end.is_none() {
            input.iter_mut().zip(channels).for_each(|(plane, samples)| plane.copy_from_slice(samples));
        }
        processor.process(tuning, Block { input: &input, extract: &mut extract, end, events: &mut events });
        output.iter_mut().zip(extract.iter()).for_each(|(output, plane)| output.extend_from_slice(plane));
    }
    (output.iter().map(|plane| plane[delay..].to_vec()).collect(), events)
}
