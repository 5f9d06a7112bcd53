//! Two state-variable filters in a row, run twelve samples at a time.
//!
//! Sample by sample, each output waits for the last. But a block's outputs and the next states are
//! one matrix times its inputs and the last states, and together they fill a vector.

use fearless_simd::{Level, dispatch, f32x4, f32x8, prelude::*};
use fearless_simd_macros::simd;

use super::math::LANES;
use super::svf::Svf;

const STATES: usize = 4;
const BLOCK: usize = LANES - STATES;
const EARLY: usize = LANES / 2;
/// Smaller states and weights count as zero, so that no product is denormal.
const TINY: f32 = 1e-16;

/// What each input of a block, and then each state, adds to its outputs and to the next states.
#[derive(Default)]
#[repr(align(64))]
struct Responses {
    /// These weights lead to the first outputs.
    early: [[f32; EARLY]; LANES],
    /// These lead to the states, and then to the other outputs. The first lanes are the quickest to
    /// get at.
    late: [[f32; LANES - EARLY]; LANES],
}

impl Responses {
    fn outputs(&mut self, term: usize) -> impl Iterator<Item = &mut f32> {
        let late = &mut self.late[term][STATES..];
        self.early[term].iter_mut().chain(late)
    }
}

#[derive(Default)]
pub struct Cascade {
    responses: Responses,
    /// These are the current block's inputs so far.
    inputs: [f32; BLOCK],
    filled: usize,
    /// These are the states at the block's start.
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
        for term in 0..LANES {
            let unit = |index: usize| f64::from(index == term);
            let [mut first, mut second] = sections;
            first.state = [unit(BLOCK), unit(BLOCK + 1)];
            second.state = [unit(BLOCK + 2), unit(BLOCK + 3)];
            for (frame, output) in cascade.responses.outputs(term).enumerate() {
                *output = tidy(second.filter(first.filter(unit(frame))));
            }
            let last_states = [first.state, second.state].map(|state| state.map(tidy));
            cascade.responses.late[term][..STATES].copy_from_slice(last_states.as_flattened());
        }
        cascade
    }

    /// The filter that gives what this one takes out.
    pub fn complement(mut self) -> Self {
        for term in 0..LANES {
            for (frame, output) in self.responses.outputs(term).enumerate() {
                *output = f32::from(frame == term) - *output;
            }
        }
        self
    }

    /// No output depends on a later input, so a part of a block gives the same values as the whole.
    pub fn filter(&mut self, samples: &mut [f32]) {
        let (head, rest) = samples.split_at_mut(samples.len().min((BLOCK - self.filled) % BLOCK));
        let (blocks, tail) = rest.as_chunks_mut();
        self.filter_part(head);
        self.states = self.filter_blocks(blocks);
        self.filter_part(tail);
    }

    /// Stops the ringing.
    pub fn clear(&mut self) {
        self.filled = 0;
        self.states = [0.0; STATES];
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
    let mut states = f32x4::load_array_ref(simd, &cascade.states);
    for block in blocks {
        // Or else the optimiser copies the matrix to the stack, where it is not aligned.
        let responses = std::hint::black_box(&cascade.responses);
        let to_early = |term: usize| f32x8::load_array_ref(simd, &responses.early[term]);
        let to_late = |term: usize| f32x8::load_array_ref(simd, &responses.late[term]);
        let mut early = to_early(0) * block[0];
        let mut even = to_late(0) * block[0];
        let mut odd = to_late(1) * block[1];
        for (input, &sample) in block[..EARLY].iter().enumerate().skip(1) {
            early = to_early(input).mul_add(sample, early);
        }
        for input in (2..BLOCK).step_by(2) {
            even = to_late(input).mul_add(block[input], even);
            odd = to_late(input + 1).mul_add(block[input + 1], odd);
        }
        for state in (0..STATES).step_by(2) {
            even = to_late(BLOCK + state).mul_add(states[state], even);
            odd = to_late(BLOCK + state + 1).mul_add(states[state + 1], odd);
        }
        for state in 0..STATES {
            early = to_early(BLOCK + state).mul_add(states[state], early);
        }
        let (next_states, late) = (even + odd).split();
        let (early_room, late_room) = block.split_at_mut(EARLY);
        early.store_slice(early_room);
        late.store_slice(late_room);

        states = next_states;
        let is_tiny = states.abs().simd_lt(TINY);
        // As a branch, this does not hold up the next block.
        if is_tiny.any_true() {
            states = std::hint::black_box(is_tiny.select(f32x4::splat(simd, 0.0), states));
        }
    }
    states.to_array()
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
