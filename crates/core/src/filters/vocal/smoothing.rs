//! Parameter smoothing for the methods that have no latency, so that a change makes no click.

use super::singer::Singer;
use crate::signal::control_periods::ControlPeriods;

const SMOOTHING_SECONDS: f32 = 0.01;

/// A one-pole smoother of the pan, which takes a step in each control period.
pub struct Smoother {
    current: Option<Singer>,
    /// Each step covers this share of the remaining distance.
    share: f32,
}

#[derive(Clone, Copy)]
pub struct Step {
    pub from: Singer,
    pub to: Singer,
}

impl Smoother {
    /// It steps once in each control period.
    pub fn new(rate: u32) -> Self {
        let steps_per_second = rate as f32 / ControlPeriods::FRAMES as f32;
        Self {
            current: None,
            share: 1.0 - (-1.0 / (steps_per_second * SMOOTHING_SECONDS)).exp(),
        }
    }

    /// Returns true if the singer's place has stopped moving, at `pan`.
    pub fn has_reached(&self, pan: f32) -> bool {
        self.current.is_some_and(|current| current.pan == pan)
    }

    /// Returns nothing once it has arrived.
    pub fn step(&mut self, target: Singer) -> Option<Step> {
        let Some(from) = self.current else {
            self.current = Some(target);
            return Some(Step {
                from: target,
                to: target,
            });
        };
        let is_near = (target.pan - from.pan).abs() < 1e-4;
        let to = Singer {
            pan: if is_near {
                target.pan
            } else {
                from.pan + (target.pan - from.pan) * self.share
            },
            ..from
        };
        self.current = Some(to);
        (from != to).then_some(Step { from, to })
    }
}

/// Gains for left and right, which move in a straight line through each control period.
#[derive(Clone, Copy, Default)]
pub struct GainRamp {
    gains: [f32; 2],
    slopes: [f32; 2],
}

impl GainRamp {
    /// Aims the gains at the period's end. Without a `step` they stay.
    pub fn start_period(&mut self, step: Option<Step>, gains_for: impl Fn(&Singer) -> [f32; 2]) {
        let (from, to) = match step {
            Some(step) => (gains_for(&step.from), gains_for(&step.to)),
            None => (
                self.at(ControlPeriods::FRAMES),
                self.at(ControlPeriods::FRAMES),
            ),
        };
        let slopes = [0, 1].map(|side| (to[side] - from[side]) / ControlPeriods::FRAMES as f32);
        *self = Self {
            gains: from,
            slopes,
        };
    }

    /// Returns true if the gains stand still in this period.
    #[inline(always)]
    pub fn is_level(&self) -> bool {
        self.slopes == [0.0; 2]
    }

    /// The left and the right gain.
    #[inline(always)]
    pub fn at(&self, frame_of_period: usize) -> [f32; 2] {
        [0, 1].map(|side| self.gains[side] + self.slopes[side] * frame_of_period as i32 as f32)
    }
}
