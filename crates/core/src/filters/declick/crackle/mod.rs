//! A second pass, for a record that has had clicks: many small repairs, each weighed by how likely
//! it is to be right.
//!
//! `ticks` takes the crackle that is too faint or too dense for the first pass. `thumps` works
//! below 5 kHz, where a spectrum can resolve the music's partials and the predictor cannot: it
//! refines repairs, and finds dull clicks.

mod estimator;
mod features;
mod peaks;
mod restraint;
mod short_solver;
mod thumps;
mod ticks;
#[cfg(feature = "training")]
mod training;

use super::candidates::BLOCK;
use crate::signal::{DelayLine, math};
pub use short_solver::ShortSolver;
use thumps::Thumps;
use ticks::Ticks;

/// In samples.
const HELD: usize = ticks::AHEAD + ticks::LEAD + thumps::LOOK_BACK;
pub const LATENCY: usize = HELD - BLOCK;
/// How far the refining of a repair may reach before it, and after its start.
pub const REFINED: [usize; 2] = thumps::REACH;
/// Statistics of the record average this many blocks.
const MEMORY_BLOCKS: f32 = 200.0;

/// What the first pass has made of the recent past, and the user's sensitivity.
#[derive(Clone, Copy)]
pub struct Wear {
    pub recent_clicks: f32,
    pub recent_attacks: [f32; 2],
    /// Whether to refine the first pass's repairs, and whether to look for what it has left.
    pub refines: bool,
    pub searches: bool,
    /// From -1 to 1.
    pub boldness: f32,
}

/// Audio as far as it is repaired, and what has been taken out of it.
struct Lines {
    audio: DelayLine,
    removed: DelayLine,
}

impl Lines {
    fn new(len: usize) -> Self {
        Self {
            audio: DelayLine::new(len),
            removed: DelayLine::new(len),
        }
    }

    fn take_out(&mut self, start: usize, click: &[f32]) {
        math::add_scaled(&mut self.audio.values_mut()[start..], click, -1.0);
        math::add_scaled(&mut self.removed.values_mut()[start..], click, 1.0);
    }

    fn clear(&mut self) {
        self.audio.clear();
        self.removed.clear();
    }
}

/// For one polyphase component.
pub struct Crackle {
    lines: Lines,
    ticks: Ticks,
    thumps: Thumps,
    /// The mean power of what the first pass has taken out.
    click_power: f32,
    #[cfg(feature = "training")]
    tracer: training::Tracer,
}

impl Crackle {
    /// The low band is repaired in every other block. Staggering some channels evens out the work.
    pub fn new(is_staggered: bool) -> Self {
        Self {
            lines: Lines::new(HELD),
            ticks: Ticks::new(),
            thumps: Thumps::new(is_staggered),
            click_power: 0.0,
            #[cfg(feature = "training")]
            tracer: training::Tracer::new(),
        }
    }

    /// Takes a block of input, and the same after the first pass. Gives the damage in the block
    /// `LATENCY` earlier.
    pub fn process(
        &mut self,
        raw: &[f32],
        repaired: &[f32],
        wear: Wear,
        solver: &mut ShortSolver,
    ) -> &[f32] {
        self.lines.audio.push(repaired);
        let power = subtract(self.lines.removed.advance(BLOCK), raw, repaired);
        self.click_power = math::approach(self.click_power, power, 1.0 / MEMORY_BLOCKS);
        #[cfg(feature = "training")]
        self.tracer.start_block();

        let record = features::Record {
            wear,
            click_power: self.click_power,
        };
        if wear.searches {
            self.ticks.repair(&mut self.lines, record, solver);
        }
        self.thumps
            .repair(&mut self.lines, ticks::AHEAD + ticks::LEAD, record, solver);
        &self.lines.removed.values()[..BLOCK]
    }

    pub fn clear(&mut self) {
        self.lines.clear();
        self.ticks = Ticks::new();
        self.thumps.clear();
        self.click_power = 0.0;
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
