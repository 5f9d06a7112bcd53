//! How long a click is. The network errs on the long side, and hears little of a long pop's end.

use super::features::{ANCHOR, Analysis, LEAD, SHORT, Whitener};
use super::network::Prediction;
use crate::filters::declick::solver::MAX_ROWS;
use crate::signal::lpc::correlate;
use crate::signal::math;

/// A repair covers this many samples more than the click.
pub const SPARE_ROWS: usize = 8;
const LONGEST: usize = MAX_ROWS - SPARE_ROWS;
/// The backward error may show a click to be longer than the network says, by up to this factor.
const UNDERESTIMATE: f32 = 1.5;
/// Long pops are rare, and a long repair of music does much harm. So each sample past this costs
/// log-odds.
const USUAL_LENGTH: f32 = 100.0;
const LOGITS_PER_SAMPLE: f32 = 0.025;
/// An attack dies away, so a sudden end is worth this much.
const SUDDEN_END_LOGITS: f32 = 8.0;
/// A drum machine's beat looks like a pop of this length or more, but then its tone rings: the
/// slope has many times the power that it had before.
const SHORTEST_BEAT: usize = 64;
const RINGING_SAMPLES: usize = 128;
const RINGING_RISE: f32 = 10.0;
const RINGING_LOGITS: f32 = 10.0;

#[derive(Clone, Copy)]
pub struct Extent {
    /// The number of samples from `LEAD` before the candidate.
    pub length: usize,
    /// The network's log-odds, in the light of the length.
    pub logit: f32,
}

impl Extent {
    /// Weighs the network's guess against what the signal shows.
    pub fn of(x: &[f32], prediction: &Prediction, analysis: &Analysis) -> Self {
        let mut extent = Self::by_length(x, prediction, analysis);
        if extent.length >= SHORTEST_BEAT && rings_after(x, extent.length) {
            extent.logit -= RINGING_LOGITS;
        }
        extent
    }

    fn by_length(x: &[f32], prediction: &Prediction, analysis: &Analysis) -> Self {
        let guess = prediction.length();
        let logit = prediction.logit;
        if guess > SHORT as f32
            && logit > -SUDDEN_END_LOGITS
            && let Some(length) = sudden_end(x)
        {
            return Self {
                length,
                logit: logit + SUDDEN_END_LOGITS,
            };
        }
        let length = (guess as usize).max(
            analysis
                .visible_length
                .min((guess * UNDERESTIMATE) as usize),
        );
        Self {
            length: length.clamp(LEAD + 1, LONGEST),
            logit: logit - LOGITS_PER_SAMPLE * (guess - USUAL_LENGTH).max(0.0),
        }
    }
}

/// Where a large backward error stops at once, and the music carries on as it was.
fn sudden_end(x: &[f32]) -> Option<usize> {
    let mut errors = [0.0; 768];
    correlate(
        &mut errors,
        &x[ANCHOR - LEAD..],
        &Whitener::around(x, LONGEST - LEAD).taps,
    );
    let end = errors[..LONGEST]
        .iter()
        .rposition(|error| error.abs() > 6.0)?
        + 1;
    let power = |errors: &[f32]| math::dot(errors, errors) / errors.len() as f32;
    (end > SHORT && power(&errors[end - 32..end]) > 100.0 && power(&errors[end..]) < 2.0)
        .then_some(end)
}

fn rings_after(x: &[f32], length: usize) -> bool {
    let slope_power = |from: usize| -> f32 {
        let pairs = x[from..][..RINGING_SAMPLES].array_windows();
        pairs.map(|[first, second]| (second - first).powi(2)).sum()
    };
    let start = ANCHOR - LEAD;
    slope_power(start + length) > RINGING_RISE * slope_power(start - RINGING_SAMPLES)
}
