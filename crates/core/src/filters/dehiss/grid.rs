//! The sizes and the bands at one sample rate. Its twin is training/hiss/spectra.py.

use std::array::from_fn;
use std::ops::Range;

use multiversion::multiversion;

use crate::signal::math::{self, LANES};

/// Every size is a multiple of one sample of the low band. These count in such samples.
pub const LONG_HOP: usize = 128;
pub const SHORT_HOP: usize = 16;
/// The low band has hum and rumble. Its rate is the lowest that is at least this.
const LOWEST_LOW_RATE: u32 = 2_700;
const TRAINED_RATE: f32 = 44_100.0;
/// Nobody hears what lies higher, so it is left alone.
const HIGHEST_HZ: f32 = 24_000.0;

pub const BANDS: usize = 32;
/// Bands are evenly spaced well below the knee, and logarithmically above it.
const LOWEST_HZ: f32 = 30.0;
const KNEE_HZ: f32 = 250.0;
const TOP_HZ: f32 = 21_000.0;

/// A value for each band. A level is the natural logarithm of a power.
pub type Bands = [f32; BANDS];

#[derive(Clone, Copy)]
pub struct Grid {
    pub rate: u32,
    /// The frames in one sample of the low band.
    pub factor: usize,
}

impl Grid {
    pub fn new(rate: u32) -> Self {
        let transforms_quickly = |factor: &u32| 30_u64.pow(9).is_multiple_of((*factor).into());
        let factor = (1..=rate / LOWEST_LOW_RATE).rfind(transforms_quickly);
        Self {
            rate,
            factor: factor.unwrap_or(1) as usize,
        }
    }

    pub fn low_rate(self) -> f32 {
        self.rate as f32 / self.factor as f32
    }

    /// Describes the transform that has this hop, in samples of the low band.
    pub fn bins(self, hop: usize) -> Bins {
        let hop = hop * self.factor;
        let spacing = self.rate as f32 / (2 * hop) as f32;
        let audible = (HIGHEST_HZ / spacing / LANES as f32).round() as usize * LANES;
        let count = hop.min(audible);
        let first_at = |position: f32| ((hertz_at(position) / spacing).ceil() as usize).min(count);
        let between = |from: f32| first_at(from)..first_at(from + 1.0);
        Bins {
            hop,
            spacing,
            power_scale: 2.0 * TRAINED_RATE / spacing,
            in_band: from_fn(|band| between(band as f32)),
            after_middle: from_fn(|band| between(band as f32 + 0.5)),
            progress: (0..count)
                .map(|bin| (position_of(bin as f32 * spacing) - 0.5).rem_euclid(1.0))
                .collect(),
        }
    }
}

fn bands_per_neper() -> f32 {
    BANDS as f32 / ((TOP_HZ + KNEE_HZ) / (LOWEST_HZ + KNEE_HZ)).ln()
}

fn position_of(hertz: f32) -> f32 {
    bands_per_neper() * ((hertz + KNEE_HZ) / (LOWEST_HZ + KNEE_HZ)).ln()
}

fn hertz_at(position: f32) -> f32 {
    (LOWEST_HZ + KNEE_HZ) * (position / bands_per_neper()).exp() - KNEE_HZ
}

/// Returns the share of white noise's power that each band has.
pub fn band_widths() -> Bands {
    from_fn(|band| (hertz_at(band as f32 + 1.0) - hertz_at(band as f32)) / (TRAINED_RATE / 2.0))
}

/// The bins of one transform that are filtered.
pub struct Bins {
    /// In frames; a window is twice as long.
    pub hop: usize,
    /// In hertz.
    pub spacing: f32,
    /// With this factor, white noise at 44.1 kHz has its variance in each bin.
    pub power_scale: f32,
    pub in_band: [Range<usize>; BANDS],
    /// The bins from each band's middle to the next one's, and how far along each bin lies.
    after_middle: [Range<usize>; BANDS],
    progress: Vec<f32>,
}

impl Bins {
    /// Returns their number, which is a multiple of [`LANES`].
    pub fn count(&self) -> usize {
        self.progress.len()
    }

    /// Writes the factor that turns each bin's power into its ratio to the noise.
    pub fn snr_scales(&self, noise: &Bands, scales: &mut [f32]) {
        let offset = self.power_scale.ln();
        scales.fill(offset - noise[BANDS - 1]);
        scales[..self.after_middle[0].start].fill(offset - noise[0]);
        for (bins, [below, above]) in self.after_middle.iter().zip(noise.array_windows()) {
            for (scale, progress) in scales[bins.clone()]
                .iter_mut()
                .zip(&self.progress[bins.clone()])
            {
                *scale = offset - below - progress * (above - below);
            }
        }
        exponentiate(scales);
    }
}

#[multiversion(targets = "simd")]
fn exponentiate(values: &mut [f32]) {
    // Squaring doubles the range of `exp`.
    for value in values {
        *value = math::exp(0.5 * *value).powi(2);
    }
}
