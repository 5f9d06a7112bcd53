//! Dot products of 16-bit integers, of which x86 multiplies twice as many at once as of floats.

use fearless_simd::{i16x32, i32x16, prelude::*};

use crate::signal::math;

/// Rounds two numbers into the halves of one word.
#[inline(always)]
pub fn pair([low, high]: [f32; 2]) -> i32 {
    (math::round(low) & 0xffff) | (math::round(high) << 16)
}

/// Sums of the products of pairs. x86 adds a pair's two products as it makes them. For NEON that is
/// a step of its own, which is best left to the end.
#[derive(Clone, Copy)]
pub struct PairSums<S: Simd>([i32x16<S>; 2]);

impl<S: Simd> PairSums<S> {
    const ADDS_AT_ONCE: bool = !cfg!(target_arch = "aarch64");

    #[inline(always)]
    pub fn new(simd: S, start: i32) -> Self {
        // Two lanes add up to each total, if they are added at the end.
        let start = if Self::ADDS_AT_ONCE { start } else { start / 2 };
        Self([i32x16::splat(simd, start); 2])
    }

    #[inline(always)]
    pub fn add(&mut self, values: i16x32<S>, weights: i16x32<S>) {
        if Self::ADDS_AT_ONCE {
            self.0[0] += values.pairwise_dot_product(weights);
        } else {
            let (early, late) = values.widening_mul(weights);
            self.0[0] += early;
            self.0[1] += late;
        }
    }

    #[inline(always)]
    pub fn total(&self) -> i32x16<S> {
        if Self::ADDS_AT_ONCE {
            return self.0[0];
        }
        let (firsts, seconds) = self.0[0].deinterleave(self.0[1]);
        firsts + seconds
    }
}
