//! What recent verdicts say about the recording: how sure to be of a click, and which suspects to skip.

use crate::dsp::math;

/// The log-odds that a suspect needs in clean music, and on a record that has just had many clicks.
const CLEAN_LOGIT: f32 = 4.0;
const CRACKLY_LOGIT: f32 = -0.5;
/// How far the ends of the sensitivity's range move both.
const SENSITIVITY_LOGITS: f32 = 5.0;
const MEMORY_SECONDS: f32 = 3.0;
/// This many clicks within that time move the threshold half-way.
const HALF_CRACKLY: f32 = 6.0;

/// When more faint suspects than this prove to be music, the faintest are no longer examined.
const FALSE_ALARMS_PER_SECOND: f32 = 20.0;
const FLOOR_STEP: f32 = 0.03;
const HIGHEST_FLOOR: f32 = 2.5;

/// For one channel.
#[derive(Clone, Default)]
pub struct Caution {
    recent_clicks: f32,
    /// How far above 1 a suspect's excess has to be.
    margin: f32,
}

impl Caution {
    pub fn is_worth_examining(&self, excess: f32) -> bool {
        excess > 1.0 + self.margin
    }

    /// Whether a suspect with these log-odds is a click.
    pub fn accepts(&mut self, logit: f32, excess: f32, sensitivity: f32) -> bool {
        let crackle = self.recent_clicks / (self.recent_clicks + HALF_CRACKLY);
        let is_click = logit
            > CLEAN_LOGIT + crackle * (CRACKLY_LOGIT - CLEAN_LOGIT) + (1.0 - 2.0 * sensitivity) * SENSITIVITY_LOGITS;
        if is_click {
            self.recent_clicks += math::sigmoid(logit - CLEAN_LOGIT);
        } else if excess < HIGHEST_FLOOR {
            self.margin = (self.margin + FLOOR_STEP).min(HIGHEST_FLOOR - 1.0);
        }
        is_click
    }

    pub fn wait(&mut self, seconds: f32) {
        self.recent_clicks = (self.recent_clicks * (1.0 - seconds / MEMORY_SECONDS)).max(1e-6);
        self.margin = (self.margin - FLOOR_STEP * FALSE_ALARMS_PER_SECOND * seconds).max(0.0);
    }
}
