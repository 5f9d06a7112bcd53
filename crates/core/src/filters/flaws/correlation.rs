//! Generalised cross-correlation with the phase transform (Knapp and Carter, 1976).
//!
//! Good stereo has a peak at no lag, made by whatever is in the middle. A flaw moves that peak or
//! turns it over.

use std::array::from_fn;
use std::f32::consts::TAU;

use multiversion::multiversion;

use crate::signal::fft::RealFft;
use crate::signal::math::LANES;
use crate::signal::stft::{Complex, Spectrum};
use crate::signal::{aligned, math};

const HIGHEST_HZ: f32 = 6_000.0;
/// The correlation has this many points over the length of a frame: four to a period of the highest
/// frequency.
const LAGS: usize = 2_048;
const SHORT_MEMORY_SECONDS: f32 = 0.7;
const LONG_MEMORY_SECONDS: f32 = 3.0;
/// Bins with less than this share of a frame's power count for less, so that a lone tone proves
/// nothing.
const FAINT_SHARE: f32 = 1e-6;
/// A bin is centred if its channels are this alike, which leaves a difference of -20 dB.
const CENTRED_SIMILARITY: f32 = 0.98;
/// These are the tangents of the angles within which a phase is on a line, or near it.
const ON_LINE: f32 = 0.06;
const NEAR_LINE: f32 = 0.376;
/// The lowest bins, up to about 90 Hz, are alike whatever the lag.
const RUMBLE_BINS: usize = 8;

/// A peak of the correlation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Peak {
    /// The delay of the right channel in frames, which is negative if the left one is late.
    pub right_lag: f32,
    pub is_inverted: bool,
    /// A height of 1 means that every bin agrees.
    pub height: f32,
}

/// What the newest frame says about a peak. Each field is a mean over the bins.
#[derive(Default)]
pub struct Evidence {
    /// The frame's own correlation at the peak.
    pub support: f32,
    /// How much of the frame's phase repeats from earlier frames, along the peak's line and across
    /// it. A room bends the phase differently at each frequency, and a wire does not.
    pub lasting_in_phase: f32,
    pub lasting_quadrature: f32,
    /// The shares of the bins whose phase lies on the peak's line, and near it. A source in the
    /// middle of a flawed pair is exactly on it.
    pub on_line: f32,
    pub near_line: f32,
    /// The share of the bins, and of their amplitude, that are centred where the flaw would not let
    /// them be.
    pub centred_bins: f32,
    pub centred_amplitude: f32,
}

/// The running correlation of a pair.
pub struct Correlation {
    frame_size: usize,
    bins: usize,
    /// The share of each running sum that one frame keeps: the short one's, and the long one's.
    decays: [f32; 2],
    /// Each bin's phase difference in the newest frame, as a vector of length 1 or less.
    newest: Spectrum,
    /// Running sums of those, with the sums of their weights. The long one lacks the newest frame.
    recent: Spectrum,
    earlier: Spectrum,
    weights: [f32; 2],
    inverse: RealFft,
    flat_window: Vec<f32>,
    values: Vec<f32>,
}

impl Correlation {
    /// It will be given spectra of `frame_size` samples, `interval` seconds apart.
    pub fn new(rate: u32, frame_size: usize, interval: f32) -> Self {
        let highest_bin = (HIGHEST_HZ * frame_size as f32 / rate as f32) as usize;
        Self {
            frame_size,
            bins: highest_bin.min(frame_size / 2).min(LAGS / 2) / LANES * LANES,
            decays: [SHORT_MEMORY_SECONDS, LONG_MEMORY_SECONDS]
                .map(|memory| (-interval / memory).exp()),
            newest: aligned(LAGS / 2 + 1),
            recent: aligned(LAGS / 2 + 1),
            earlier: aligned(LAGS / 2 + 1),
            weights: [0.0; 2],
            inverse: RealFft::new(LAGS),
            flat_window: vec![1.0; LAGS],
            values: vec![0.0; LAGS],
        }
    }

    /// Adds a frame, whose channels have these mean powers.
    pub fn push(&mut self, [left, right]: &[Spectrum; 2], powers: [f32; 2]) {
        let [short, long] = self.decays;
        let floor = FAINT_SHARE * (powers[0] * powers[1]).sqrt() + 1e-18;
        let bins = 1..self.bins;
        accumulate(&mut self.earlier[bins.clone()], &self.newest[1..], long);
        phase_differences(
            &mut self.newest[bins.clone()],
            &left[1..],
            &right[1..],
            floor,
        );
        accumulate(&mut self.recent[bins], &self.newest[1..], short);
        self.weights = [self.weights[0] * short + 1.0, self.weights[1] * long + 1.0];
        self.values.fill(0.0);
        self.inverse
            .add_inverse(&self.recent, &self.flat_window, &mut self.values);
    }

    fn scale(&self) -> f32 {
        1.0 / (self.weights[0] * self.bins as f32)
    }

    /// Returns the correlation at no lag.
    pub fn at_no_lag(&self) -> f32 {
        self.values[0] * self.scale() / 2.0
    }

    /// Finds the highest peak between two lags, in frames, unless it is lower than `lowest`.
    pub fn highest_peak(&self, shortest: f32, longest: f32, lowest: f32) -> Option<Peak> {
        let frames_per_step = self.frame_size as f32 / LAGS as f32;
        let [first, last] = [shortest, longest].map(|lag| (lag / frames_per_step) as usize);
        let sides = [first..=last, LAGS - last..=LAGS - first.max(1)];
        let [later, earlier] = sides.clone().map(|steps| math::peak(&self.values[steps]));
        let height = later.max(earlier);
        if height * self.scale() / 2.0 < lowest {
            return None;
        }
        let step = sides
            .into_iter()
            .flatten()
            .find(|&step| self.values[step].abs() == height)?;
        let sign = self.values[step].signum();
        let mut lag = (step as f32 - if step > last { LAGS as f32 } else { 0.0 }) * frames_per_step;

        // Two steps of Newton's method find the top between the points.
        let mut height = 0.0;
        for _ in 0..2 {
            let [value, slope, curvature] =
                correlation_at(&self.recent[..self.bins], TAU / self.frame_size as f32, lag)
                    .map(|x| sign * x);
            height = value * self.scale();
            if curvature > 0.0 {
                lag -= (slope / curvature).clamp(-frames_per_step, frames_per_step);
            }
        }
        Some(Peak {
            right_lag: lag.clamp(-longest, longest),
            is_inverted: sign < 0.0,
            height,
        })
    }

    /// Weighs the newest frame, whose spectra these are, against a peak.
    pub fn evidence(&self, [left, right]: &[Spectrum; 2], peak: Peak) -> Evidence {
        let turn_radians = TAU * peak.right_lag / self.frame_size as f32;
        let turn = Complex::cis(turn_radians);
        let mut rotation = Complex::from(if peak.is_inverted { -1.0 } else { 1.0 });
        let mut sums = Evidence::default();
        let mut total_amplitude = f32::MIN_POSITIVE;
        for bin in 0..self.bins {
            let (newest, earlier) = (self.newest[bin] * rotation, self.earlier[bin] * rotation);
            sums.support += newest.re;
            sums.lasting_in_phase += newest.re * earlier.re;
            sums.lasting_quadrature += newest.im * earlier.im;
            if bin >= RUMBLE_BINS {
                let power = left[bin].norm_sqr() + right[bin].norm_sqr();
                let is_centred =
                    2.0 * (right[bin] * left[bin].conj()).re > CENTRED_SIMILARITY * power;
                // Where the flaw turns the phase by less than 60 degrees, it looks like a centre.
                if is_centred && rotation.re < 0.5 {
                    sums.centred_bins += 1.0;
                    sums.centred_amplitude += power.sqrt();
                }
                total_amplitude += power.sqrt();
                let is_balanced =
                    4.0 * left[bin].norm_sqr() * right[bin].norm_sqr() > 0.8 * power * power;
                // Where the flaw hardly turns the phase, any two microphones agree.
                if is_balanced && (peak.is_inverted || turn_radians.abs() * bin as f32 > 0.5) {
                    sums.on_line += f32::from(newest.im.abs() < ON_LINE * newest.re);
                    sums.near_line += f32::from(newest.im.abs() < NEAR_LINE * newest.re);
                }
            }
            rotation *= turn;
        }
        let bins = self.bins as f32;
        Evidence {
            support: sums.support / bins,
            lasting_in_phase: sums.lasting_in_phase / (bins * self.weights[1]),
            lasting_quadrature: sums.lasting_quadrature / (bins * self.weights[1]),
            on_line: sums.on_line / bins,
            near_line: sums.near_line / bins,
            centred_bins: sums.centred_bins / bins,
            centred_amplitude: sums.centred_amplitude / total_amplitude,
        }
    }

    /// Forgets all audio.
    pub fn reset(&mut self) {
        for sums in [&mut self.newest, &mut self.recent, &mut self.earlier] {
            sums.fill(Complex::ZERO);
        }
        self.weights = [0.0; 2];
    }
}

/// Writes each bin's phase of right against left, as a vector that is shorter than 1 if its power
/// is below `floor`.
#[multiversion(targets = "simd")]
fn phase_differences(phases: &mut [Complex], left: &[Complex], right: &[Complex], floor: f32) {
    for ((phase, left), right) in phases.iter_mut().zip(left).zip(right) {
        let cross = right * left.conj();
        *phase = cross * (1.0 / (cross.norm_sqr().sqrt() + floor));
    }
}

#[multiversion(targets = "simd")]
fn accumulate(sums: &mut [Complex], phases: &[Complex], decay: f32) {
    // This keeps a sum that only decays from becoming denormal.
    const TRACE: Complex = Complex::new(1e-15, 1e-15);
    for (sum, phase) in sums.iter_mut().zip(phases) {
        *sum = *sum * decay + phase + TRACE;
    }
}

/// Returns the correlation at any lag, and the negatives of its first two derivatives.
#[multiversion(targets = "simd")]
fn correlation_at(phases: &[Complex], radians_per_bin: f32, lag: f32) -> [f32; 3] {
    // Each lane turns by itself, so that no bin waits for the one before it.
    let mut radians: [f32; LANES] = from_fn(|bin| radians_per_bin * bin as f32);
    let mut cosines = radians.map(|radians| (radians * lag).cos());
    let mut sines = radians.map(|radians| (radians * lag).sin());
    let stride = radians_per_bin * LANES as f32;
    let turn = Complex::cis(stride * lag);
    let mut sums = [[0.0; LANES]; 3];
    for phases in phases.as_chunks::<LANES>().0 {
        for lane in 0..LANES {
            let rotation = Complex::new(cosines[lane], sines[lane]);
            let aligned = phases[lane] * rotation;
            sums[0][lane] += aligned.re;
            sums[1][lane] += radians[lane] * aligned.im;
            sums[2][lane] += radians[lane] * radians[lane] * aligned.re;
            let next = rotation * turn;
            cosines[lane] = next.re;
            sines[lane] = next.im;
            radians[lane] += stride;
        }
    }
    sums.map(|lanes| lanes.iter().sum())
}
