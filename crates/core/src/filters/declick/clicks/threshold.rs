//! The adaptive threshold: from recent decisions, how sure to be of a click, and which candidates
//! to skip.

use super::candidates::{BLOCK, Candidate};
use crate::filters::declick::crackle::Wear;
use crate::signal::math;

/// The log-odds that a candidate needs in clean music, and on a record that has just had many
/// clicks.
const CLEAN_LOGIT: f32 = 6.5;
const CRACKLY_LOGIT: f32 = 2.0;
/// How far the ends of the sensitivity's range move both.
const SENSITIVITY_LOGITS: f32 = 5.0;
const MEMORY_SECONDS: f32 = 3.0;
const SHORT_MEMORY_SECONDS: f32 = 0.25;
/// This many sure clicks within that time move the threshold half-way.
const HALF_CRACKLY: f32 = 10.0;
/// A candidate this far over its surroundings, as in silence, gets the benefit of the doubt.
const STARK_EXCESS: f32 = 100.0;
const STARK_LOGITS: f32 = 2.0;
const SURE_LOGIT: f32 = 5.0;

/// After this many sure clicks, repairs are refined; after the second number, crackle is looked
/// for.
const CLICKS_TO_REFINE: f32 = 1.5;
const CLICKS_TO_SEARCH: f32 = 3.0;
/// With more clicks than this, the faintest are left to the second pass.
const CLICKS_PER_SECOND: f32 = 10.0;
/// In nepers of excess, for each click too many. A burst of this many passes freely.
const CROWDING_STEP: f32 = 0.03;
const BURST: f32 = 20.0;

/// When more faint candidates than this prove to be music, the faintest are no longer examined.
const FALSE_ALARMS_PER_SECOND: f32 = 20.0;
const FLOOR_STEP: f32 = 0.03;
const HIGHEST_FLOOR: f32 = 2.5;

/// The middle of an attack can look like a pop. So for this long after music, a candidate has to be
/// this much stronger.
const SHADOW_SAMPLES: usize = 300;
const SHADOW: f32 = 2.0;

/// The last candidate that proved to be music.
#[derive(Clone, Copy)]
struct Attack {
    excess: f32,
    /// Where its shadow ends, from the start of the block.
    until: usize,
}

/// For one channel.
#[derive(Clone, Default)]
pub struct Threshold {
    recent_clicks: f32,
    /// Candidates that proved to be music, within each of the two memories.
    recent_attacks: [f32; 2],
    /// How far above 1 a candidate's excess has to be.
    margin: f32,
    /// Clicks beyond the usual number.
    crowding: f32,
    attack: Option<Attack>,
}

impl Threshold {
    /// Whether the network is asked about a candidate at all.
    pub fn is_worth_examining(&self, Candidate { at, excess }: Candidate) -> bool {
        let shadow = self
            .attack
            .filter(|attack| at < attack.until)
            .map_or(0.0, |attack| attack.excess * SHADOW);
        let crowded = math::exp((self.crowding - BURST) * CROWDING_STEP);
        excess > shadow.max(1.0 + self.margin).max(crowded)
    }

    /// Whether a candidate with these log-odds is a click.
    pub fn accepts(
        &mut self,
        logit: f32,
        Candidate { at, excess }: Candidate,
        sensitivity: f32,
    ) -> bool {
        let crackle = self.recent_clicks / (self.recent_clicks + HALF_CRACKLY);
        let usual_threshold = CLEAN_LOGIT + crackle * (CRACKLY_LOGIT - CLEAN_LOGIT);
        let logit = logit
            + if excess > STARK_EXCESS {
                STARK_LOGITS
            } else {
                0.0
            };
        let is_click = logit > usual_threshold + (1.0 - 2.0 * sensitivity) * SENSITIVITY_LOGITS;

        self.recent_attacks = self
            .recent_attacks
            .map(|count| count + math::sigmoid(-logit));
        if is_click {
            self.crowding += 1.0;
            self.recent_clicks += math::sigmoid(logit - SURE_LOGIT);
        } else {
            // One that might have been a click says nothing about what follows it.
            self.attack = (logit < 0.0).then_some(Attack {
                excess,
                until: at + SHADOW_SAMPLES,
            });
            if excess < HIGHEST_FLOOR {
                self.margin = (self.margin + FLOOR_STEP).min(HIGHEST_FLOOR - 1.0);
            }
        }
        is_click
    }

    /// How boldly the later passes may work.
    pub fn wear(&self, sensitivity: f32) -> Wear {
        let boldness = 2.0 * sensitivity - 1.0;
        let recent_clicks = self.recent_clicks;
        let weight = math::exp(boldness);
        let [refines, searches] =
            [CLICKS_TO_REFINE, CLICKS_TO_SEARCH].map(|least| recent_clicks * weight > least);
        Wear {
            recent_clicks,
            recent_attacks: self.recent_attacks,
            refines,
            searches,
            boldness,
        }
    }

    /// Lets `seconds` pass.
    pub fn end_block(&mut self, seconds: f32) {
        self.attack = self.attack.map(|attack| Attack {
            until: attack.until.saturating_sub(BLOCK),
            ..attack
        });
        self.crowding = (self.crowding - CLICKS_PER_SECOND * seconds).max(0.0);
        self.recent_clicks = (self.recent_clicks * (1.0 - seconds / MEMORY_SECONDS)).max(1e-6);
        for (count, memory) in self
            .recent_attacks
            .iter_mut()
            .zip([MEMORY_SECONDS, SHORT_MEMORY_SECONDS])
        {
            *count = math::approach(*count, 0.0, (seconds / memory).min(1.0));
        }
        self.margin = (self.margin - FLOOR_STEP * FALSE_ALARMS_PER_SECOND * seconds).max(0.0);
    }
}
