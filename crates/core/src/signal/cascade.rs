//! Two state-variable filters in a row, run sixteen samples at a time.
//!
//! Sample by sample, each output waits for the last. A block is a matrix times its inputs and the
//! state.

use fearless_simd::{Level, dispatch, f32x4, f32x16, prelude::*, u8x64, u32x16};
use fearless_simd_macros::simd;

use super::svf::Svf;

const BLOCK: usize = 16;
const STATES: usize = 4;
/// Smaller states and weights count as zero, so that no product is denormal.
const TINY: f32 = 1e-16;
/// Shuffles of bytes that fill each quarter of a vector with one of its four lanes.
const REPEATING_A_LANE: [u32; 4] = [
    u32::from_ne_bytes([0, 1, 2, 3]),
    u32::from_ne_bytes([4, 5, 6, 7]),
    u32::from_ne_bytes([8, 9, 10, 11]),
    u32::from_ne_bytes([12, 13, 14, 15]),
];

#[derive(Default)]
#[repr(C, align(64))]
pub struct Cascade {
    /// What each input of a block, and then each state, adds to its outputs and to the next states.
    to_outputs: [[f32; BLOCK]; BLOCK + STATES],
    to_states: [[f32; STATES]; BLOCK + STATES],
    /// So far, of the current block.
    inputs: [f32; BLOCK],
    filled: usize,
    /// At its start.
    states: [f32; STATES],
}

impl Cascade {
    /// The two sections in series.
    pub fn new(sections: [Svf; 2]) -> Self {
        let tidy = |value: f64| {
            if value.abs() < TINY.into() {
                0.0
            } else {
                value as f32
            }
        };
        let mut cascade = Self::default();
        for (term, (outputs, states)) in cascade
            .to_outputs
            .iter_mut()
            .zip(&mut cascade.to_states)
            .enumerate()
        {
            let unit = |index: usize| f64::from(index == term);
            let [mut first, mut second] = sections;
            first.state = [unit(BLOCK), unit(BLOCK + 1)];
            second.state = [unit(BLOCK + 2), unit(BLOCK + 3)];
            *outputs = std::array::from_fn(|i| tidy(second.filter(first.filter(unit(i)))));
            *states = [
                first.state[0],
                first.state[1],
                second.state[0],
                second.state[1],
            ]
            .map(tidy);
        }
        cascade
    }

    /// No output depends on a later input, so a part of a block gives the same values as the whole.
    pub fn filter(&mut self, samples: &mut [f32]) {
        let (head, rest) = samples.split_at_mut(samples.len().min((BLOCK - self.filled) % BLOCK));
        let (blocks, tail) = rest.as_chunks_mut();
        self.filter_part(head);
        self.states = self.filter_blocks(blocks);
        self.filter_part(tail);
    }

    fn filter_part(&mut self, part: &mut [f32]) {
        if part.is_empty() {
            return;
        }
        let places = self.filled..self.filled + part.len();
        self.inputs[places.clone()].copy_from_slice(part);
        let mut block = [self.inputs];
        let states = self.filter_blocks(&mut block);
        part.copy_from_slice(&block[0][places.clone()]);
        self.filled = places.end % BLOCK;
        if self.filled == 0 {
            self.states = states;
        }
    }

    /// Returns the states after them.
    fn filter_blocks(&self, blocks: &mut [[f32; BLOCK]]) -> [f32; STATES] {
        dispatch!(Level::new(), simd => filter_blocks(simd, self, blocks))
    }
}

#[simd]
fn filter_blocks<S: Simd>(
    simd: S,
    cascade: &Cascade,
    blocks: &mut [[f32; BLOCK]],
) -> [f32; STATES] {
    let to_outputs = |term: usize| f32x16::load_array_ref(simd, &cascade.to_outputs[term]);
    let to_states = |term: usize| f32x4::load_array_ref(simd, &cascade.to_states[term]);
    // One vector takes four inputs to the four states.
    let mut quarters = [[0.0; BLOCK]; BLOCK / STATES];
    for (input, weights) in cascade.to_states[..BLOCK].iter().enumerate() {
        quarters[input % STATES][input / STATES * STATES..][..STATES].copy_from_slice(weights);
    }
    let mut states = cascade.states;
    for block in blocks {
        let mut even = f32x16::splat(simd, 0.0);
        let mut odd = f32x16::splat(simd, 0.0);
        let mut drive = f32x16::splat(simd, 0.0);
        for input in (0..BLOCK).step_by(2) {
            even = to_outputs(input).mul_add(block[input], even);
            odd = to_outputs(input + 1).mul_add(block[input + 1], odd);
        }
        for (weights, bytes) in quarters.iter().zip(REPEATING_A_LANE) {
            let bytes: u8x64<S> = u32x16::splat(simd, bytes).bitcast();
            let repeated = f32x16::load_array_ref(simd, block).swizzle_dyn_within_blocks(bytes);
            drive = f32x16::load_array_ref(simd, weights).mul_add(repeated, drive);
        }
        for state in (0..STATES).step_by(2) {
            even = to_outputs(BLOCK + state).mul_add(states[state], even);
            odd = to_outputs(BLOCK + state + 1).mul_add(states[state + 1], odd);
        }
        (even + odd).store_array(block);

        let (low, high) = drive.split();
        let (low, high) = (low + high).split();
        let first = to_states(BLOCK + 1)
            .mul_add(states[1], to_states(BLOCK).mul_add(states[0], low + high));
        let next =
            first + to_states(BLOCK + 3).mul_add(states[3], to_states(BLOCK + 2) * states[2]);
        states = next.to_array();
        // As a branch, this does not hold up the next block.
        if next.abs().simd_lt(TINY).any_true() {
            states = std::hint::black_box(
                next.abs()
                    .simd_lt(TINY)
                    .select(f32x4::splat(simd, 0.0), next)
                    .to_array(),
            );
        }
    }
    states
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
        let mut cascade = Cascade::new(sections);
        let mut x = noise(1, 5_000);
        let expected: Vec<f32> = x
            .iter()
            .map(|&x| sections.iter_mut().fold(x.into(), |x, f| f.filter(x)) as f32)
            .collect();
        for part in x.chunks_mut(37) {
            cascade.filter(part);
        }
        assert_close(&x, &expected, 1e-5);
    }
}
