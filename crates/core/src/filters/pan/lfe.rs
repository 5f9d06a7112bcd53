//! The bass of the source, for the LFE channel.

use std::f64::consts::SQRT_2;

use super::settings::SurroundPan;
use crate::processor::{Block, Format, Processor};
use crate::signal::cascade::Cascade;
use crate::signal::math;
use crate::signal::svf::{Svf, warp};

const CUTOFF_HZ: f64 = 120.0;

/// A fourth-order Linkwitz-Riley low-pass.
pub struct LfeSend {
    format: Format,
    filter: Cascade,
}

impl LfeSend {
    /// Tunes the low-pass for the rate.
    pub fn new(format: Format) -> Self {
        let mut section = Svf::default();
        section.tune(warp(CUTOFF_HZ, format.rate), SQRT_2, 0.0, 1.0);
        Self {
            format,
            filter: Cascade::new([section; 2]),
        }
    }
}

impl Processor<SurroundPan> for LfeSend {
    fn process(&mut self, _settings: &SurroundPan, block: Block<'_>) {
        let bass = &mut block.extract[0];
        bass.fill(0.0);
        for (channel, samples) in block.input.iter().enumerate() {
            math::add_scaled(bass, samples, self.format.layout.mono_gain(channel));
        }
        self.filter.filter(bass);
    }

    fn reset(&mut self) {
        *self = Self::new(self.format);
    }
}
