//! Small kernels, written so that the compiler vectorises them.
//!
//! The `inline(always)` ones take on the instruction set of the multiversioned function that calls
//! them.

use fearless_simd::{f32x16, prelude::*};
use std::f32::consts::{LN_2, LOG2_E};

use multiversion::multiversion;

pub const LANES: usize = 16;

/// The natural logarithm of a positive normal number, to about 1e-6.
#[inline(always)]
pub fn ln(x: f32) -> f32 {
    const SQRT_HALF_BITS: i32 = 0x3f35_04f3;
    let exponent = (x.to_bits() as i32 - SQRT_HALF_BITS) >> 23;
    let mantissa = f32::from_bits((x.to_bits() as i32 - (exponent << 23)) as u32);
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let square = z * z;
    exponent as f32 * LN_2
        + z * (2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0))))
}

/// The natural logarithm to 0.04, with no bias: a float's bits, read as an integer, rise with it.
#[inline(always)]
pub fn rough_ln(x: f32) -> f32 {
    const MEAN_ERROR: f32 = 1.5 - LOG2_E;
    (x.to_bits() as i32 as f32 * (1.0 / (1 << 23) as f32) - 127.0 + MEAN_ERROR) * LN_2
}

/// One step of an exponential average. It arrives in the end, before what is left turns denormal.
#[inline(always)]
pub fn approach(from: f32, to: f32, share: f32) -> f32 {
    if (to - from).abs() < 1e-15 {
        to
    } else {
        from + (to - from) * share
    }
}

/// Returns how far a value lies from the first number to the second, from 0 to 1.
#[inline(always)]
pub fn progress(value: f32, [from, to]: [f32; 2]) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

/// Rounds a number below 2^22 in size. Unlike a cast, this vectorises.
#[inline(always)]
pub fn round(x: f32) -> i32 {
    const SHIFT: f32 = (3 << 22) as f32;
    (x + SHIFT).to_bits() as i32 - SHIFT.to_bits() as i32
}

/// The exponential, to about 1e-5 of its value. It stops at e^±30, far from denormals.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    let x = x.clamp(-30.0, 30.0);
    let exponent = round(x * LOG2_E);
    let r = x - exponent as f32 * LN_2;
    let series =
        1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0)))));
    series * f32::from_bits(((exponent + 127) << 23) as u32)
}

/// The logistic function.
#[inline(always)]
pub fn sigmoid(x: f32) -> f32 {
    1.0 / (1.0 + exp(-x))
}

/// Computes tanh in a form that vectorises.
#[inline(always)]
pub fn tanh(x: f32) -> f32 {
    2.0 * sigmoid(2.0 * x) - 1.0
}

/// Unlike `f32::max`, it takes no care of NaN, which makes it one instruction.
#[inline(always)]
pub fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Unlike `f32::min`, it takes no care of NaN, which makes it one instruction.
#[inline(always)]
pub fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// Combines `term(a[i], b[i])` over all i, in independent lanes that start from zero.
#[inline(always)]
pub fn reduce(
    a: &[f32],
    b: &[f32],
    term: impl Fn(f32, f32) -> f32,
    combine: impl Fn(f32, f32) -> f32,
) -> f32 {
    let (a_whole, a_rest) = a.as_chunks::<LANES>();
    let (b_whole, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (a, b) in a_whole.iter().zip(b_whole) {
        for lane in 0..LANES {
            lanes[lane] = combine(lanes[lane], term(a[lane], b[lane]));
        }
    }
    let total = if a_whole.is_empty() {
        0.0
    } else {
        fold_lanes(lanes, &combine)
    };
    a_rest
        .iter()
        .zip(b_rest)
        .fold(total, |total, (&a, &b)| combine(total, term(a, b)))
}

/// Combines the lanes into one value.
#[inline(always)]
pub fn fold_lanes(lanes: [f32; LANES], combine: impl Fn(f32, f32) -> f32) -> f32 {
    // Hiding the lanes keeps the optimiser from shaping the loop that made them after this tree.
    let lanes = std::hint::black_box(lanes);
    let quarter: [f32; 4] = std::array::from_fn(|i| {
        combine(
            combine(lanes[i], lanes[i + 8]),
            combine(lanes[i + 4], lanes[i + 12]),
        )
    });
    combine(
        combine(quarter[0], quarter[2]),
        combine(quarter[1], quarter[3]),
    )
}

/// Returns each vector's sum, in a lane of its own. That is far less work than a sum at a time.
#[inline(always)]
pub fn sums_of<S: Simd>(mut vectors: [f32x16<S>; LANES]) -> f32x16<S> {
    for count in [8, 4, 2, 1] {
        for index in 0..count {
            let (even, odd) = vectors[2 * index].deinterleave(vectors[2 * index + 1]);
            vectors[index] = even + odd;
        }
    }
    vectors[0]
}

/// Returns the sum of the products.
#[inline(always)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    reduce(a, b, |a, b| a * b, |a, b| a + b)
}

/// It adds in lanes, so the order of rounding differs from a plain loop's.
#[inline(always)]
pub fn sum(x: &[f32]) -> f32 {
    reduce(x, x, |x, _| x, |a, b| a + b)
}

/// The largest size.
#[inline(always)]
pub fn peak(x: &[f32]) -> f32 {
    reduce(x, x, |x, _| x.abs(), max)
}

/// Where `x` is first above `threshold`.
#[multiversion(targets = "simd")]
pub fn first_above(x: &[f32], threshold: f32) -> Option<usize> {
    let is_calm = |cell: &&[f32; LANES]| !cell.iter().fold(false, |any, &x| any | (x > threshold));
    let skipped = LANES * x.as_chunks().0.iter().take_while(is_calm).count();
    Some(skipped + x[skipped..].iter().position(|&x| x > threshold)?)
}

/// Adds `gain` times `x` to `sum`.
#[multiversion(targets = "simd")]
pub fn add_scaled(sum: &mut [f32], x: &[f32], gain: f32) {
    for (sum, x) in sum.iter_mut().zip(x) {
        *sum += gain * x;
    }
}

/// Element by element.
#[multiversion(targets = "simd")]
pub fn multiply(product: &mut [f32], a: &[f32], b: &[f32]) {
    for ((product, a), b) in product.iter_mut().zip(a).zip(b) {
        *product = a * b;
    }
}

/// `x` times a gain that moves in a straight line from `from` to `to`.
#[multiversion(targets = "simd")]
pub fn ramp(out: &mut [f32], x: &[f32], from: f32, to: f32) {
    if from == to {
        for (out, x) in out.iter_mut().zip(x) {
            *out = x * to;
        }
        return;
    }
    let step = (to - from) / out.len() as f32;
    for (i, (out, x)) in out.iter_mut().zip(x).enumerate() {
        *out = x * (from + step * (i as i32 + 1) as f32);
    }
}

/// A symmetric Hamming window.
pub fn hamming(len: usize) -> Vec<f32> {
    (0..len)
        .map(|i| 0.54 - 0.46 * (std::f32::consts::TAU * i as f32 / (len - 1) as f32).cos())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn approximations_match_the_standard_library() {
        for x in (-2900..2900).map(|i| i as f32 / 100.0) {
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-5, "exp {x}");
            assert!((ln(x.exp()) - x).abs() < 1e-5, "ln of exp {x}");
            assert!((rough_ln(x.exp()) - x).abs() < 0.041, "rough ln of exp {x}");
            assert!((tanh(x) - x.tanh()).abs() < 1e-5, "tanh {x}");
        }
    }

    #[test]
    fn reductions_count_every_value() {
        for len in 0..70 {
            let x: Vec<f32> = (1..=len).map(|i| -i as f32).collect();
            assert_eq!(sum(&x), -(len * (len + 1) / 2) as f32);
            assert_eq!(dot(&x, &x), (len * (len + 1) * (2 * len + 1) / 6) as f32);
            assert_eq!(peak(&x), len as f32);
        }
    }
}
