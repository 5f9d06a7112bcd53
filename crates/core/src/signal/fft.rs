//! A real Fourier transform, as a complex one of half the size.
//!
//! The realfft crate does the same, but its step between the two is scalar, and took as long as the
//! rest.

use std::sync::Arc;

use multiversion::multiversion;
use rustfft::{Fft, FftPlanner};

use super::aligned;
use super::aligned::Aligned;

pub type Complex = num_complex::Complex32;

pub struct RealFft {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// For the bins below the middle one. Each serves its mirror image too.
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
    let (below, above) = out.split_at_mut(middle + 1);
    untangle_pairs(below, above, bins, twiddles, direction, scale);
}

/// The halves are two arguments so that the compiler knows they do not overlap, and vectorises.
#[multiversion(targets = "simd")]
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
