//! A real Fourier transform, as a complex one of half the size.
//!
//! The realfft crate does the same, but its step between the two is scalar, and took as long as the
//! rest.

use std::sync::Arc;

use bytemuck::{cast_mut, cast_ref};
use fearless_simd::{Level, dispatch, f32x16, f64x8, prelude::*, u8x64};
use fearless_simd_macros::simd;
use multiversion::multiversion;
use rustfft::{Fft, FftPlanner};

use super::aligned;
use super::aligned::Aligned;
use super::math::LANES;

pub type Complex = num_complex::Complex32;

pub struct RealFft {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// Each bin below the middle one has a twiddle, which serves its mirror image too.
    twiddles: Vec<Complex>,
    /// Even and odd samples as real and imaginary parts, or their transform and its first value
    /// again.
    packed: Aligned<Complex>,
    scratch: Aligned<Complex>,
}

impl RealFft {
    /// There and back multiplies by `size`.
    pub fn new(size: usize) -> Self {
        assert!(size.is_multiple_of(4));
        let mut planner = FftPlanner::new();
        let half = size / 2;
        let forward = planner.plan_fft_forward(half);
        let inverse = planner.plan_fft_inverse(half);
        let twiddle = |bin: usize| {
            let (sin, cos) = (std::f64::consts::PI * bin as f64 / half as f64).sin_cos();
            Complex::new(-sin as f32, -cos as f32)
        };
        Self {
            twiddles: (0..half / 2).map(twiddle).collect(),
            packed: aligned(half + 1),
            scratch: aligned(
                forward
                    .get_inplace_scratch_len()
                    .max(inverse.get_inplace_scratch_len()),
            ),
            forward,
            inverse,
        }
    }

    /// Transforms `samples` times `window`.
    pub fn forward(&mut self, samples: &[f32], window: &[f32], spectrum: &mut [Complex]) {
        let half = self.packed.len() - 1;
        pack(&mut self.packed[..half], samples, window);
        self.forward
            .process_with_scratch(&mut self.packed[..half], &mut self.scratch);
        self.packed[half] = self.packed[0];
        untangle(spectrum, &self.packed, &self.twiddles, 1.0, 0.5);
    }

    /// Adds the inverse transform, times `window`, to `sum`. The first and last bins are real.
    pub fn add_inverse(&mut self, spectrum: &[Complex], window: &[f32], sum: &mut [f32]) {
        let half = self.packed.len() - 1;
        untangle(&mut self.packed, spectrum, &self.twiddles, -1.0, 1.0);
        self.inverse
            .process_with_scratch(&mut self.packed[..half], &mut self.scratch);
        add_unpacked(sum, &self.packed[..half], window);
    }
}

#[multiversion(targets = "simd")]
fn pack(packed: &mut [Complex], samples: &[f32], window: &[f32]) {
    for ((packed, x), w) in packed
        .iter_mut()
        .zip(samples.as_chunks::<2>().0)
        .zip(window.as_chunks::<2>().0)
    {
        *packed = Complex::new(x[0] * w[0], x[1] * w[1]);
    }
}

#[multiversion(targets = "simd")]
fn add_unpacked(sum: &mut [f32], packed: &[Complex], window: &[f32]) {
    for ((sum, x), w) in sum
        .as_chunks_mut::<2>()
        .0
        .iter_mut()
        .zip(packed)
        .zip(window.as_chunks::<2>().0)
    {
        *sum = [sum[0] + x.re * w[0], sum[1] + x.im * w[1]];
    }
}

/// Combines each bin with its mirror image. A `direction` of -1 undoes that.
fn untangle(
    out: &mut [Complex],
    bins: &[Complex],
    twiddles: &[Complex],
    direction: f32,
    scale: f32,
) {
    let middle = twiddles.len();
    out[middle] = bins[middle].conj() * (2.0 * scale);
    // NEON can load real and imaginary values apart, so there the plain loop is shorter.
    let done = if cfg!(target_arch = "aarch64") {
        0
    } else {
        dispatch!(Level::new(), simd => untangle_vectors(simd, out, bins, twiddles, direction, scale))
    };
    let rest = done..=2 * middle - done;
    let (below, above) = out[rest.clone()].split_at_mut(middle + 1 - done);
    untangle_pairs(
        below,
        above,
        &bins[rest],
        &twiddles[done..],
        direction,
        scale,
    );
}

/// The halves are two arguments so that the compiler knows they do not overlap, and vectorises.
#[inline(never)]
fn untangle_pairs(
    below: &mut [Complex],
    above: &mut [Complex],
    bins: &[Complex],
    twiddles: &[Complex],
    direction: f32,
    scale: f32,
) {
    let pairs = twiddles.len();
    let below = &mut below[..pairs];
    let above = &mut above[..pairs];
    let bins_below = &bins[..pairs];
    let bins_above = &bins[pairs + 1..][..pairs];
    for i in 0..pairs {
        let bin = bins_below[i];
        let mirror = bins_above[pairs - 1 - i].conj();
        let twiddle = Complex::new(twiddles[i].re, twiddles[i].im * direction);
        let even = bin + mirror;
        let odd = twiddle * (bin - mirror);
        below[i] = (even + odd) * scale;
        above[pairs - 1 - i] = (even - odd).conj() * scale;
    }
}

/// Does as many pairs as fill whole vectors, and returns their number. On x86 the plain loop spends
/// longer on parting real values from imaginary ones than on the arithmetic.
#[simd]
fn untangle_vectors<S: Simd>(
    simd: S,
    out: &mut [Complex],
    bins: &[Complex],
    twiddles: &[Complex],
    direction: f32,
    scale: f32,
) -> usize {
    const WIDTH: usize = LANES / 2;
    let load = |values: &[Complex; WIDTH]| f32x16::load_array_ref(simd, cast_ref(values));
    let constant = |re: f32, im: f32| load(&[Complex::new(re, im); WIDTH]);
    let conjugating = constant(1.0, -1.0);
    let turning = constant(-direction, direction);

    let (below, above) = out.split_at_mut(twiddles.len());
    let outputs = below.as_chunks_mut().0.iter_mut();
    let outputs = outputs.zip(above.as_rchunks_mut().1.iter_mut().rev());
    let inputs = bins.as_chunks().0.iter();
    let inputs = inputs.zip(bins.as_rchunks().1.iter().rev());
    for (((below, above), (bins, mirrors)), twiddles) in
        outputs.zip(inputs).zip(twiddles.as_chunks().0)
    {
        let mirrors = reversed(load(mirrors)) * conjugating;
        let even = (load(bins) + mirrors) * scale;
        let difference = load(bins) - mirrors;
        let turned = with_parts(difference, [1, 0]) * turning;
        let cosines = with_parts(load(twiddles), [0, 0]);
        let sines = with_parts(load(twiddles), [1, 1]);
        let odd = difference.mul_add(cosines, turned * sines);
        odd.mul_add(scale, even)
            .store_array(cast_mut::<[Complex; WIDTH], _>(below));
        reversed(odd.mul_add(-scale, even) * conjugating)
            .store_array(cast_mut::<[Complex; WIDTH], _>(above));
    }
    twiddles.len() / WIDTH * WIDTH
}

/// The complex numbers in the opposite order.
#[inline(always)]
fn reversed<S: Simd>(values: f32x16<S>) -> f32x16<S> {
    values.bitcast::<f64x8<S>>().reverse().bitcast()
}

/// Makes each complex number of these two of its own parts, where 0 is the real one.
#[inline(always)]
fn with_parts<S: Simd>(values: f32x16<S>, parts: [u8; 2]) -> f32x16<S> {
    let mut sources = [0; 4 * LANES];
    for (byte, source) in (0_u8..).zip(&mut sources) {
        let part = parts[usize::from(byte / 4 % 2)];
        *source = byte % 16 / 8 * 8 + part * 4 + byte % 4;
    }
    values.swizzle_dyn_within_blocks(u8x64::load_array(values.simd, sources))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn matches_the_definition() {
        let x = noise(1, 120);
        let mut spectrum = [Complex::ZERO; 61];
        RealFft::new(120).forward(&x, &[1.0; 120], &mut spectrum);
        for (bin, actual) in spectrum.iter().enumerate() {
            let angle = |i: usize| -std::f32::consts::TAU * (bin * i % 120) as f32 / 120.0;
            let expected: Complex = x
                .iter()
                .enumerate()
                .map(|(i, &x)| Complex::from_polar(x, angle(i)))
                .sum();
            assert!((actual - expected).norm() < 1e-4, "bin {bin}");
        }
    }
}
