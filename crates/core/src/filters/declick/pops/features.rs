//! Describes a frame to the network. Levels are relative to the frame's surroundings.

use multiversion::multiversion;

use super::levels::{AROUND, GROUPS, Levels, STRETCH, grouped};
use crate::filters::declick::feature_writer::{FeatureWriter, squashed};
use crate::filters::declick::wear::{BANDS, BandLevels, Wear};
use crate::signal::math;

/// On each side, so many frames are described in every band, and up to so many in groups.
const NEAR: isize = 3;
const FAR: isize = 13;
pub const FEATURES: usize = 472;

/// `frame` counts within the stretch that is being decided.
#[multiversion(targets = "simd")]
pub fn describe(
    levels: &Levels,
    frame: usize,
    surroundings: &BandLevels,
    wear: &Wear,
) -> [f32; FEATURES] {
    let mut features = [0.0; FEATURES];
    let mut writer = FeatureWriter(&mut features);
    let usual_groups = grouped(surroundings);

    for lead in -FAR..=FAR {
        let other = levels.frame(frame as isize + lead);
        if lead.abs() <= NEAR {
            writer.rises(&other.bands, surroundings);
            writer.write([other.crest - 2.0, squashed(other.repaired)]);
        } else {
            writer.rises::<GROUPS>(&other.groups, &usual_groups);
        }
    }
    for lead in -(AROUND as isize)..=AROUND as isize {
        writer.rises(&levels.stretch(lead).means, surroundings);
        writer.rises(&levels.stretch(lead).highest_groups, &usual_groups);
    }

    let surface = &wear.surface;
    let middle = usual_groups[1];
    writer.write::<BANDS>(surroundings.map(|level| 0.3 * math::max(level - middle, -9.0)));
    if surface.seconds_heard > 0.0 {
        writer.rises(surroundings, &surface.hiss);
    } else {
        writer.write([0.0; BANDS]);
    }
    writer.write(surface.music.map(squashed));
    writer.write(surface.unrest.map(|unrest| squashed(4.0 * unrest)));
    writer.write(
        surface
            .spikiness
            .map(|spikiness| squashed(2.0 * spikiness) - 1.0),
    );
    writer.write(wear.features());
    writer.write([2.0 * frame as f32 / STRETCH as f32 - 1.0]);
    debug_assert!(writer.0.is_empty());
    features
}
