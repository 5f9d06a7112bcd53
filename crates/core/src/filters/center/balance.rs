//! Follows a level imbalance between left and right.
//!
//! A source that has a bin to itself is in phase in both channels, at its own level ratio. So each source makes
//! a peak in a histogram of those ratios, and the centre is the peak nearest to even, however loud the others are.

use multiversion::multiversion;

use crate::dsp::math;
use crate::dsp::stft::Complex;

const CELL_DB: f32 = 0.25;
/// Cells on each side of even. A source more than 6 dB to one side was put there.
const REACH: usize = 26;
const CELLS: usize = 2 * REACH + 1;
const HIGHEST_HZ: f32 = 6_000.0;
/// The tangent of the largest phase difference that counts as none.
const IN_PHASE: f32 = 0.03;
const MEMORY_SECONDS: f32 = 10.0;
const GLIDE_SECONDS: f32 = 0.2;
/// A peak holds this share of all that was heard, this share of the highest peak, and this many times its foot.
const SHARE_OF_ALL: f32 = 0.004;
const SHARE_OF_HIGHEST: f32 = 0.05;
const PROMINENCE: f32 = 3.0;
/// Ratios are averaged over too few bins, at first, to believe less than this.
const DEAD_BAND_DB: f32 = 0.25;

pub struct Balance {
    hop_seconds: f32,
    weights: Vec<f32>,
    places: Vec<f32>,
    /// For each cell: the weight in it, and the weighted sum of its places.
    histogram: [[f32; 2]; CELLS],
    heard: f32,
    /// Right over left, in decibels.
    target: f32,
    now: f32,
}

impl Balance {
    pub fn new(bin_hz: f32, hop_seconds: f32) -> Self {
        let room = vec![0.0; (HIGHEST_HZ / bin_hz) as usize];
        Self {
            hop_seconds,
            weights: room.clone(),
            places: room,
            histogram: [[0.0; 2]; CELLS],
            heard: 0.0,
            target: 0.0,
            now: 0.0,
        }
    }

    /// Returns the centre's gains in left and right. They are exactly 1 if the pair is even, or if not `enabled`.
    pub fn follow(&mut self, pair: &[Vec<Complex>; 2], enabled: bool) -> [f32; 2] {
        if enabled {
            self.count(pair);
            self.target = self.nearest_peak().unwrap_or(self.target);
        }
        let target = if enabled && self.target.abs() > DEAD_BAND_DB { self.target } else { 0.0 };
        let step = (target - self.now) * (self.hop_seconds / GLIDE_SECONDS).min(1.0);
        self.now = if step.abs() < 1e-5 { target } else { self.now + step };
        [-1.0, 1.0].map(|side| 10_f32.powf(side * self.now / 40.0))
    }

    fn count(&mut self, pair: &[Vec<Complex>; 2]) {
        let total = rate_bins(&pair[0], &pair[1], &mut self.weights, &mut self.places);
        if total < 1e-2 {
            return;
        }
        let kept = (-self.hop_seconds / MEMORY_SECONDS).exp();
        self.heard = self.heard * kept + 1.0;
        for cell in &mut self.histogram {
            *cell = if cell[0] < 1e-12 { [0.0; 2] } else { cell.map(|value| value * kept) };
        }
        for (&weight, &place) in self.weights.iter().zip(&self.places).filter(|(_, place)| place.abs() < REACH as f32) {
            let cell = &mut self.histogram[(place + REACH as f32 + 0.5) as usize];
            *cell = [cell[0] + weight / total, cell[1] + weight / total * place];
        }
    }

    fn nearest_peak(&self) -> Option<f32> {
        let around = |cell: usize, part: usize| {
            self.histogram[cell.clamp(1, CELLS - 2) - 1..][..3].iter().map(|cell| cell[part]).sum::<f32>()
        };
        let masses: [f32; CELLS] = std::array::from_fn(|cell| around(cell, 0));
        // Until a few seconds have been heard, chance alone makes peaks.
        let least = (SHARE_OF_ALL * (self.heard + 2.0 / self.hop_seconds)).max(SHARE_OF_HIGHEST * math::peak(&masses));
        let is_peak = |&cell: &usize| {
            let near = &masses[cell.saturating_sub(2)..CELLS.min(cell + 3)];
            let foot = (masses[cell.saturating_sub(5)] + masses[(cell + 5).min(CELLS - 1)]) / 2.0;
            masses[cell] > least.max(PROMINENCE * foot) && masses[cell] >= math::peak(near)
        };
        let cell = (0..CELLS).filter(is_peak).min_by_key(|cell| cell.abs_diff(REACH))?;
        Some(around(cell, 1) / masses[cell] * CELL_DB)
    }

    pub fn reset(&mut self) {
        (self.histogram, self.heard, self.target, self.now) = ([[0.0; 2]; CELLS], 0.0, 0.0, 0.0);
    }
}

/// Each bin's weight, and its level ratio in cells: out of range if it is not in phase. Returns the sum of weights.
#[multiversion(targets = "simd")]
fn rate_bins(left: &[Complex], right: &[Complex], weights: &mut [f32], places: &mut [f32]) -> f32 {
    const CELLS_PER_NEPER: f32 = 10.0 / std::f32::consts::LN_10 / CELL_DB;
    for (((left, right), weight), place) in left.iter().zip(right).zip(weights.iter_mut()).zip(places) {
        let (cross, powers) = (left * right.conj(), [left.norm_sqr() + 1e-20, right.norm_sqr() + 1e-20]);
        *weight = (powers[0] + powers[1]).sqrt().sqrt();
        *place = if cross.im.abs() < IN_PHASE * cross.re {
            CELLS_PER_NEPER * math::ln(powers[1] / powers[0])
        } else {
            f32::MAX
        };
    }
    math::sum(weights)
}
