//! Changes the rate of a whole chunk through its spectrum.
//!
//! The way there and the way back then have exactly inverse ratios and no delay, at any rate. The
//! FFT joins a chunk's ends to each other, which disturbs only the margins that are trimmed anyway.

use std::f32::consts::FRAC_PI_2;

use realfft::RealFftPlanner;
use realfft::num_complex::Complex32;

/// This share of the band, at its top, fades out. A sharp edge would ring far beyond the margins.
const TRANSITION: f32 = 0.01;

/// Returns the same sound in `length` samples.
pub fn resampled(mut samples: Vec<f32>, length: usize) -> Vec<f32> {
    if samples.len() == length {
        return samples;
    }
    let mut planner = RealFftPlanner::new();
    let forward = planner.plan_fft_forward(samples.len());
    let mut spectrum = forward.make_output_vec();
    forward
        .process(&mut samples, &mut spectrum)
        .expect("the plan's own lengths");

    let top = samples.len().min(length) / 2;
    spectrum.truncate(top);
    for (bin, value) in spectrum.iter_mut().enumerate() {
        let distance = (top - bin) as f32 / (TRANSITION * top as f32);
        *value *= (FRAC_PI_2 * distance.min(1.0)).sin().powi(2) / samples.len() as f32;
    }
    spectrum.resize(length / 2 + 1, Complex32::ZERO);
    spectrum[0].im = 0.0;

    let mut result = vec![0.0; length];
    planner
        .plan_fft_inverse(length)
        .process(&mut spectrum, &mut result)
        .expect("real ends, and the plan's own lengths");
    result
}
