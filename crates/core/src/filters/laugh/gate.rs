//! Decides from the network's probability when the mask is in use.

/// The gate opens above this logit at the default sensitivity, and stays open above the second.
const OPEN_LOGIT: f32 = 2.5;
const STAY_LOGIT: f32 = -2.5;
/// How far the ends of the sensitivity's range move both.
const SENSITIVITY_LOGITS: f32 = 4.0;
/// The gate stays open for this many hops, to bridge the breaths of a laugh and cover its tail.
const HOLD: u32 = 4;
const RELEASE: u32 = 4;

#[derive(Default)]
pub struct Gate {
    hops_left: u32,
}

impl Gate {
    /// How far the gate is open after this hop, from 0 to 1.
    pub fn step(&mut self, probability: f32, sensitivity: f32) -> f32 {
        let logit = if self.hops_left > RELEASE {
            STAY_LOGIT
        } else {
            OPEN_LOGIT
        };
        let threshold =
            crate::signal::math::sigmoid(logit + (1.0 - 2.0 * sensitivity) * SENSITIVITY_LOGITS);
        self.hops_left = if probability > threshold {
            HOLD + RELEASE
        } else {
            self.hops_left.saturating_sub(1)
        };
        self.hops_left.min(RELEASE) as f32 / RELEASE as f32
    }
}
