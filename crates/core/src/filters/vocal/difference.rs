//! The classic method: right less left, on both channels.

use super::settings::VocalCancel;
use super::singer::Singer;
use super::smoothing::{GainRamp, Smoother};
use crate::processor::{Block, Format, Processor};
use crate::signal::control_periods::ControlPeriods;

pub struct Difference {
    format: Format,
    periods: ControlPeriods,
    smoother: Smoother,
    ramp: GainRamp,
}

impl Difference {
    /// Works on the front pair.
    pub fn new(format: Format) -> Self {
        let smoother = Smoother::new(format.rate);
        Self {
            format,
            periods: ControlPeriods::default(),
            smoother,
            ramp: GainRamp::default(),
        }
    }
}

/// The weights of left and right that cancel the singer, the larger being 1.
fn cancelling(singer: &Singer) -> [f32; 2] {
    let [left, right] = singer.direction();
    [right, left].map(|gain| gain / left.max(right))
}

impl Processor<VocalCancel> for Difference {
    fn process(&mut self, settings: &VocalCancel, block: Block<'_>) {
        if let Some(center) = self.format.layout.center() {
            block.extract[center].copy_from_slice(&block.input[center]);
        }
        let Some(pair) = self.format.layout.front_pair() else {
            return;
        };
        let [left, right] = pair.map(|channel| &block.input[channel]);
        let [from_left, from_right] = block.extract.pair_mut(pair);
        for (frames, phase) in self.periods.split(left.len()) {
            if phase == 0 {
                self.ramp
                    .start_period(self.smoother.step(settings.singer()), cancelling);
            }
            for (step, i) in frames.enumerate() {
                let weights = self.ramp.at(phase + step);
                let kept = weights[1] * right[i] - weights[0] * left[i];
                from_left[i] = left[i] - kept;
                from_right[i] = right[i] - kept;
            }
        }
    }

    fn reset(&mut self) {
        *self = Self::new(self.format);
    }
}
