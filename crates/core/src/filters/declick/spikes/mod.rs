//! A fourth pass, for a worn record: turns down the treble of single spikes, for under a
//! millisecond.
//!
//! A stylus that mistracks puts spikes on every loud note. They come too thickly for the
//! predictors, and the third pass's frames hold a whole period of the note with each. Here `bands`
//! splits the treble and follows its level in slots of a third of a millisecond, and `features`
//! describes each knot between two slots that stands out. A network, which sees the note's other
//! pulses and hears what kind of record is playing, gives each band's share of damage there.

mod bands;
mod features;
mod network;

use super::predictor::BLOCK;
use super::trace;
use super::wear::Wear;
use crate::signal::{DelayLine, math};
use bands::{AROUND, BANDS, Bands, FILTER_LAG, SLOT, SLOTS};
use network::Shares;

/// The latency in slots is the filters' delay, the look-ahead, and the ramp up to a knot.
const LAG: usize = FILTER_LAG + AROUND + 1;
/// The pass adds this many samples of a polyphase component to the latency.
pub const LATENCY: usize = LAG * SLOT;
/// A knot is examined if it lies this far above its surroundings, in nepers of power.
const LEAST_RISE: f32 = 0.9;
/// At most this many are examined in a block. This bounds the work, whatever the input.
const MOST_KNOTS: usize = 8;

/// The pass's state for one channel.
pub struct Spikes {
    /// The number of samples in a slot.
    slot: usize,
    /// The channel's input, which waits for the earlier passes' damage.
    input: DelayLine,
    earlier_damage: DelayLine,
    bands: Bands,
    /// The shares at the knot where the next block starts.
    last_shares: Shares,
    ramped: Vec<f32>,
}

impl Spikes {
    /// `earlier_latency` is that of the earlier passes.
    pub fn new(rate: u32, phases: usize, earlier_latency: usize) -> Self {
        network::load();
        let slot = SLOT * phases;
        let block = BLOCK * phases;
        Self {
            slot,
            input: DelayLine::new(earlier_latency + 2 * FILTER_LAG * slot + block),
            earlier_damage: DelayLine::new(LAG * slot + block),
            bands: Bands::new(rate, slot),
            last_shares: [0.0; BANDS],
            ramped: vec![0.0; slot],
        }
    }

    /// Takes a block of input and of the earlier passes' damage. Replaces that damage with all
    /// passes'.
    pub fn process(&mut self, input: &[f32], damage: &mut [f32], wear: &Wear, repairs: bool) {
        self.input.push(input);
        self.earlier_damage.push(damage);
        damage.copy_from_slice(&self.earlier_damage.values()[..damage.len()]);
        let strength = if repairs { wear.certainty() } else { 0.0 };
        if strength == 0.0 && self.last_shares == [0.0; BANDS] {
            self.bands.rest();
            return;
        }

        let heard = damage.len() + 2 * FILTER_LAG * self.slot;
        self.bands.push(
            &self.input.values()[..heard],
            self.earlier_damage.latest(heard),
        );
        let rises = self.bands.rises();
        let mut sorted = rises;
        let (_, &mut runner_up, _) =
            sorted.select_nth_unstable_by(SLOTS - MOST_KNOTS - 1, f32::total_cmp);
        let least_rise = math::max(runner_up, LEAST_RISE);

        for (knot, damage) in damage.chunks_exact_mut(self.slot).enumerate() {
            let shares = if rises[knot] > least_rise && self.bands.is_audible_around(knot) {
                self.examine(knot, wear).map(|share| share * strength)
            } else {
                [0.0; BANDS]
            };
            self.ramp_to(knot, shares, damage);
        }
    }

    fn examine(&self, knot: usize, wear: &Wear) -> Shares {
        let usual = self.bands.surroundings(knot);
        let features = features::describe(&self.bands, knot, &usual, wear);
        let age = self.input.values().len() + (LAG - 2 * FILTER_LAG) * self.slot - knot * self.slot;
        let [low, middle, high] = [0, 1, 2].map(|band| self.bands.around(band, knot));
        trace::write(
            "spikes",
            age,
            &[&features, &usual[..=bands::BODY], low, middle, high],
        );
        network::judge(&features, wear.boldness)
    }

    /// Adds the damage in the slot before a knot.
    fn ramp_to(&mut self, knot: usize, shares: Shares, damage: &mut [f32]) {
        for (band, (from, to)) in self.last_shares.into_iter().zip(shares).enumerate() {
            if from > 0.0 || to > 0.0 {
                math::ramp(&mut self.ramped, self.bands.around(band, knot), from, to);
                math::add_scaled(damage, &self.ramped, 1.0);
            }
        }
        self.last_shares = shares;
    }

    pub fn clear(&mut self) {
        self.input.clear();
        self.earlier_damage.clear();
        self.bands.rest();
        self.last_shares = [0.0; BANDS];
    }
}
