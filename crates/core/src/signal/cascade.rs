//! Two state-variable filters in a row, run sixteen samples at a time.
//!
//! Sample by sample, each output waits for the last. A block is a matrix times its inputs and the state.

use fearless_simd::{Level, dispatch, f32x4, f32x16, prelude::*};
use fearless_simd_macros::simd;

use super::svf::Svf;

const BLOCK: usize = 16;
const STATES: usize = 4;
/// Smaller states and weights count as zero, so that no product is denormal.
const TINY: f32 = 1e-16;

#[derive(Default)]
pub struct Cascade {
    /// What each input of a block, and then each state, adds to its outputs and to the next states.
    to_outputs: [[f32; BLOCK]; BLOCK + STATES],
    to_states: [[f32; STATES]; BLOCK + STATES],
    /// The inputs so far of the current block, then the states at its start.
    terms: [f32; BLOCK + STATES],
    filled: usize,
}

impl Cascade {
    /// Call it a whole number of blocks into the stream.
    pub fn tune(&mut self, sections: [Svf; 2]) {
        let tidy = |value: f64| if value.abs() < TINY.into() { 0.0 } else { value as f32 };
        for (term, (outputs, states)) in self.to_outputs.iter_mut().zip(&mut self.to_states).enumerate() {
            let unit = |index: usize| f64::from(index == term);
            let [mut first, mut second] = sections;
            (first.state, second.state) = ([unit(BLOCK), unit(BLOCK + 1)], [unit(BLOCK + 2), unit(BLOCK + 3)]);
            *outputs = std::array::from_fn(|i| tidy(second.filter(first.filter(unit(i)))));
            *states = [first.state[0], first.state[1], second.state[0], second.state[1]].map(tidy);
        }
    }

    pub fn filter(&mut self, samples: &mut [f32]) {
        dispatch!(Level::new(), simd => filter(simd, self, samples));
    }
}

/// No output depends on a later input, so a part of a block gives the same values as the whole.
#[simd]
fn filter<S: Simd>(simd: S, cascade: &mut Cascade, mut samples: &mut [f32]) {
    let terms = &mut cascade.terms;
    while !samples.is_empty() {
        let places = cascade.filled..BLOCK.min(cascade.filled + samples.len());
        let part = samples.split_off_mut(..places.len()).expect("no more than there is");
        // Copies of a known length are much quicker.
        match part.first_chunk::<BLOCK>() {
            Some(whole) => terms[..BLOCK].copy_from_slice(whole),
            None => terms[places.clone()].copy_from_slice(part),
        }
        let (mut outputs, mut states) = (f32x16::splat(simd, 0.0), f32x4::splat(simd, 0.0));
        for (term, &value) in terms.iter().enumerate() {
            outputs = f32x16::load_array_ref(simd, &cascade.to_outputs[term]).mul_add(value, outputs);
            states = f32x4::load_array_ref(simd, &cascade.to_states[term]).mul_add(value, states);
        }
        match part.first_chunk_mut() {
            Some(whole) => outputs.store_array(whole),
            None => part.copy_from_slice(&outputs.to_array()[places.clone()]),
        }
        cascade.filled = places.end % BLOCK;
        if cascade.filled == 0 {
            states.abs().simd_lt(TINY).select(f32x4::splat(simd, 0.0), states).store_slice(&mut terms[BLOCK..]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn matches_the_filters_run_sample_by_sample() {
        let mut sections = [Svf::default(); 2];
        sections[0].tune(0.002, 1.4, 1.0, 0.3);
        sections[1].tune(0.7, 0.5, 0.2, 1.0);
        let (mut cascade, mut x) = (Cascade::default(), noise(1, 5_000));
        cascade.tune(sections);
        let expected: Vec<f32> =
            x.iter().map(|&x| sections.iter_mut().fold(x.into(), |x, f| f.filter(x)) as f32).collect();
        x.chunks_mut(37).for_each(|part| cascade.filter(part));
        assert_close(&x, &expected, 1e-5);
    }
}
