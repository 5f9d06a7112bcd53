//! Changes of rate by a whole factor, through a linear-phase low-pass filter.

use std::f64::consts::PI;

use multiversion::multiversion;

use super::delay_line::DelayLine;
use super::math;

/// A windowed sinc of `2 * reach` taps, with a gain of 1 and its peak at `reach`.
///
/// `cutoff` is in cycles per sample. The window is a sine to this power: a higher one leaks less,
/// and has a wider transition.
pub fn low_pass(reach: usize, cutoff: f64, window_power: i32) -> Vec<f32> {
    let tap = |index: usize| {
        let angle = 2.0 * PI * cutoff * (index as f64 - reach as f64);
        let sinc = if index == reach {
            1.0
        } else {
            angle.sin() / angle
        };
        sinc * (PI * index as f64 / (2 * reach) as f64)
            .sin()
            .powi(window_power)
    };
    let sum: f64 = (0..2 * reach).map(tap).sum();
    (0..2 * reach)
        .map(|index| (tap(index) / sum) as f32)
        .collect()
}

/// Output `n` stands for the input at `factor * (n + 1) - reach`.
pub struct Decimator {
    kernel: Vec<f32>,
    factor: usize,
    input: DelayLine,
}

impl Decimator {
    /// Each call then takes `block` samples, a multiple of `factor`.
    pub fn new(kernel: Vec<f32>, factor: usize, block: usize) -> Self {
        Self {
            input: DelayLine::new(kernel.len() + block - factor),
            kernel,
            factor,
        }
    }

    pub fn process(&mut self, input: &[f32], output: &mut [f32]) {
        self.input.push(input);
        decimate(self.input.values(), &self.kernel, self.factor, output);
    }

    pub fn clear(&mut self) {
        self.input.clear();
    }
}

#[multiversion(targets = "simd")]
fn decimate(input: &[f32], kernel: &[f32], factor: usize, output: &mut [f32]) {
    for (index, output) in output.iter_mut().enumerate() {
        *output = math::dot(kernel, &input[index * factor..]);
    }
}

/// Input `n` peaks in the output at `factor * n + reach`.
pub struct Interpolator {
    kernel: Vec<f32>,
    factor: usize,
    sum: DelayLine,
}

impl Interpolator {
    /// Each call then gives `block` samples, a multiple of `factor`.
    pub fn new(kernel: Vec<f32>, factor: usize, block: usize) -> Self {
        Self {
            sum: DelayLine::new(kernel.len() + block),
            kernel,
            factor,
        }
    }

    /// Adds the result to `output`.
    pub fn add(&mut self, input: &[f32], output: &mut [f32]) {
        interpolate(input, &self.kernel, self.factor, self.sum.values_mut());
        math::add_scaled(output, self.sum.values(), self.factor as f32);
        self.sum.advance(output.len()).fill(0.0);
    }

    pub fn clear(&mut self) {
        self.sum.clear();
    }
}

#[multiversion(targets = "simd")]
fn interpolate(input: &[f32], kernel: &[f32], factor: usize, sum: &mut [f32]) {
    for (index, &x) in input.iter().enumerate().filter(|(_, x)| **x != 0.0) {
        for (sum, tap) in sum[index * factor..].iter_mut().zip(kernel) {
            *sum += x * tap;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_low_tone_comes_back_delayed_by_both_filters() {
        let (factor, reach, block) = (5, 40, 100);
        let kernel = low_pass(reach, 0.1, 4);
        let mut decimator = Decimator::new(kernel.clone(), factor, block);
        let mut interpolator = Interpolator::new(kernel, factor, block);
        let input: Vec<f32> = (0..1000).map(|i| (0.2 * i as f32).sin()).collect();
        let mut output = vec![0.0; 1000];
        for (input, output) in input.chunks(block).zip(output.chunks_mut(block)) {
            let mut low = [0.0; 20];
            decimator.process(input, &mut low);
            interpolator.add(&low, output);
        }
        let delay = 2 * reach - factor;
        assert_close(&output[200..], &input[200 - delay..1000 - delay], 1e-3);
    }
}
