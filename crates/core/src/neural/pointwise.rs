//! A layer whose weights are shared among positions, such as the bands of a spectrum.
//!
//! Each input and each output is a row with a value for every position. Shifted rows make it a
//! convolution.

use std::array::from_fn;

use arrayvec::ArrayVec;
use fearless_simd::{Level, dispatch, f32x16, i32x16, prelude::*};
use fearless_simd_macros::simd;

use super::pair_sums::{PairSums, pair};
use crate::signal::math::{self, LANES};

/// Outputs are summed this many at a time, which leaves the sums in registers.
const TOGETHER: usize = if cfg!(target_arch = "aarch64") { 3 } else { 6 };
const MAX_INPUTS: usize = 144;
/// Each position's largest input becomes this integer.
const FULL_SCALE: f32 = 16_000.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Activation {
    Linear,
    Relu,
}

/// A layer that is too small to gain from 8-bit weights.
pub struct FloatLayer {
    pub biases: Vec<f32>,
    /// They are ordered by output, then by input.
    pub weights: Vec<f32>,
}

/// It runs in 16-bit integers, whose error is about 70 dB down.
pub struct Pointwise {
    inputs: usize,
    outputs: usize,
    floor: f32,
    blocks: Vec<Block>,
}

/// The weights of the outputs that are summed together.
struct Block {
    biases: [f32; TOGETHER],
    scales: [f32; TOGETHER],
    /// There is one entry for each pair of inputs.
    weights: Vec<[i32; TOGETHER]>,
}

impl Block {
    /// `weights` are by output, and then by input. Missing outputs get zeros.
    fn new(biases: &[f32], weights: &[f32]) -> Self {
        let inputs = weights.len() / biases.len();
        let rows: [&[f32]; TOGETHER] =
            from_fn(|output| weights.chunks(inputs).nth(output).unwrap_or_default());
        // The steps are as fine as they can be without a weight or a sum overflowing.
        let scales = rows.map(|row| {
            let largest_sum = FULL_SCALE * row.iter().map(|weight| weight.abs()).sum::<f32>();
            (largest_sum / 2e9)
                .max(math::peak(row) / f32::from(i16::MAX))
                .max(1e-20)
        });
        let weight =
            |output: usize, input: usize| rows[output].get(input).unwrap_or(&0.0) / scales[output];
        Self {
            biases: from_fn(|output| biases.get(output).copied().unwrap_or(0.0)),
            scales,
            weights: (0..inputs)
                .step_by(2)
                .map(|input| {
                    from_fn(|output| pair([weight(output, input), weight(output, input + 1)]))
                })
                .collect(),
        }
    }
}

impl Pointwise {
    /// Lays the weights out for running across bands.
    pub fn new(FloatLayer { biases, weights }: FloatLayer, activation: Activation) -> Self {
        let inputs = weights.len() / biases.len();
        assert!(inputs <= MAX_INPUTS);
        Self {
            inputs,
            outputs: biases.len(),
            floor: if activation == Activation::Relu {
                0.0
            } else {
                f32::MIN
            },
            blocks: (biases
                .chunks(TOGETHER)
                .zip(weights.chunks(TOGETHER * inputs)))
            .map(|(biases, weights)| Block::new(biases, weights))
            .collect(),
        }
    }

    /// `POSITIONS` is a multiple of 16.
    pub fn apply<const POSITIONS: usize>(
        &self,
        inputs: &[&[f32; POSITIONS]],
        outputs: &mut [[f32; POSITIONS]],
    ) {
        assert!(inputs.len() == self.inputs && outputs.len() == self.outputs);
        dispatch!(Level::new(), simd => apply(simd, self, inputs, outputs));
    }
}

#[simd]
fn apply<S: Simd, const POSITIONS: usize>(
    simd: S,
    layer: &Pointwise,
    inputs: &[&[f32; POSITIONS]],
    outputs: &mut [[f32; POSITIONS]],
) {
    for tile in 0..POSITIONS / LANES {
        let mut pairs = ArrayVec::new();
        let steps = quantise(simd, inputs, tile, &mut pairs);
        for (block, outputs) in layer.blocks.iter().zip(outputs.chunks_mut(TOGETHER)) {
            let mut sums = [PairSums::new(simd, 0); TOGETHER];
            for (values, weights) in pairs.iter().zip(&block.weights) {
                for (sum, &weights) in sums.iter_mut().zip(weights) {
                    sum.add(values.bitcast(), i32x16::splat(simd, weights).bitcast());
                }
            }
            for (index, sum) in sums.iter().enumerate() {
                let Some(row) = outputs.get_mut(index) else {
                    break;
                };
                let sum: f32x16<S> = sum.total().to_float();
                (sum * steps)
                    .mul_add(block.scales[index], block.biases[index])
                    .max(layer.floor)
                    .store_array(&mut row.as_chunks_mut().0[tile]);
            }
        }
    }
}

/// Rounds one vector of each row, in pairs of rows. Returns what an integer step is worth at each position.
#[inline(always)]
fn quantise<S: Simd, const POSITIONS: usize>(
    simd: S,
    rows: &[&[f32; POSITIONS]],
    tile: usize,
    pairs: &mut ArrayVec<i32x16<S>, { MAX_INPUTS / 2 }>,
) -> f32x16<S> {
    /// Adding this leaves a small number's nearest integer in the low bits.
    const ROUNDING: f32 = (3 << 22) as f32;
    let load = |row: &[f32; POSITIONS]| f32x16::load_array_ref(simd, &row.as_chunks().0[tile]);
    let (couples, last) = rows.as_chunks::<2>();
    let mut peaks = f32x16::splat(simd, 1e-6);
    for [first, second] in couples {
        peaks = peaks.max(load(first).abs().max(load(second).abs()));
    }
    for row in last {
        peaks = peaks.max(load(row).abs());
    }
    let gains = f32x16::splat(simd, FULL_SCALE) / peaks;
    let rounded = |row| load(row).mul_add(gains, ROUNDING).bitcast::<i32x16<S>>();
    for [first, second] in couples {
        pairs.push((rounded(first) & 0xffff) | (rounded(second) << 16));
    }
    for row in last {
        pairs.push(rounded(row));
    }
    peaks * (1.0 / FULL_SCALE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn every_position_gets_the_plain_sums() {
        let biases = noise(1, 8);
        let weights = noise(2, 8 * 3);
        let values = noise(3, 3 * 128);
        let inputs: Vec<&[f32; 128]> = values.as_chunks().0.iter().collect();
        let mut outputs = [[0.0; 128]; 8];
        let layer = FloatLayer {
            biases: biases.clone(),
            weights: weights.clone(),
        };
        Pointwise::new(layer, Activation::Relu).apply(&inputs, &mut outputs);
        for (row, output) in outputs.iter().enumerate() {
            let sum = |at: usize| {
                (0..3)
                    .map(|i| weights[3 * row + i] * inputs[i][at])
                    .sum::<f32>()
                    + biases[row]
            };
            assert_close(
                output,
                &(0..128).map(|at| sum(at).max(0.0)).collect::<Vec<_>>(),
                2e-4,
            );
        }
    }
}
