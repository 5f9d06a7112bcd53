//! MDX-Net's STFT, which is PyTorch's: a periodic Hann window, centred, with the ends reflected.
//!
//! One channel's spectrogram is its real parts and then its imaginary parts, each by bin and then
//! by frame.

use std::f64::consts::PI;
use std::sync::Arc;

use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::parameters::{HOP, Parameters};

/// The models never heard the bins below this one.
const FIRST_BIN: usize = 3;

pub struct Stft {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    window: Vec<f32>,
    /// These undo the overlap of the windows and the scale of the FFT, for each sample of a chunk.
    scales: Vec<f32>,
    bins: usize,
    frames: usize,
}

impl Stft {
    pub fn new(parameters: &Parameters) -> Self {
        let size = parameters.window;
        let window: Vec<_> = (0..size)
            .map(|n| (PI * n as f64 / size as f64).sin().powi(2) as f32)
            .collect();
        let mut overlap = vec![0.0; parameters.chunk() + size];
        for frame in 0..parameters.frames() {
            for (sum, weight) in overlap[frame * HOP..].iter_mut().zip(&window) {
                *sum += weight * weight;
            }
        }
        let overlap = &overlap[size / 2..][..parameters.chunk()];
        let mut planner = RealFftPlanner::new();
        Self {
            forward: planner.plan_fft_forward(size),
            inverse: planner.plan_fft_inverse(size),
            window,
            scales: overlap
                .iter()
                .map(|sum| 1.0 / (sum * size as f32))
                .collect(),
            bins: parameters.bins,
            frames: parameters.frames(),
        }
    }

    /// Returns the spectrogram of one channel of a chunk.
    pub fn analyse(&self, chunk: &[f32]) -> Vec<f32> {
        let half = self.window.len() / 2;
        let before = chunk[1..=half].iter().rev();
        let after = chunk.iter().rev().skip(1).take(half);
        let padded: Vec<_> = before.chain(chunk).chain(after).copied().collect();

        let mut spectrogram = vec![0.0; 2 * self.bins * self.frames];
        let (real, imaginary) = spectrogram.split_at_mut(self.bins * self.frames);
        let mut samples = self.forward.make_input_vec();
        let mut spectrum = self.forward.make_output_vec();
        for frame in 0..self.frames {
            for ((sample, x), weight) in samples
                .iter_mut()
                .zip(&padded[frame * HOP..])
                .zip(&self.window)
            {
                *sample = x * weight;
            }
            self.forward
                .process(&mut samples, &mut spectrum)
                .expect("the plan's own lengths");
            for (bin, value) in spectrum[..self.bins].iter().enumerate().skip(FIRST_BIN) {
                real[bin * self.frames + frame] = value.re;
                imaginary[bin * self.frames + frame] = value.im;
            }
        }
        spectrogram
    }

    /// Returns one channel of a chunk, with nothing above the spectrogram's bins.
    pub fn synthesise(&self, spectrogram: &[f32]) -> Vec<f32> {
        let size = self.window.len();
        let (real, imaginary) = spectrogram.split_at(self.bins * self.frames);
        let mut sum = vec![0.0; self.scales.len() + size];
        let mut samples = self.inverse.make_output_vec();
        let mut spectrum = self.inverse.make_input_vec();
        for frame in 0..self.frames {
            spectrum.fill(Complex32::ZERO);
            for (bin, value) in spectrum[..self.bins].iter_mut().enumerate() {
                let place = bin * self.frames + frame;
                *value = Complex32::new(real[place], imaginary[place]);
            }
            spectrum[0].im = 0.0;
            spectrum[size / 2].im = 0.0;
            self.inverse
                .process(&mut spectrum, &mut samples)
                .expect("real ends, and the plan's own lengths");
            for ((sum, sample), weight) in sum[frame * HOP..]
                .iter_mut()
                .zip(&samples)
                .zip(&self.window)
            {
                *sum += sample * weight;
            }
        }
        sum[size / 2..]
            .iter()
            .zip(&self.scales)
            .map(|(sum, scale)| sum * scale)
            .collect()
    }
}
