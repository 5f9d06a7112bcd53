//! A perceptron with one hidden layer and two outputs, which runs on another input in each SIMD
//! lane. Its first layer is in integers, of which x86 multiplies twice as many at once.

use std::array::from_fn;

use fearless_simd::{f32x16, i16x32, i32x4, i32x16, prelude::*};

use super::pair_sums::{PairSums, pair};
use super::weights::Module;
use crate::signal::math::{self, LANES};

const HIDDEN: usize = 16;

/// It takes `PAIRS` pairs of features.
pub struct LanePerceptron<const PAIRS: usize> {
    /// Each value holds the weights of two features, in the halves that hold those features. It
    /// is repeated to fill a NEON vector, which would otherwise be put together lane by lane.
    hidden: [[[i32; 4]; PAIRS]; HIDDEN],
    hidden_biases: [i32; HIDDEN],
    last: [[f32; HIDDEN]; 2],
    last_biases: [f32; 2],
}

impl<const PAIRS: usize> LanePerceptron<PAIRS> {
    /// Reads a network whose features are in fixed point, where `one` stands for 1.
    pub fn read(module: &Module<'_>, one: i16) -> Self {
        let hidden = module.float_layer("layers.0", HIDDEN, 2 * PAIRS);
        let last = module.float_layer("layers.1", 2, HIDDEN);
        // The features are small enough that a row of the largest weights cannot overflow.
        let weight_scale = f32::from(i16::MAX) / math::peak(&hidden.weights);
        let sum_scale = weight_scale * f32::from(one);
        let packed = |first: usize| {
            pair([first, first + 1].map(|index| hidden.weights[index] * weight_scale))
        };
        Self {
            hidden: from_fn(|unit| from_fn(|pair| [packed(2 * (unit * PAIRS + pair)); 4])),
            hidden_biases: from_fn(|unit| (hidden.biases[unit] * sum_scale) as i32),
            last: from_fn(|row| from_fn(|unit| last.weights[row * HIDDEN + unit] / sum_scale)),
            last_biases: from_fn(|row| last.biases[row]),
        }
    }

    /// Returns both outputs for each lane.
    #[inline(always)]
    pub fn logits<S: Simd>(&self, simd: S, features: &[i16x32<S>; PAIRS]) -> [f32x16<S>; 2] {
        // As many hidden units at a time as fill eight registers.
        let together = 8 * S::f32s::LEN / LANES;
        let mut logits = [
            f32x16::splat(simd, self.last_biases[0]),
            f32x16::splat(simd, self.last_biases[1]),
        ];
        for first in (0..HIDDEN).step_by(together) {
            // Or else the optimiser copies them to the stack, where they are not aligned.
            let features = std::hint::black_box(features);
            let mut sums = [PairSums::new(simd, 0); 8];
            for (sum, &bias) in sums
                .iter_mut()
                .zip(&self.hidden_biases[first..][..together])
            {
                *sum = PairSums::new(simd, bias);
            }
            for (index, &values) in features.iter().enumerate() {
                let rows = &self.hidden[first..][..together];
                for (sum, row) in sums.iter_mut().zip(rows) {
                    let weights = i32x4::load_array_ref(simd, &row[index]);
                    sum.add(values, i32x16::block_splat(weights).bitcast());
                }
            }
            for (unit, sum) in (first..).zip(&sums[..together]) {
                let sum: f32x16<S> = sum.total().to_float();
                let active = sum.max(0.0);
                logits = [
                    active.mul_add(self.last[0][unit], logits[0]),
                    active.mul_add(self.last[1][unit], logits[1]),
                ];
            }
        }
        logits
    }
}
