//! Describes a frame to the network. Levels are relative to the frame's surroundings.

use multiversion::multiversion;

use super::levels::{AROUND, BANDS, GROUPS, Levels, Row, STRETCH, grouped};
use crate::filters::declick::crackle::Wear;
use crate::filters::declick::feature_writer::{Writer, squashed};
use crate::signal::math;

/// On each side, so many frames are described in every band, and up to so many in groups.
const NEAR: isize = 3;
const FAR: isize = 13;
pub const FEATURES: usize = 472;

/// `frame` counts within the stretch that is being decided.
#[multiversion(targets = "simd")]
pub fn describe(levels: &Levels, frame: usize, surroundings: &Row, wear: Wear) -> [f32; FEATURES] {
    let mut features = [0.0; FEATURES];
    let mut writer = Writer(&mut features);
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

    let record = &levels.record;
    let middle = usual_groups[1];
    writer.write::<BANDS>(surroundings.map(|level| 0.3 * math::max(level - middle, -9.0)));
    if record.seconds_heard > 0.0 {
        writer.rises(surroundings, &record.hiss);
    } else {
        writer.write([0.0; BANDS]);
    }
    writer.write(record.music.map(squashed));
    writer.write(record.unrest.map(|unrest| squashed(4.0 * unrest)));
    writer.write(
        record
            .spikiness
            .map(|spikiness| squashed(2.0 * spikiness) - 1.0),
    );
    writer.write([
        record.seconds_heard.sqrt(),
        2.0 * record.repaired.sqrt(),
        0.6 * math::ln(1.0 + wear.recent_clicks),
        0.4 * math::ln(1.0 + wear.recent_attacks[0]),
        0.6 * math::ln(1.0 + wear.recent_attacks[1]),
        2.0 * frame as f32 / STRETCH as f32 - 1.0,
    ]);
    debug_assert!(writer.0.is_empty());
    features
}
