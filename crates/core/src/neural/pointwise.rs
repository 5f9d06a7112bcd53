//! A layer whose weights are shared among positions, such as the bands of a spectrum.
//!
//! Each input and each output is a row with a value for every position. Shifted rows make it a
//! convolution.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

use crate::signal::math;

/// Outputs are summed this many at a time.
const TOGETHER: usize = 6;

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

pub struct Pointwise {
    outputs: usize,
    activation: Activation,
    /// Each block of outputs has its biases first, and then its weights for each input.
    blocks: Vec<Vec<[f32; TOGETHER]>>,
}

impl Pointwise {
    /// Lays the weights out for running across bands.
    pub fn new(FloatLayer { biases, weights }: FloatLayer, activation: Activation) -> Self {
        let outputs = biases.len();
        let inputs = weights.len() / biases.len();
        let block = |first: usize| {
            let column = |value: &dyn Fn(usize) -> f32| {
                std::array::from_fn(|i| {
                    if first + i < outputs {
                        value(first + i)
                    } else {
                        0.0
                    }
                })
            };
            let weights =
                (0..inputs).map(|input| column(&|output| weights[output * inputs + input]));
            [column(&|output| biases[output])]
                .into_iter()
                .chain(weights)
                .collect()
        };
        Self {
            outputs,
            activation,
            blocks: (0..outputs).step_by(TOGETHER).map(block).collect(),
        }
    }

    /// `POSITIONS` is 32, or a multiple of 64.
    pub fn apply<const POSITIONS: usize>(
        &self,
        inputs: &[&[f32; POSITIONS]],
        outputs: &mut [[f32; POSITIONS]],
    ) {
        assert!(inputs.len() + 1 == self.blocks[0].len() && outputs.len() == self.outputs);
        let floor = if self.activation == Activation::Relu {
            0.0
        } else {
            f32::MIN
        };
        for (block, outputs) in self.blocks.iter().zip(outputs.chunks_mut(TOGETHER)) {
            apply_block(block, inputs, outputs, floor);
        }
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+fma", "x86_64+avx2+fma"))]
fn apply_block<const POSITIONS: usize>(
    block: &[[f32; TOGETHER]],
    inputs: &[&[f32; POSITIONS]],
    outputs: &mut [[f32; POSITIONS]],
    floor: f32,
) {
    // As many positions at a time as leave the sums in registers.
    let can_fuse = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    match (target_cfg_f!(target_feature = "avx512f"), can_fuse) {
        (true, _) if POSITIONS == 32 => {
            sum_tiles::<POSITIONS, 32, true>(block, inputs, outputs, floor)
        }
        (true, _) => sum_tiles::<POSITIONS, 64, true>(block, inputs, outputs, floor),
        (false, true) => sum_tiles::<POSITIONS, 16, true>(block, inputs, outputs, floor),
        (false, false) => sum_tiles::<POSITIONS, 8, false>(block, inputs, outputs, floor),
    }
}

#[inline(always)]
fn sum_tiles<const POSITIONS: usize, const TILE: usize, const FUSED: bool>(
    block: &[[f32; TOGETHER]],
    inputs: &[&[f32; POSITIONS]],
    outputs: &mut [[f32; POSITIONS]],
    floor: f32,
) {
    #[inline(always)]
    fn add<const TILE: usize, const FUSED: bool>(
        sums: &mut [f32; TILE],
        x: &[f32; TILE],
        weight: f32,
    ) {
        for (sum, x) in sums.iter_mut().zip(x) {
            *sum = if FUSED {
                x.mul_add(weight, *sum)
            } else {
                x * weight + *sum
            };
        }
    }

    // As a closure, this would not be inlined, and would lose the caller's instruction set.
    #[inline(always)]
    fn write<const TILE: usize>(
        row: Option<(&mut [f32; TILE], f32)>,
        sums: [f32; TILE],
        floor: f32,
    ) {
        let Some((outputs, bias)) = row else { return };
        for (output, sum) in outputs.iter_mut().zip(sums) {
            *output = math::max(sum + bias, floor);
        }
    }

    for tile in 0..POSITIONS / TILE {
        let [mut a, mut b, mut c, mut d, mut e, mut f] = [[0.0; TILE]; TOGETHER];
        for (input, weights) in inputs.iter().zip(&block[1..]) {
            let x = &input.as_chunks::<TILE>().0[tile];
            add::<TILE, FUSED>(&mut a, x, weights[0]);
            add::<TILE, FUSED>(&mut b, x, weights[1]);
            add::<TILE, FUSED>(&mut c, x, weights[2]);
            add::<TILE, FUSED>(&mut d, x, weights[3]);
            add::<TILE, FUSED>(&mut e, x, weights[4]);
            add::<TILE, FUSED>(&mut f, x, weights[5]);
        }
        let mut rows = outputs
            .iter_mut()
            .map(|row| &mut row.as_chunks_mut::<TILE>().0[tile])
            .zip(block[0]);
        write(rows.next(), a, floor);
        write(rows.next(), b, floor);
        write(rows.next(), c, floor);
        write(rows.next(), d, floor);
        write(rows.next(), e, floor);
        write(rows.next(), f, floor);
    }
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
                1e-6,
            );
        }
    }
}
