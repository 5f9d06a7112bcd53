//! The classic method: right less left, on both channels.

use super::{Glide, Steering, Tuning};
use crate::dsp::{Block, Format, Processor, periods::Periods};

pub struct Difference {
    format: Format,
    periods: Periods,
    glide: Glide,
    steering: Steering,
}

impl Difference {
    pub fn new(format: Format) -> Self {
        let glide = Glide::new(format.rate as f32 / Periods::FRAMES as f32);
        Self { format, periods: Periods::default(), glide, steering: Steering::default() }
    }
}

/// The weights of left and right that cancel the singer, the larger being 1.
fn cancelling(tuning: &Tuning) -> [f32; 2] {
    let [left, right] = tuning.direction();
    [right, left].map(|gain| gain / left.max(right))
}

impl Processor<Tuning> for Difference {
    fn process(&mut self, tuning: &Tuning, block: Block<'_>) {
        if let Some(center) = self.format.speakers.center() {
            block.extract[center].copy_from_slice(&block.input[center]);
        }
        let Some(pair) = self.format.speakers.pair() else { return };
        let ([left, right], [from_left, from_right]) =
            (pair.map(|channel| &block.input[channel]), block.extract.pair_mut(pair));
        for (frames, phase) in self.periods.split(left.len()) {
            if phase == 0 {
                self.steering.steer(self.glide.step(*tuning), cancelling);
            }
            for (step, i) in frames.enumerate() {
                let weights = self.steering.at(phase + step);
                let kept = weights[1] * right[i] - weights[0] * left[i];
                (from_left[i], from_right[i]) = (left[i] - kept, right[i] - kept);
            }
        }
    }

    fn delay(&self) -> usize {
        0
    }

    fn reset(&mut self) {
        *self = Self::new(self.format);
    }
}
