//! The adaptive threshold: from recent decisions, how sure to be of a click, and which candidates
//! to skip.

use super::candidates::Candidate;
use super::extent::Extent;
use crate::filters::declick::predictor::BLOCK;
use crate::filters::declick::wear::Wear;
use crate::signal::math;

/// The log-odds that a candidate needs in clean music, and on a record that has just had many
/// clicks.
const CLEAN_LOGIT: f32 = 6.5;
const CRACKLY_LOGIT: f32 = 2.0;
/// How far the ends of the sensitivity's range move both.
const SENSITIVITY_LOGITS: f32 = 5.0;
/// This many recent clicks move the threshold half-way.
const HALF_CRACKLY: f32 = 10.0;
/// A candidate this far over its surroundings, as in silence, gets the benefit of the doubt.
const ISOLATED_EXCESS: f32 = 100.0;
const ISOLATED_LOGITS: f32 = 2.0;
/// Where wear is absent, a click has to be plain: it has this excess, or more if it has more than
/// this many samples. Each neper less costs these log-odds.
const PLAIN_EXCESS: f32 = 9.0;
const PLAIN_LENGTH: f32 = 64.0;
const FAINT_LOGITS: f32 = 8.0;

/// With more clicks than this, the faintest are left to the second pass.
const CLICKS_PER_SECOND: f32 = 10.0;
/// Each click too many asks for this many more nepers of excess, but a burst passes freely.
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

#[derive(Clone, Default)]
pub struct Threshold {
    /// How far above 1 a candidate's excess has to be.
    margin: f32,
    /// Clicks beyond the usual number.
    crowding: f32,
    attack: Option<Attack>,
}

impl Threshold {
    /// Returns false if the network need not be asked about a candidate.
    pub fn is_worth_examining(&self, Candidate { at, excess }: Candidate) -> bool {
        let shadow = self
            .attack
            .filter(|attack| at < attack.until)
            .map_or(0.0, |attack| attack.excess * SHADOW);
        let crowded = math::exp((self.crowding - BURST) * CROWDING_STEP);
        excess > shadow.max(1.0 + self.margin).max(crowded)
    }

    /// Decides whether a candidate with these log-odds is a click, and counts it.
    pub fn accepts(
        &mut self,
        Extent { length, logit }: Extent,
        Candidate { at, excess }: Candidate,
        wear: &mut Wear,
    ) -> bool {
        let crackle = wear.clicks / (wear.clicks + HALF_CRACKLY);
        let usual_threshold = CLEAN_LOGIT + crackle * (CRACKLY_LOGIT - CLEAN_LOGIT);
        let logit = logit
            + if excess > ISOLATED_EXCESS {
                ISOLATED_LOGITS
            } else {
                0.0
            };
        let plain_excess = PLAIN_EXCESS * (length as f32 / PLAIN_LENGTH).max(1.0);
        let faintness = FAINT_LOGITS * math::ln(plain_excess / excess).max(0.0);
        let doubt = wear.absence * (faintness + CLEAN_LOGIT - usual_threshold);
        let margin = logit - usual_threshold + wear.boldness * SENSITIVITY_LOGITS;
        let is_click = margin > doubt;

        wear.count_candidate(logit, excess, margin > 0.0);
        if is_click {
            self.crowding += 1.0;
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

    /// Lets `seconds` pass.
    pub fn end_block(&mut self, seconds: f32) {
        self.attack = self.attack.map(|attack| Attack {
            until: attack.until.saturating_sub(BLOCK),
            ..attack
        });
        self.crowding = (self.crowding - CLICKS_PER_SECOND * seconds).max(0.0);
        self.margin = (self.margin - FLOOR_STEP * FALSE_ALARMS_PER_SECOND * seconds).max(0.0);
    }
}
