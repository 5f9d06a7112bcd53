//! The bass of the source, for the LFE channel.

use std::f64::consts::SQRT_2;

use crate::dsp::svf::{Svf, warp};
use crate::dsp::{Block, Processor, periods::Periods};

const CUTOFF_HZ: f64 = 120.0;

/// A fourth-order Linkwitz-Riley low-pass.
pub struct LfeSend {
    rate: u32,
    sections: [Svf; 2],
    periods: Periods,
}

impl LfeSend {
    pub fn new(rate: u32) -> Self {
        let mut section = Svf::default();
        section.tune(warp(CUTOFF_HZ, rate), SQRT_2, 0.0, 1.0);
        Self { rate, sections: [section; 2], periods: Periods::default() }
    }
}

impl Processor<()> for LfeSend {
    fn process(&mut self, _tuning: &(), block: Block<'_>) {
        let [mut first, mut second] = self.sections;
        for (frames, phase) in self.periods.split(block.input.frames()) {
            if phase == 0 {
                first.settle();
                second.settle();
            }
            for (bass, &sample) in block.extract[0][frames.clone()].iter_mut().zip(&block.input[0][frames]) {
                *bass = second.filter(first.filter(sample.into())) as f32;
            }
        }
        self.sections = [first, second];
    }

    fn delay(&self) -> usize {
        0
    }

    fn reset(&mut self) {
        *self = Self::new(self.rate);
    }
}
