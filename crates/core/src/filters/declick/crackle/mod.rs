//! A second pass, for a record that has had clicks: many small repairs, each weighed by how likely
//! it is to be right.
//!
//! `ticks` takes the crackle that is too faint or too dense for the first pass. `thumps` works
//! below 5 kHz, where a spectrum can resolve the music's partials and the predictor cannot: it
//! refines repairs, and finds dull clicks.

mod estimator;
mod features;
mod lines;
mod peaks;
mod restraint;
mod thumps;
mod ticks;

use super::predictor::BLOCK;
use super::solver::Solver;
use super::wear::Wear;
use crate::signal::math;
use lines::{Lines, MEMORY_BLOCKS};
use thumps::Thumps;
use ticks::Ticks;

const BUFFERED: usize = ticks::AHEAD + ticks::LEAD + thumps::LOOK_BACK;
pub const LATENCY: usize = BUFFERED - BLOCK;
/// How far the refining of a repair may reach before it, and after its start.
pub const REFINED: [usize; 2] = thumps::REACH;

/// The pass's state for one polyphase component.
pub struct Crackle {
    lines: Lines,
    ticks: Ticks,
    thumps: Thumps,
}

impl Crackle {
    /// The low band is repaired in every other block. Staggering some channels evens out the work.
    pub fn new(is_staggered: bool) -> Self {
        Self {
            lines: Lines::new(BUFFERED),
            ticks: Ticks::new(),
            thumps: Thumps::new(is_staggered),
        }
    }

    /// Takes a block of input, and the same after the first pass. Gives the damage in the block
    /// `LATENCY` earlier.
    pub fn process(
        &mut self,
        raw: &[f32],
        repaired: &[f32],
        wear: &Wear,
        solver: &mut Solver,
    ) -> &[f32] {
        self.lines.audio.push(repaired);
        let power = subtract(self.lines.removed.advance(BLOCK), raw, repaired);
        self.lines.click_power = math::approach(self.lines.click_power, power, 1.0 / MEMORY_BLOCKS);

        if wear.is_crackly() {
            self.ticks.repair(&mut self.lines, wear, solver);
        }
        self.thumps
            .repair(&mut self.lines, ticks::AHEAD + ticks::LEAD, wear, solver);
        &self.lines.removed.values()[..BLOCK]
    }

    pub fn clear(&mut self) {
        self.lines.clear();
        self.ticks = Ticks::new();
        self.thumps.clear();
    }
}

/// Returns the difference's mean power.
#[multiversion::multiversion(targets = "simd")]
fn subtract(difference: &mut [f32], a: &[f32], b: &[f32]) -> f32 {
    for ((difference, a), b) in difference.iter_mut().zip(a).zip(b) {
        *difference = a - b;
    }
    math::dot(difference, difference) / difference.len() as f32
}
