//! Finding the singer.

mod band;
mod difference;
mod spectral;

pub use band::Band;
pub use difference::Difference;
pub use spectral::spectral;

use super::periods::Periods;

#[derive(Clone, Copy, PartialEq)]
pub struct Tuning {
    /// The voice band, in hertz.
    pub low: f32,
    pub high: f32,
    /// From -1 (left) to 1.
    pub pan: f32,
}

impl Tuning {
    /// The singer's gains in left and right, by the constant-power law. They are equal at the centre.
    fn direction(&self) -> [f32; 2] {
        [1.0 - self.pan, 1.0 + self.pan].map(|towards| (towards * std::f32::consts::FRAC_PI_4).sin())
    }
}

/// Lets a tuning follow its target gently, so that a change makes no click.
struct Glide {
    now: Option<Tuning>,
    /// Of the remaining distance, in each step.
    share: f32,
}

impl Glide {
    const SECONDS: f32 = 0.01;

    fn new(steps_per_second: f32) -> Self {
        Self { now: None, share: 1.0 - (-1.0 / (steps_per_second * Self::SECONDS)).exp() }
    }

    /// Returns the tuning before and after the step, if it moved.
    fn step(&mut self, target: Tuning) -> Option<[Tuning; 2]> {
        let Some(before) = self.now else {
            self.now = Some(target);
            return Some([target; 2]);
        };
        let approach = |now: f32, goal: f32, near: f32| {
            if (goal - now).abs() < near { goal } else { now + (goal - now) * self.share }
        };
        let after = Tuning {
            low: approach(before.low, target.low, 1.0),
            high: approach(before.high, target.high, 1.0),
            pan: approach(before.pan, target.pan, 1e-4),
        };
        self.now = Some(after);
        (before != after).then_some([before, after])
    }
}

/// A pair of gains that moves in a straight line through each of the [`Periods`].
#[derive(Clone, Copy, Default)]
struct Steering {
    gains: [f32; 2],
    slopes: [f32; 2],
}

impl Steering {
    /// At the start of a period. `gains_for` gives the pair for a tuning.
    fn steer(&mut self, moved: Option<[Tuning; 2]>, gains_for: impl Fn(&Tuning) -> [f32; 2]) {
        let period = Periods::FRAMES as f32;
        let arrived = [0, 1].map(|side| self.gains[side] + self.slopes[side] * period);
        let [from, to] = moved.map_or([arrived; 2], |tunings| tunings.each_ref().map(&gains_for));
        *self = Self { gains: from, slopes: [0, 1].map(|side| (to[side] - from[side]) / period) };
    }

    #[inline(always)]
    fn at(&self, frame_of_period: usize) -> [f32; 2] {
        [0, 1].map(|side| self.gains[side] + self.slopes[side] * frame_of_period as i32 as f32)
    }
}
