//! Describes a peak to the estimator's network. Nothing depends on the level or on the polarity.

use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use fearless_simd_macros::simd;

use super::lines::Lines;
use super::peaks::Density;
use crate::filters::declick::feature_writer::FeatureWriter;
use crate::filters::declick::predictor::TAPS;
use crate::filters::declick::wear::Wear;
use crate::signal::math;

/// The views are described this far beyond the repair, on each side.
pub const MARGIN: usize = 8;
/// The audio's level is described in this many cells, half of them before the peak.
pub const CELLS: usize = 16;
pub const COLOURS: usize = 8;
const SCALARS: usize = 12;

/// The number of features for repairs of this length.
pub const fn count(rows: usize) -> usize {
    2 * (rows + 2 * MARGIN) + 2 * rows + 2 * CELLS + COLOURS + SCALARS
}

/// The music in one block, as a Gaussian process.
pub struct Music {
    /// A row of its precision matrix, from the diagonal on.
    pub precision: [f32; TAPS],
    /// The logarithm of that row's spectrum, against its mean.
    pub colours: [f32; COLOURS],
}

pub struct Peak<'a> {
    pub lines: &'a Lines,
    /// Where the repair would start in the lines, and how far into it the peak is.
    pub start: usize,
    pub lead: usize,
    /// The audio times the precision matrix, and a duller whitening. Both have unit spread, and
    /// begin `MARGIN` before the start.
    pub sharp: &'a [f32],
    pub dull: &'a [f32],
    /// What the sharp view was multiplied by.
    pub sharp_scale: f32,
    pub music: &'a Music,
    pub density: Density,
    pub wear: &'a Wear,
}

/// Returns the size that the network's click is relative to, with the sign that it was shown.
#[multiversion::multiversion(targets = "simd")]
pub fn describe<const ROWS: usize, const CELL: usize>(
    peak: &Peak<'_>,
    features: &mut [f32],
) -> f32 {
    let mut writer = FeatureWriter(features);
    let audio = peak.lines.audio.values();
    let removed = &peak.lines.removed.values()[peak.start..][..ROWS];
    let sharp = &peak.sharp[..ROWS + 2 * MARGIN];
    let dull = &peak.dull[..ROWS + 2 * MARGIN];
    let mut slope = [0.0; ROWS];
    for (slope, [a, b]) in slope
        .iter_mut()
        .zip(audio[peak.start - 1..].array_windows())
    {
        *slope = b - a;
    }

    let spread = 1.0 / (peak.sharp_scale * peak.music.precision[0]);
    let [sharp_peak, dull_peak, slope_peak, removed_peak] = [
        math::peak(sharp),
        math::peak(dull),
        math::peak(&slope),
        math::peak(removed),
    ];
    let size = (sharp_peak + 1.0) * spread + removed_peak / 4.0;
    let sign = 1_f32.copysign(sharp[MARGIN + peak.lead] * spread + removed[peak.lead]);
    let shapes = [
        (sharp, sharp_peak + 2.0),
        (dull, dull_peak + 2.0),
        (&slope, slope_peak + spread),
        (removed, 4.0 * size),
    ];
    for (shape, height) in shapes {
        writer.scaled(shape, 2.0 * sign / height);
    }

    // An attack goes on, and a click does not.
    let levels = writer.next(2 * CELLS);
    let inverse_power = 1.0 / (CELL as f32 * size * size);
    let around = &audio[peak.start + peak.lead - CELLS / 2 * CELL + CELL / 2 - 2..];
    dispatch!(Level::new(), simd => cell_powers::<_, CELL>(simd, around, levels));
    for level in levels.iter_mut() {
        *level = 0.3 * math::ln(*level * inverse_power + 1e-5);
    }

    writer.write(peak.music.colours);
    let ratios: [f32; SCALARS] = [
        sharp_peak / 6.0 + 0.1,
        dull_peak / 6.0 + 0.1,
        slope_peak / size + 0.01,
        spread / size,
        peak.density.rates[0] + 0.01,
        peak.density.rates[1] + 0.01,
        peak.density.rates[2] + 0.1,
        math::exp(2.0 * peak.density.loudness),
        peak.wear.attacks[0] / 4.0 + 0.1,
        peak.wear.attacks[1] + 0.1,
        peak.wear.clicks / 10.0 + 0.1,
        peak.lines.click_power.sqrt() / size + 1e-3,
    ];
    for (out, ratio) in writer.next(SCALARS).iter_mut().zip(ratios) {
        *out = 0.6 * math::ln(ratio);
    }
    sign * size
}

/// Writes the energy of the audio's slope and of its bend in each cell.
#[simd]
fn cell_powers<S: Simd, const CELL: usize>(simd: S, x: &[f32], powers: &mut [f32]) {
    let x = &x[..CELLS * CELL + 2];
    for (half, powers) in powers.as_chunks_mut::<CELLS>().0.iter_mut().enumerate() {
        let mut sums = [f32x16::splat(simd, 0.0); CELLS];
        for (cell, [slopes, bends]) in sums.as_chunks_mut().0.iter_mut().enumerate() {
            for at in (0..CELL).step_by(16) {
                let x = &x[(half * CELLS / 2 + cell) * CELL + at..][..18];
                let now = f32x16::from_slice(simd, &x[1..17]);
                let slope = f32x16::from_slice(simd, &x[2..]) - now;
                let bend = slope - now + f32x16::from_slice(simd, &x[..16]);
                *slopes = slope.mul_add(slope, *slopes);
                *bends = bend.mul_add(bend, *bends);
            }
        }
        math::sums_of(sums).store_array(powers);
    }
}
