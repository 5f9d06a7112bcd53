//! Where whitened audio stands out, and how often it has lately.

use multiversion::multiversion;

use super::lines::MEMORY_BLOCKS;
use crate::signal::math;

/// A peak has to exceed this many standard deviations, which the sensitivity moves by up to the
/// second number.
const THRESHOLD: f32 = 3.8;
const THRESHOLD_RANGE: f32 = 0.75;

/// One over the standard deviation, which peaks hardly change when it is taken from the mean size.
#[inline(always)]
pub fn inverse_spread(view: &[f32]) -> f32 {
    const DEVIATION_PER_MEAN_SIZE: f32 = 1.253;
    view.len() as f32
        / (DEVIATION_PER_MEAN_SIZE * math::reduce(view, view, |x, _| x.abs(), |a, b| a + b) + 1e-12)
}

/// Scales both views to unit spread, and gives each sample's height over the threshold, as a ratio.
#[multiversion(targets = "simd")]
pub fn measure(views: [&mut [f32]; 2], boldness: f32, heights: &mut [f32]) -> [f32; 2] {
    let [sharp, dull] = views;
    let scales = [inverse_spread(sharp), inverse_spread(dull)];
    let inverse_threshold = 1.0 / (THRESHOLD - boldness * THRESHOLD_RANGE);
    for ((height, sharp), dull) in heights.iter_mut().zip(sharp).zip(dull) {
        *sharp *= scales[0];
        *dull *= scales[1];
        *height = math::max(sharp.abs(), dull.abs()) * inverse_threshold;
    }
    scales
}

/// The highest sample within `reach` of the first that is over the threshold, which has to lie in
/// `range`.
pub fn next(heights: &[f32], range: std::ops::Range<usize>, reach: usize) -> Option<usize> {
    let first = range.start + math::first_above(heights.get(range)?, 1.0)?;
    (first..first + reach).reduce(|best, at| {
        if heights[at] > heights[best] {
            at
        } else {
            best
        }
    })
}

/// Crackle goes on steadily, and the peaks of spiky music come and go with its level.
#[derive(Clone, Copy, Default)]
pub struct Density {
    /// Peaks in a block, on average: all of them, those of twice the threshold, and all in the last
    /// few blocks.
    pub rates: [f32; 3],
    /// The logarithm of the block's unpredictable part, against its mean.
    pub loudness: f32,
    mean_log_scale: f32,
    blocks: f32,
}

impl Density {
    const FEW_BLOCKS: f32 = 6.0;

    fn steps(&self) -> [f32; 3] {
        [
            self.blocks,
            self.blocks,
            math::min(self.blocks, Self::FEW_BLOCKS),
        ]
        .map(f32::recip)
    }

    /// The sharp view's scale rises with the music's level.
    pub fn start_block(&mut self, sharp_scale: f32) {
        self.blocks = math::min(self.blocks + 1.0, MEMORY_BLOCKS);
        let steps = self.steps();
        let log_scale = math::ln(sharp_scale);
        self.rates = std::array::from_fn(|i| math::approach(self.rates[i], 0.0, steps[i]));
        self.mean_log_scale = math::approach(self.mean_log_scale, log_scale, steps[0]);
        self.loudness = (log_scale - self.mean_log_scale).clamp(-4.0, 4.0);
    }

    /// Adds a peak that stands this far out.
    pub fn count(&mut self, height: f32) {
        let steps = self.steps();
        let counts = [true, height > 2.0, true];
        self.rates = std::array::from_fn(|i| self.rates[i] + f32::from(counts[i]) * steps[i]);
    }
}
