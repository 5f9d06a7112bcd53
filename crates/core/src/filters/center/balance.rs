//! Follows a level imbalance between left and right.
//!
//! A source that has a bin to itself is in phase in both channels, at its own level ratio. So each
//! source makes a peak in a histogram of those ratios, and the centre is the peak nearest to even,
//! however loud the others are.

use multiversion::multiversion;

use crate::signal::math;
use crate::signal::stft::{Complex, Spectrum};

const BUCKET_DB: f32 = 0.25;
/// Buckets on each side of even. A source more than 6 dB to one side was put there.
const REACH: usize = 26;
const BUCKETS: usize = 2 * REACH + 1;
const HIGHEST_HZ: f32 = 6_000.0;
/// The tangent of the largest phase difference that counts as none.
const IN_PHASE: f32 = 0.03;
const MEMORY_SECONDS: f32 = 10.0;
const GLIDE_SECONDS: f32 = 0.2;
/// A peak holds this share of all that was counted, this share of the highest peak, and this many
/// times its foot.
const SHARE_OF_ALL: f32 = 0.004;
const SHARE_OF_HIGHEST: f32 = 0.05;
const PROMINENCE: f32 = 3.0;
/// Ratios are averaged over too few bins, at first, to believe less than this.
const DEAD_BAND_DB: f32 = 0.25;

#[derive(Clone, Copy, Default)]
struct Bucket {
    weight: f32,
    weighted_ratios: f32,
}

pub struct Balance {
    hop_seconds: f32,
    weights: Vec<f32>,
    ratios: Vec<f32>,
    histogram: [Bucket; BUCKETS],
    frames_counted: f32,
    /// Right over left, in decibels.
    target: f32,
    imbalance: f32,
}

impl Balance {
    /// `bin_hz` is the spacing of the spectrum's bins.
    pub fn new(bin_hz: f32, hop_seconds: f32) -> Self {
        let room = vec![0.0; (HIGHEST_HZ / bin_hz) as usize];
        Self {
            hop_seconds,
            weights: room.clone(),
            ratios: room,
            histogram: [Bucket::default(); BUCKETS],
            frames_counted: 0.0,
            target: 0.0,
            imbalance: 0.0,
        }
    }

    /// Returns the centre's gains in left and right. They are exactly 1 if the pair is even, or if
    /// not `enabled`.
    pub fn follow(&mut self, pair: &[Spectrum; 2], enabled: bool) -> [f32; 2] {
        if enabled {
            self.count(pair);
            self.target = self.nearest_peak().unwrap_or(self.target);
        }
        let target = if enabled && self.target.abs() > DEAD_BAND_DB {
            self.target
        } else {
            0.0
        };
        let step = (target - self.imbalance) * (self.hop_seconds / GLIDE_SECONDS).min(1.0);
        self.imbalance = if step.abs() < 1e-5 {
            target
        } else {
            self.imbalance + step
        };
        [-1.0, 1.0].map(|side| 10_f32.powf(side * self.imbalance / 40.0))
    }

    fn count(&mut self, pair: &[Spectrum; 2]) {
        let total = level_ratios(&pair[0], &pair[1], &mut self.weights, &mut self.ratios);
        if total < 1e-2 {
            return;
        }
        let kept = (-self.hop_seconds / MEMORY_SECONDS).exp();
        self.frames_counted = self.frames_counted * kept + 1.0;
        for bucket in &mut self.histogram {
            let kept = if bucket.weight < 1e-12 { 0.0 } else { kept };
            bucket.weight *= kept;
            bucket.weighted_ratios *= kept;
        }
        // Few bins count, and no branch could foresee which, so they are moved to the front first.
        let mut counted = 0;
        for bin in 0..self.ratios.len() {
            let ratio = self.ratios[bin];
            (self.ratios[counted], self.weights[counted]) = (ratio, self.weights[bin]);
            counted += usize::from(ratio.abs() < REACH as f32);
        }
        for (&weight, &ratio) in self.weights.iter().zip(&self.ratios[..counted]) {
            let bucket = &mut self.histogram[(ratio + REACH as f32 + 0.5) as usize];
            bucket.weight += weight / total;
            bucket.weighted_ratios += weight / total * ratio;
        }
    }

    fn nearest_peak(&self) -> Option<f32> {
        let around = |bucket: usize| self.histogram[bucket.clamp(1, BUCKETS - 2) - 1..][..3].iter();
        let masses: [f32; BUCKETS] =
            std::array::from_fn(|bucket| around(bucket).map(|near| near.weight).sum());
        // Until a few seconds have been counted, chance alone makes peaks.
        let least = (SHARE_OF_ALL * (self.frames_counted + 2.0 / self.hop_seconds))
            .max(SHARE_OF_HIGHEST * math::peak(&masses));
        let is_peak = |&bucket: &usize| {
            let near = &masses[bucket.saturating_sub(2)..BUCKETS.min(bucket + 3)];
            let foot =
                (masses[bucket.saturating_sub(5)] + masses[(bucket + 5).min(BUCKETS - 1)]) / 2.0;
            masses[bucket] > least.max(PROMINENCE * foot) && masses[bucket] >= math::peak(near)
        };
        let bucket = (0..BUCKETS)
            .filter(is_peak)
            .min_by_key(|bucket| bucket.abs_diff(REACH))?;
        let weighted_ratios: f32 = around(bucket).map(|near| near.weighted_ratios).sum();
        Some(weighted_ratios / masses[bucket] * BUCKET_DB)
    }

    /// Forgets the imbalance.
    pub fn reset(&mut self) {
        self.histogram = [Bucket::default(); BUCKETS];
        self.frames_counted = 0.0;
        self.target = 0.0;
        self.imbalance = 0.0;
    }
}

/// Each bin's weight, and its level ratio in buckets: out of range if it is not in phase. Returns
/// the sum of weights.
#[multiversion(targets = "simd")]
fn level_ratios(
    left: &[Complex],
    right: &[Complex],
    weights: &mut [f32],
    ratios: &mut [f32],
) -> f32 {
    const BUCKETS_PER_NEPER: f32 = 10.0 / std::f32::consts::LN_10 / BUCKET_DB;
    for (((left, right), weight), ratio) in
        left.iter().zip(right).zip(weights.iter_mut()).zip(ratios)
    {
        let cross = left * right.conj();
        let powers = [left.norm_sqr() + 1e-20, right.norm_sqr() + 1e-20];
        *weight = (powers[0] + powers[1]).sqrt().sqrt();
        *ratio = if cross.im.abs() < IN_PHASE * cross.re {
            BUCKETS_PER_NEPER * math::ln(powers[1] / powers[0])
        } else {
            f32::MAX
        };
    }
    math::sum(weights)
}
