//! The bass of the source, for the LFE channel.

use std::f64::consts::SQRT_2;

use crate::dsp::svf::{Svf, warp};
use crate::dsp::{Block, Processor, cascade::Cascade};

const CUTOFF_HZ: f64 = 120.0;

/// A fourth-order Linkwitz-Riley low-pass.
pub struct LfeSend {
    rate: u32,
    filter: Cascade,
}

impl LfeSend {
    pub fn new(rate: u32) -> Self {
        let (mut section, mut filter) = (Svf::default(), Cascade::default());
        section.tune(warp(CUTOFF_HZ, rate), SQRT_2, 0.0, 1.0);
        filter.tune([section; 2]);
        Self { rate, filter }
    }
}

impl Processor<()> for LfeSend {
    fn process(&mut self, _tuning: &(), block: Block<'_>) {
        block.extract[0].copy_from_slice(&block.input[0]);
        self.filter.filter(&mut block.extract[0]);
    }

    fn delay(&self) -> usize {
        0
    }

    fn reset(&mut self) {
        *self = Self::new(self.rate);
    }
}
