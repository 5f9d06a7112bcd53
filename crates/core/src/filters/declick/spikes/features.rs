//! Describes a knot to the network. Levels are relative to its surroundings.

use std::array::from_fn;

use multiversion::multiversion;

use super::bands::{AROUND, BANDS, BODY, Bands, REPAIRED, ROWS, TREBLE};
use crate::filters::declick::feature_writer::{FeatureWriter, squashed};
use crate::filters::declick::wear::{BandLevels, Wear};
use crate::signal::math;

/// This many slots are described in every row, and the rest by the highest of each few.
const NEAR: usize = 10;
const POOLED: usize = 4;
/// A pulse that repeats within this many slots is the same one.
const SHORTEST_PERIOD: usize = 3;
pub const FEATURES: usize = 232;

/// `knot` counts within the block that is being decided.
#[multiversion(targets = "simd")]
pub fn describe(bands: &Bands, knot: usize, usual: &[f32; ROWS], wear: &Wear) -> [f32; FEATURES] {
    let mut features = [0.0; FEATURES];
    let mut writer = FeatureWriter(&mut features);
    let near = |row: usize| -> &[f32; NEAR] {
        let levels = &bands.levels(row, knot)[AROUND - NEAR / 2..];
        levels.first_chunk().expect("within the surroundings")
    };

    for (row, &usual) in usual[..=BODY].iter().enumerate() {
        let levels = bands.levels(row, knot);
        writer.rises(near(row), &[usual; _]);
        writer.rises(&pooled(levels), &[usual; _]);
        writer.write([squashed(repeated(levels) - usual)]);
    }
    writer.rises(bands.levels(TREBLE, knot), &[usual[TREBLE]; _]);
    let repaired = |level: f32| squashed(math::max(level - usual[TREBLE] + 3.0, 0.0));
    writer.write(near(REPAIRED).map(repaired));
    writer.write(pooled(bands.levels(REPAIRED, knot)).map(repaired));
    writer.write::<BANDS>(from_fn(|band| 0.3 * (usual[band] - usual[BODY]) + 1.0));

    let surface = &wear.surface;
    let in_pairs =
        |row: &BandLevels| -> [f32; 8] { from_fn(|i| 0.5 * (row[2 * i] + row[2 * i + 1])) };
    writer.write(in_pairs(&surface.music).map(squashed));
    writer.write(in_pairs(&surface.unrest).map(|unrest| squashed(4.0 * unrest)));
    writer.write(in_pairs(&surface.spikiness).map(|spikiness| squashed(2.0 * spikiness) - 1.0));
    writer.write(wear.features());
    writer.write([9, 6].map(|band| 0.2 * (surface.hiss[band] - surface.hiss[2])));
    debug_assert!(writer.0.is_empty());
    features
}

#[inline(always)]
fn pooled(levels: &[f32; 2 * AROUND]) -> [f32; 2 * AROUND / POOLED] {
    let (groups, _) = levels.as_chunks::<POOLED>();
    from_fn(|group| groups[group].into_iter().fold(f32::MIN, math::max))
}

/// The highest level that stands at the same distance on both sides, as a note's pulses do.
#[inline(always)]
fn repeated(levels: &[f32; 2 * AROUND]) -> f32 {
    let mut highest = f32::MIN;
    for period in SHORTEST_PERIOD..AROUND {
        let [before, after] =
            [AROUND - period, AROUND + period].map(|at| math::max(levels[at - 1], levels[at]));
        highest = math::max(highest, math::min(before, after));
    }
    highest
}
