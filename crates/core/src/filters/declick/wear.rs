//! The estimate of how worn the record is. The passes feed it, and it decides how boldly they work.
//!
//! Counts alone cannot tell a record from music that is full of clicks of its own. So a small
//! network also judges them beside the lasting spectrum. Its trainer is training/wear/recipe.py.

use std::ops::Range;
use std::sync::LazyLock;

use super::feature_writer::{FeatureWriter, squashed};
use super::trace;
use crate::neural::{Perceptron, weight_file};
use crate::signal::math;

const MEMORY_SECONDS: f32 = 3.0;
const SHORT_MEMORY_SECONDS: f32 = 0.25;
/// A click or a pop with these log-odds counts as half of one.
const SURE_LOGIT: f32 = 5.0;
/// After this many clicks, repairs are refined; after the second number, crackle is looked for.
const CLICKS_TO_REFINE: f32 = 1.5;
const CLICKS_TO_SEARCH: f32 = 3.0;
/// Between these numbers of pops and clicks, the record goes from clean to surely worn.
const WORN_COUNTS: [f32; 2] = [2.0, 8.0];
/// The counts never fade to denormal numbers.
const LEAST_COUNT: f32 = 1e-6;

/// A click counts as stark from the first of these excesses, and fully so from the second.
const STARK_EXCESSES: [f32; 2] = [2.0, 6.0];
/// The network is asked after this many stretches. Between these log-odds, wear comes to be absent.
const JUDGED_EVERY: u8 = 8;
const ABSENT_LOGITS: [f32; 2] = [-1.0, -4.0];
/// A record stays worn for a while: its log-odds fall from at most this, by at most this each time.
const SUREST_LOGIT: f32 = 6.0;
const LOGIT_FALL: f32 = 0.4;
/// These numbers of stark clicks prove wear more and more. So does a groove's hiss, which keeps one
/// of these bands, from 3 to 8 kHz, steady. Noise has an unrest of 0.3.
const PROVING_CLICKS: [f32; 2] = [3.0, 6.0];
const HISS_BANDS: Range<usize> = 5..9;
const STEADY_UNRESTS: [f32; 2] = [0.45, 0.4];
const FEATURES: usize = 4 * BANDS + 8;

static NETWORK: LazyLock<Perceptron> =
    LazyLock::new(|| Perceptron::read(weight_file!("wear"), &[FEATURES, 64, 32, 1]));

/// Reads the weights now, so that the streaming thread need not.
pub fn load() {
    LazyLock::force(&NETWORK);
}

pub const BANDS: usize = 16;
/// A level for each band, as the natural logarithm of its power.
pub type BandLevels = [f32; BANDS];

/// What one channel has shown of the record. The counts fade within a few seconds.
#[derive(Clone, Copy, Default)]
pub struct Wear {
    /// The user's sensitivity, from -1 to 1.
    pub boldness: f32,
    /// How surely this is no worn record, from 0 to 1. What then looks a little like a click is a
    /// drum, a voice or a synthesiser.
    pub absence: f32,
    pub clicks: f32,
    /// The clicks that stood far above the music, and those that were much too sure to be music.
    stark_clicks: f32,
    sure_clicks: f32,
    /// The candidates that may have been clicks.
    suspects: f32,
    /// Candidates that proved to be music, in the long and in the short memory.
    pub attacks: [f32; 2],
    pops: f32,
    /// A pop spans several frames, so only the surest frame of a stretch counts.
    surest_pop: f32,
    stretches: u8,
    /// The log-odds of a worn record, which rise at once and fall slowly.
    logit: f32,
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
    /// Counts a candidate of the first pass, which had these log-odds and this excess.
    pub fn count_candidate(&mut self, logit: f32, excess: f32, is_click: bool) {
        self.attacks = self.attacks.map(|count| count + math::sigmoid(-logit));
        self.suspects += math::sigmoid(logit);
        if is_click {
            let sureness = math::sigmoid(logit - SURE_LOGIT);
            self.clicks += sureness;
            self.stark_clicks += sureness * progress(excess, STARK_EXCESSES);
            self.sure_clicks += math::sigmoid(logit - 2.0 * SURE_LOGIT);
        }
    }

    /// Lets the counts of clicks and attacks fade.
    pub fn end_block(&mut self, seconds: f32) {
        for count in [
            &mut self.clicks,
            &mut self.stark_clicks,
            &mut self.sure_clicks,
            &mut self.suspects,
        ] {
            *count = (*count * (1.0 - seconds / MEMORY_SECONDS)).max(LEAST_COUNT);
        }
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
        self.stretches = (self.stretches + 1) % JUDGED_EVERY;
        if self.stretches == 0 && self.surface.seconds_heard > 0.0 {
            self.judge();
        }
    }

    fn judge(&mut self) {
        let Surface {
            hiss,
            music,
            unrest,
            spikiness,
            seconds_heard,
            ..
        } = &self.surface;
        let loudest = (0..BANDS)
            .map(|band| hiss[band] + music[band])
            .fold(f32::MIN, math::max);
        let mut features = [0.0; FEATURES];
        let mut writer = FeatureWriter(&mut features);
        writer.write(hiss.map(|level| 0.25 * math::max(level - loudest, -14.0) + 1.5));
        writer.write(music.map(|music| squashed(music) - 1.0));
        writer.write(unrest.map(|unrest| squashed(8.0 * unrest - 3.0)));
        writer.write(spikiness.map(|spikiness| squashed(2.0 * spikiness) - 1.0));
        let [long, short] = self.attacks;
        let counts = [
            self.clicks,
            self.stark_clicks,
            self.sure_clicks,
            self.suspects,
            self.pops,
            long,
            short,
        ];
        writer.write(counts.map(|count| math::ln(1.0 + count) - 1.0));
        writer.write([2.0 * seconds_heard.sqrt() - 2.0]);
        trace::write("wear", 0, &[&features]);
        // A record that has been judged worn stays so while its clicks go on.
        let is_held = self.logit > 0.0 && self.clicks > CLICKS_TO_SEARCH;
        let fall = if is_held { 0.0 } else { LOGIT_FALL };
        self.logit = logit_of(&features).min(SUREST_LOGIT).max(self.logit - fall);
        // It has to learn what follows from either verdict, so a traced pair has one of each.
        self.absence = match trace::channel_if_on("wear") {
            Some(channel) => channel as f32,
            None => progress(self.logit, ABSENT_LOGITS).min(1.0 - self.proof()),
        };
    }

    /// Returns how far plain signs of wear overrule the network, which has heard few real records.
    fn proof(&self) -> f32 {
        let steadiest = self.surface.unrest[HISS_BANDS]
            .iter()
            .copied()
            .fold(f32::MAX, math::min);
        progress(steadiest, STEADY_UNRESTS).max(progress(self.stark_clicks, PROVING_CLICKS))
    }

    /// Returns true if the first pass's repairs are worth refining.
    pub fn has_clicks(&self) -> bool {
        self.clicks * math::exp(self.boldness) > CLICKS_TO_REFINE
    }

    /// Returns true if it is worth looking for what the first pass has left.
    pub fn is_crackly(&self) -> bool {
        self.clicks * math::exp(self.boldness) > CLICKS_TO_SEARCH && self.absence < 1.0
    }

    /// Returns how surely the recent pops and clicks show a worn record, from 0 to 1.
    pub fn certainty(&self) -> f32 {
        progress(self.pops + self.clicks, WORN_COUNTS) * (1.0 - self.absence)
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

fn logit_of(features: &[f32]) -> f32 {
    let mut logit = [0.0];
    NETWORK.apply(features, &mut logit);
    logit[0]
}

/// Returns how far a value lies from the first number to the second, from 0 to 1.
fn progress(value: f32, [from, to]: [f32; 2]) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

#[test]
fn inference_matches_the_trainer() {
    let [features, expected] =
        crate::testing::read_fixture(include_bytes!("../../../fixtures/wear.bin"));
    crate::testing::assert_close(&[logit_of(&features)], &expected, 0.05);
}
