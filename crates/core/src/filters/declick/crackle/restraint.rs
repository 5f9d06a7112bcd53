//! Large clicks come alone, and the first pass takes most of them. Large repairs in a run are the
//! pulses of a note.

use crate::filters::declick::predictor::BLOCK;
use crate::signal::math;

const MEMORY_BLOCKS: f32 = 8.0;
/// A run counts against a repair only up to this many times the repair's own energy, so that small
/// ones go on.
const RUN_LENGTH: f32 = 3.0;
/// Repairs are halved once the run has this many times the energy that the first pass takes in as
/// long.
const HALVING_RUN: f32 = 0.5;

#[derive(Clone, Copy, Default)]
pub struct Restraint {
    recent_energy: f32,
}

impl Restraint {
    /// Lets the recent repairs fade from memory.
    pub fn pass_blocks(&mut self, blocks: usize) {
        self.recent_energy = math::approach(self.recent_energy, 0.0, blocks as f32 / MEMORY_BLOCKS);
    }

    /// Returns how far to trust a repair of this energy, from 0 to 1.
    pub fn weigh(&mut self, energy: f32, click_power: f32) -> f32 {
        let usual = HALVING_RUN * click_power * MEMORY_BLOCKS * BLOCK as f32;
        let run = math::min(self.recent_energy, RUN_LENGTH * energy) / (usual + 1e-20);
        self.recent_energy += energy;
        1.0 / (1.0 + run * run)
    }
}
