//! Decides from the network's probabilities when the mask is in use.
//!
//! By the time that the network is sure of a laugh, its first burst has gone by. So in a show that has
//! had an audience, the mask is also used wherever a laugh may be starting and nobody speaks.

use crate::signal::math::sigmoid;

/// The gate opens above this logit at the default sensitivity, and stays open above the second.
const OPEN_LOGIT: f32 = 2.5;
const STAY_LOGIT: f32 = -2.5;
/// How far the ends of the sensitivity's range move both.
const SENSITIVITY_LOGITS: f32 = 4.0;
/// The gate stays open for this many hops, to bridge the breaths of a laugh and cover its tail.
const HOLD: u32 = 4;
const RELEASE: u32 = 4;

/// A show has an audience after a laugh of this many hops, and for this many more: about a second,
/// and two minutes.
const PROVING_HOPS: u32 = 48;
const AUDIENCE_HOPS: u32 = 5_600;
/// A laugh may be starting above this logit. If it is not sure within this many hops, it is none.
const EARLY_LOGIT: f32 = -1.0;
const EARLY_HOPS: u32 = 6;
const EARLY_RELEASE: f32 = 0.5;
/// Above this logit, there is talk or an effect.
const ACTION_LOGIT: f32 = 1.0;

#[derive(Default)]
pub struct Gate {
    hops_left: u32,
    hops_open: u32,
    audience_hops_left: u32,
    early_hops: u32,
    early_gain: f32,
}

impl Gate {
    /// Returns how far the gate is open after this hop, from 0 to 1.
    pub fn step(&mut self, probability: f32, action: f32, sensitivity: f32) -> f32 {
        let passes = |logit: f32| {
            probability > sigmoid(logit + (1.0 - 2.0 * sensitivity) * SENSITIVITY_LOGITS)
        };
        let is_laugh = passes(if self.hops_left > RELEASE {
            STAY_LOGIT
        } else {
            OPEN_LOGIT
        });
        self.hops_left = if is_laugh {
            HOLD + RELEASE
        } else {
            self.hops_left.saturating_sub(1)
        };
        self.hops_open = if self.is_laugh() {
            self.hops_open.saturating_add(1)
        } else {
            0
        };
        self.audience_hops_left = if self.hops_open > PROVING_HOPS {
            AUDIENCE_HOPS
        } else {
            self.audience_hops_left.saturating_sub(1)
        };

        let may_start =
            self.audience_hops_left > 0 && passes(EARLY_LOGIT) && action < sigmoid(ACTION_LOGIT);
        self.early_hops = if may_start {
            self.early_hops.saturating_add(1)
        } else {
            0
        };
        self.early_gain = if (1..=EARLY_HOPS).contains(&self.early_hops) {
            1.0
        } else {
            (self.early_gain - EARLY_RELEASE).max(0.0)
        };
        self.early_gain
            .max(self.hops_left.min(RELEASE) as f32 / RELEASE as f32)
    }

    /// Shuts the gate, but remembers whether the show has an audience.
    pub fn rewind(&mut self) {
        *self = Self {
            audience_hops_left: self.audience_hops_left,
            ..Self::default()
        };
    }

    /// Returns true if the gate is open for a laugh, and not merely in case of one.
    pub fn is_laugh(&self) -> bool {
        self.hops_left > 0
    }
}

#[test]
fn a_doubtful_start_is_masked_only_in_a_show_with_an_audience() {
    let mut gate = Gate::default();
    let mut hold = |hops: u32, probability, action| {
        let gain = (0..hops)
            .map(|_| gate.step(probability, action, 0.5))
            .last();
        (gain.unwrap(), gate.is_laugh())
    };
    assert_eq!(hold(50, 0.4, 0.1), (0.0, false));
    assert_eq!(hold(50, 0.99, 0.1), (1.0, true));
    assert_eq!(hold(50, 0.01, 0.9), (0.0, false));
    assert_eq!(hold(1, 0.4, 0.9), (0.0, false));
    assert_eq!(hold(1, 0.4, 0.1), (1.0, false));
    assert_eq!(hold(20, 0.4, 0.1), (0.0, false));
    hold(AUDIENCE_HOPS, 0.01, 0.1);
    assert_eq!(hold(1, 0.4, 0.1), (0.0, false));
}
