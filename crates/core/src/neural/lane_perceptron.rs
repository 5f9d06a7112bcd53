//! A perceptron with one hidden layer and two outputs, which runs on another input in each SIMD
//! lane. Its first layer is in integers, of which x86 multiplies twice as many at once.

use std::array::from_fn;

use fearless_simd::{f32x16, i16x32, i32x4, i32x16, prelude::*};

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
            let rounded = |index: usize| math::round(hidden.weights[index] * weight_scale);
            (rounded(first) & 0xffff) | (rounded(first + 1) << 16)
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
            for (index, &pair) in features.iter().enumerate() {
                let rows = &self.hidden[first..][..together];
                for (sum, row) in sums.iter_mut().zip(rows) {
                    let weights = i32x4::load_array_ref(simd, &row[index]);
                    sum.add(pair, i32x16::block_splat(weights).bitcast());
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

/// Sums of the products of pairs. x86 adds a pair's two products as it makes them. For NEON that is
/// a step of its own, which is best left to the end.
#[derive(Clone, Copy)]
struct PairSums<S: Simd>([i32x16<S>; 2]);

impl<S: Simd> PairSums<S> {
    const ADDS_AT_ONCE: bool = !cfg!(target_arch = "aarch64");

    #[inline(always)]
    fn new(simd: S, start: i32) -> Self {
        // Two lanes add up to each total, if they are added at the end.
        let start = if Self::ADDS_AT_ONCE { start } else { start / 2 };
        Self([i32x16::splat(simd, start); 2])
    }

    #[inline(always)]
    fn add(&mut self, values: i16x32<S>, weights: i16x32<S>) {
        if Self::ADDS_AT_ONCE {
            self.0[0] += values.pairwise_dot_product(weights);
        } else {
            let (early, late) = values.widening_mul(weights);
            self.0[0] += early;
            self.0[1] += late;
        }
    }

    #[inline(always)]
    fn total(&self) -> i32x16<S> {
        if Self::ADDS_AT_ONCE {
            return self.0[0];
        }
        let (firsts, seconds) = self.0[0].deinterleave(self.0[1]);
        firsts + seconds
    }
}
