//! The adaptive threshold: from recent decisions, how sure to be of a click, and which candidates to skip.

use super::candidates::{BLOCK, Candidate};
use crate::signal::math;

/// The log-odds that a candidate needs in clean music, and on a record that has just had many clicks.
const CLEAN_LOGIT: f32 = 6.0;
const CRACKLY_LOGIT: f32 = -2.0;
/// How far the ends of the sensitivity's range move both.
const SENSITIVITY_LOGITS: f32 = 5.0;
const MEMORY_SECONDS: f32 = 3.0;
/// This many sure clicks within that time move the threshold half-way.
const HALF_CRACKLY: f32 = 10.0;
const SURE_LOGIT: f32 = 5.0;

/// When more faint candidates than this prove to be music, the faintest are no longer examined.
const FALSE_ALARMS_PER_SECOND: f32 = 20.0;
const FLOOR_STEP: f32 = 0.03;
const HIGHEST_FLOOR: f32 = 2.5;

/// The middle of an attack can look like a pop. So for this long after music, a candidate has to be this much stronger.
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
    /// How far above 1 a candidate's excess has to be.
    margin: f32,
    attack: Option<Attack>,
}

impl Threshold {
    pub fn is_worth_examining(&self, Candidate { at, excess }: Candidate) -> bool {
        let shadow = self.attack.filter(|attack| at < attack.until).map_or(0.0, |attack| attack.excess * SHADOW);
        excess > shadow.max(1.0 + self.margin)
    }

    /// Whether a candidate with these log-odds is a click.
    pub fn accepts(&mut self, logit: f32, Candidate { at, excess }: Candidate, sensitivity: f32) -> bool {
        let crackle = self.recent_clicks / (self.recent_clicks + HALF_CRACKLY);
        let usual_threshold = CLEAN_LOGIT + crackle * (CRACKLY_LOGIT - CLEAN_LOGIT);
        let is_click = logit > usual_threshold + (1.0 - 2.0 * sensitivity) * SENSITIVITY_LOGITS;

        if is_click {
            self.recent_clicks += math::sigmoid(logit - SURE_LOGIT);
        } else {
            // One that might have been a click says nothing about what follows it.
            self.attack = (logit < 0.0).then_some(Attack { excess, until: at + SHADOW_SAMPLES });
            if excess < HIGHEST_FLOOR {
                self.margin = (self.margin + FLOOR_STEP).min(HIGHEST_FLOOR - 1.0);
            }
        }
        is_click
    }

    pub fn end_block(&mut self, seconds: f32) {
        self.attack = self.attack.map(|attack| Attack { until: attack.until.saturating_sub(BLOCK), ..attack });
        self.recent_clicks = (self.recent_clicks * (1.0 - seconds / MEMORY_SECONDS)).max(1e-6);
        self.margin = (self.margin - FLOOR_STEP * FALSE_ALARMS_PER_SECOND * seconds).max(0.0);
    }
}
