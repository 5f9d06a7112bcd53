//! The short-time Fourier transform that the spectral methods share.

use std::f64::consts::PI;

use multiversion::multiversion;

use super::delay_line::DelayLine;
pub use super::fft::Complex;
use super::fft::RealFft;
use super::math;
use super::{Aligned, aligned};

/// The bins of one frame, from 0 Hz up.
pub type Spectrum = Aligned<Complex>;

/// The size nearest to `wanted` that transforms quickly: a multiple of 8 with no prime factor above
/// 5.
pub fn fast_fft_size(wanted: f64) -> usize {
    let is_fast = |size: &usize| {
        30_u64
            .pow(12)
            .is_multiple_of(*size as u64 >> size.trailing_zeros())
    };
    let distance = |size: &usize| (*size as f64 - wanted).abs();
    let sizes = (8..2 * wanted as usize + 16).step_by(8).filter(is_fast);
    sizes
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .expect("8 is in range")
}

#[derive(Clone, Copy)]
pub enum Window {
    // The number is the power that the sine is raised to.
    /// This suits a hop of half the size or less.
    Sine = 1,
    /// This suits a hop of a quarter of the size or less.
    RaisedCosine = 2,
}

/// Spectra are scaled by the size, so that a signal's power in them is the same at every rate.
pub struct Stft {
    fft: RealFft,
    analysis_window: Vec<f32>,
    synthesis_window: Vec<f32>,
}

impl Stft {
    /// `hop` must divide `size`.
    pub fn new(size: usize, hop: usize, window: Window) -> Self {
        let shape: Vec<f64> = (0..size)
            .map(|i| {
                (PI * (i as f64 + 0.5) / size as f64)
                    .sin()
                    .powi(window as i32)
            })
            .collect();
        let overlap = shape.iter().map(|w| w * w).sum::<f64>() / hop as f64;
        Self {
            analysis_window: shape.iter().map(|w| (w / size as f64) as f32).collect(),
            synthesis_window: shape.iter().map(|w| (w / overlap) as f32).collect(),
            fft: RealFft::new(size),
        }
    }

    /// The window's length.
    pub fn size(&self) -> usize {
        self.analysis_window.len()
    }

    /// Returns the number of bins from 0 Hz to half the rate.
    pub fn bins(&self) -> usize {
        self.size() / 2 + 1
    }

    /// Zeros, of the right length.
    pub fn new_spectrum(&self) -> Spectrum {
        aligned(self.bins())
    }

    /// Transforms the first `size` of `samples`.
    pub fn analyse(&mut self, samples: &[f32], spectrum: &mut [Complex]) {
        self.fft.forward(samples, &self.analysis_window, spectrum);
    }

    /// Adds a frame to `sum`.
    pub fn synthesise(&mut self, spectrum: &[Complex], sum: &mut OverlapAdd) {
        self.fft
            .add_inverse(spectrum, &self.synthesis_window, sum.0.values_mut());
    }
}

/// The sum of overlapping frames.
#[derive(Clone)]
pub struct OverlapAdd(DelayLine);

impl OverlapAdd {
    pub fn new(stft: &Stft) -> Self {
        Self(DelayLine::new(stft.size()))
    }

    /// Takes out the hop that no later frame adds to.
    pub fn pop(&mut self, hop: &mut [f32]) {
        hop.copy_from_slice(&self.0.values()[..hop.len()]);
        self.0.advance(hop.len()).fill(0.0);
    }

    /// Drops the frames that still overlap.
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// The sum of the bins' powers.
#[multiversion(targets = "simd")]
pub fn power_of(spectrum: &[Complex]) -> f32 {
    let parts: &[f32] = bytemuck::cast_slice(spectrum);
    math::dot(parts, parts)
}

/// `spectrum` times a real gain for each bin.
#[multiversion(targets = "simd")]
pub fn apply_gains(out: &mut [Complex], spectrum: &[Complex], gains: &[f32]) {
    for ((out, bin), gain) in out.iter_mut().zip(spectrum).zip(gains) {
        *out = bin * gain;
    }
}

/// Silences the bins outside a band, with a fade of two bins at each edge.
#[multiversion(targets = "simd")]
pub fn band_limit<T: std::ops::MulAssign<f32>>(bins: &mut [T], low_bin: f32, high_bin: f32) {
    for (bin, value) in bins.iter_mut().enumerate() {
        let bin = bin as i32 as f32;
        *value *= (0.5 + 0.5 * math::min(bin - low_bin, high_bin - bin)).clamp(0.0, 1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn frames_add_up_to_the_input() {
        for (size, hop, window) in [
            (96, 48, Window::Sine),
            (96, 24, Window::Sine),
            (128, 32, Window::RaisedCosine),
        ] {
            let mut stft = Stft::new(size, hop, window);
            let mut spectrum = stft.new_spectrum();
            let mut sum = OverlapAdd::new(&stft);
            let x = noise(1, 12 * size);
            let mut y = vec![0.0; 10 * size];
            for (i, out) in y.chunks_mut(hop).enumerate() {
                stft.analyse(&x[i * hop..], &mut spectrum);
                stft.synthesise(&spectrum, &mut sum);
                sum.pop(out);
            }
            assert_close(&y[size..], &x[size..10 * size], 1e-5);
        }
    }

    #[test]
    fn fast_sizes_are_near_and_smooth() {
        assert_eq!(
            [1024.0, 940.8, 170.7, 4096.0].map(fast_fft_size),
            [1024, 960, 160, 4096]
        );
    }
}
