//! Chooses a gain for the speech and one for the rest, a hundred times a second.
//!
//! The speech's gain follows its loudness, which is learnt only while somebody speaks, so a pause
//! does not pump. The rest gets `boost` less. Each also has a ceiling, which catches a shout or a blast.

use super::settings::DialogueLevel;
use crate::signal::math::{approach, progress};

/// One step lasts this many seconds.
pub const STEP: f32 = 0.01;
/// Powers are averaged over these seconds.
const SHORT: f32 = 0.1;
const LONG: f32 = 0.35;
/// This share of a peak's power is left after a step.
const PEAK_KEPT: f32 = 0.97;
const SILENCE: f32 = 1e-12;

/// Speech proves talk from the first of these ratios to the rest, in dB, and fully from the second. What
/// the network finds in a song seldom stands so high.
const DOMINANCE_DB: [f32; 2] = [-3.0, 10.0];
/// Its loudness is learnt from these ratios on.
const AUDIBLE_DB: [f32; 2] = [-7.0, -1.0];
/// BS.1770's absolute gate.
const QUIETEST_LUFS: f32 = -70.0;
/// Speech has stopped when its short average falls this far under its long one.
const STOPPED_DB: [f32; 2] = [-9.0, -12.0];
/// The speech is lifted within the first of these seconds, and no longer after the second without any.
const TALK_SECONDS: [f32; 2] = [0.15, 8.0];

/// The speech's loudness rises and falls with these time constants. It moves twice as fast when it
/// is this many decibels off, and faster still beyond that.
const RISE_SECONDS: f32 = 0.75;
const FALL_SECONDS: f32 = 3.0;
const FAR_DB: f32 = 5.0;
/// The first words are believed at once: the start counts as this many seconds of speech.
const PRIOR_SECONDS: f32 = 0.3;
/// That loudness follows the louder words, and so lies this far above BS.1770's.
const BIAS_DB: f32 = 1.2;

/// The ceilings lie this far above the target.
const SPEECH_CEILING_DB: f32 = 5.0;
const REST_CEILING_DB: f32 = -2.0;
/// After a shout, the speech's gain comes back by this many decibels a second.
const SPEECH_RELEASE: f32 = 7.0;
/// After a blast, the rest's gain waits this many seconds, and then comes back by this many decibels a
/// second, or faster from far away.
const REST_HOLD: f32 = 1.0;
const REST_RELEASE: f32 = 2.0;
const REST_FAR_DB: f32 = 10.0;

/// One step's mean squares, weighted so that their decibels are LUFS.
#[derive(Clone, Copy, Default)]
pub struct Powers {
    pub speech: f32,
    pub rest: f32,
    /// This is the whole input's, just ahead. Nobody knows yet which of the two it is.
    pub coming: f32,
}

/// Linear gains.
#[derive(Clone, Copy)]
pub struct Gains {
    pub speech: f32,
    pub rest: f32,
}

#[derive(Default)]
struct Envelope {
    short: f32,
    long: f32,
    peak: f32,
}

impl Envelope {
    fn follow(&mut self, power: f32) {
        let power = power + SILENCE;
        self.short = approach(self.short, power, STEP / SHORT);
        self.long = approach(self.long, power, STEP / LONG);
        self.peak = (self.peak * PEAK_KEPT).max(power);
    }
}

#[derive(Default)]
pub struct Leveller {
    speech: Envelope,
    rest: Envelope,
    /// The speech's loudness in LUFS, once a step has been taken.
    loudness: Option<f32>,
    seconds_of_speech: f32,
    /// How surely there has been talk of late, from 0 to 1.
    talk: f32,
    /// How far each ceiling has lowered its gain, in dB.
    speech_cut: f32,
    rest_cut: f32,
    rest_hold: f32,
    /// The gain that the rest would have had without its ceiling.
    rest_wanted: f32,
}

impl Leveller {
    pub fn step(&mut self, powers: Powers, settings: &DialogueLevel) -> Gains {
        self.speech.follow(powers.speech);
        self.rest.follow(powers.rest);
        let gain = (settings.target + BIAS_DB - self.follow_loudness(settings.target + BIAS_DB))
            .min(settings.max_gain);

        // What is coming may be either, beyond what the other has lately reached.
        let speech = self
            .speech
            .long
            .max(0.5 * self.speech.short)
            .max(0.4 * (powers.coming - 2.0 * self.rest.peak));
        let rest = self.rest.short.max(powers.coming - 4.0 * self.speech.peak);
        let excess = decibels(speech) + gain - (settings.target + SPEECH_CEILING_DB);
        self.speech_cut = (self.speech_cut - SPEECH_RELEASE * STEP)
            .max(excess)
            .max(0.0);
        let rest_gain = self.rest_gain(
            gain - settings.boost,
            settings.target + REST_CEILING_DB - decibels(rest),
        );

        // Without talk, what the network finds is a singer, who should not swell.
        let lift = gain - self.speech_cut - rest_gain;
        let speech_gain = rest_gain + lift.min(lift * self.talk);
        Gains {
            speech: 10_f32.powf(speech_gain / 20.0),
            rest: 10_f32.powf(rest_gain / 20.0),
        }
    }

    /// Returns the speech's loudness. Before there is any, it is `assumed`.
    fn follow_loudness(&mut self, assumed: f32) -> f32 {
        let now = decibels(self.speech.long);
        let lead = if now > QUIETEST_LUFS {
            now - decibels(self.rest.long)
        } else {
            f32::MIN
        };
        let dominance = progress(lead, DOMINANCE_DB);
        let [attack, release] = TALK_SECONDS.map(|seconds| STEP / seconds);
        self.talk = approach(self.talk, 1.0, dominance * dominance * attack);
        self.talk = approach(self.talk, 0.0, f32::from(dominance == 0.0) * release);

        let seconds = STEP
            * progress(lead, AUDIBLE_DB)
            * (1.0 - progress(decibels(self.speech.short) - now, STOPPED_DB));
        self.seconds_of_speech = (self.seconds_of_speech + seconds).min(FALL_SECONDS);
        let loudness = self.loudness.get_or_insert(assumed);
        let error = now - *loudness;
        let usual = if error > 0.0 {
            RISE_SECONDS
        } else {
            FALL_SECONDS
        };
        let memory =
            (usual / (1.0 + (error / FAR_DB).powi(2))).min(self.seconds_of_speech + PRIOR_SECONDS);
        *loudness += error * (seconds / memory).min(1.0);
        *loudness
    }

    /// Returns the `wanted` gain, or less if the rest has lately been `allowed` less.
    fn rest_gain(&mut self, wanted: f32, allowed: f32) -> f32 {
        let moved = wanted - std::mem::replace(&mut self.rest_wanted, wanted);
        // While it holds the gain down, the ceiling stays where it is when the speech's gain moves.
        self.rest_cut += moved * f32::from(self.rest_cut > 0.0);
        let spare = self.rest_cut - (wanted - allowed);
        self.rest_hold = if spare < 0.0 {
            REST_HOLD
        } else {
            (self.rest_hold - STEP).max(0.0)
        };
        let release = f32::from(self.rest_hold == 0.0)
            * REST_RELEASE
            * STEP
            * (1.0 + (spare / REST_FAR_DB).powi(2));
        self.rest_cut = (self.rest_cut - release.min(spare)).max(0.0);
        wanted - self.rest_cut
    }
}

fn decibels(power: f32) -> f32 {
    10.0 * power.log10()
}
