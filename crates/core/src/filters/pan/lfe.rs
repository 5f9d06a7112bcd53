//! The bass of the source, for the LFE channel.

use std::f64::consts::SQRT_2;

use super::SurroundPan;
use crate::engine::{Block, Processor};
use crate::signal::cascade::Cascade;
use crate::signal::svf::{Svf, warp};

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

impl Processor<SurroundPan> for LfeSend {
    fn process(&mut self, _settings: &SurroundPan, block: Block<'_>) {
        block.extract[0].copy_from_slice(&block.input[0]);
        self.filter.filter(&mut block.extract[0]);
    }

    fn latency(&self) -> usize {
        0
    }

    fn reset(&mut self) {
        *self = Self::new(self.rate);
    }
}
