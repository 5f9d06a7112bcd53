//! The estimate of how worn the record is. The passes feed it, and it decides how boldly they work.

use crate::signal::math;

const MEMORY_SECONDS: f32 = 3.0;
const SHORT_MEMORY_SECONDS: f32 = 0.25;
/// A click or a pop with these log-odds counts as half of one.
const SURE_LOGIT: f32 = 5.0;
/// After this many clicks, repairs are refined; after the second number, crackle is looked for.
const CLICKS_TO_REFINE: f32 = 1.5;
const CLICKS_TO_SEARCH: f32 = 3.0;
/// Between these numbers of pops and clicks, the record goes from clean to surely worn.
const FEW: f32 = 2.0;
const MANY: f32 = 8.0;
/// The counts never fade to denormal numbers.
const LEAST_COUNT: f32 = 1e-6;

pub const BANDS: usize = 16;
/// A level for each band, as the natural logarithm of its power.
pub type BandLevels = [f32; BANDS];

/// What one channel has shown of the record. The counts fade within a few seconds.
#[derive(Clone, Copy, Default)]
pub struct Wear {
    /// The user's sensitivity, from -1 to 1.
    pub boldness: f32,
    pub clicks: f32,
    /// Candidates that proved to be music, in the long and in the short memory.
    pub attacks: [f32; 2],
    pops: f32,
    /// A pop spans several frames, so only the surest frame of a stretch counts.
    surest_pop: f32,
    pub surface: Surface,
}

/// The lasting spectrum, which tells an old record from a bright one. `pops` measures it.
#[derive(Clone, Copy, Default)]
pub struct Surface {
    pub seconds_heard: f32,
    /// The level that each band falls back to.
    pub hiss: BandLevels,
    /// How far the lasting level lies above the hiss: next to nothing, above the music's top.
    pub music: BandLevels,
    /// How much that level moves from stretch to stretch, and how far single frames rise above it.
    pub unrest: BandLevels,
    pub spikiness: BandLevels,
    /// The share of the frames that the first two passes have changed.
    pub repaired: f32,
}

impl Wear {
    /// Counts a candidate of the first pass, which had these log-odds.
    pub fn count_candidate(&mut self, logit: f32, is_click: bool) {
        self.attacks = self.attacks.map(|count| count + math::sigmoid(-logit));
        if is_click {
            self.clicks += math::sigmoid(logit - SURE_LOGIT);
        }
    }

    /// Lets the counts of clicks and attacks fade.
    pub fn end_block(&mut self, seconds: f32) {
        self.clicks = (self.clicks * (1.0 - seconds / MEMORY_SECONDS)).max(LEAST_COUNT);
        for (count, memory) in self
            .attacks
            .iter_mut()
            .zip([MEMORY_SECONDS, SHORT_MEMORY_SECONDS])
        {
            *count = math::approach(*count, 0.0, (seconds / memory).min(1.0));
        }
    }

    /// Counts a frame that had these log-odds of a pop.
    pub fn count_frame(&mut self, logit: f32) {
        self.surest_pop = math::max(self.surest_pop, math::sigmoid(2.0 * (logit - SURE_LOGIT)));
    }

    /// Adds the last stretch's pop to the count, and lets that fade.
    pub fn end_stretch(&mut self, seconds: f32) {
        let kept = self.pops * (1.0 - seconds / MEMORY_SECONDS);
        self.pops = math::max(kept + std::mem::take(&mut self.surest_pop), LEAST_COUNT);
    }

    /// Returns true if the first pass's repairs are worth refining.
    pub fn has_clicks(&self) -> bool {
        self.clicks * math::exp(self.boldness) > CLICKS_TO_REFINE
    }

    /// Returns true if it is worth looking for what the first pass has left.
    pub fn is_crackly(&self) -> bool {
        self.clicks * math::exp(self.boldness) > CLICKS_TO_SEARCH
    }

    /// Returns how surely the recent pops and clicks show a worn record, from 0 to 1.
    pub fn certainty(&self) -> f32 {
        ((self.pops + self.clicks - FEW) / (MANY - FEW)).clamp(0.0, 1.0)
    }

    /// Describes the record to the networks of `pops` and `spikes`.
    #[inline(always)]
    pub fn features(&self) -> [f32; 5] {
        [
            self.surface.seconds_heard.sqrt(),
            2.0 * self.surface.repaired.sqrt(),
            0.6 * math::ln(1.0 + self.clicks),
            0.4 * math::ln(1.0 + self.attacks[0]),
            0.6 * math::ln(1.0 + self.attacks[1]),
        ]
    }
}
