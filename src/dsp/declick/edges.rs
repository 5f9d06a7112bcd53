//! Invents the audio beyond a stream's ends, so that a click there has music on both sides.

use super::evidence::{CONTEXT, TAPS, Whitener};
use super::predictor::reversed;
use crate::dsp::math;

/// A click within this many samples of the edge would ring on in the prediction.
const DISTRUSTED: usize = 64;
/// In standard deviations of the error.
const OUTLIER: f32 = 6.0;

/// Fills `x` after its first `CONTEXT` samples. To look back in time, reverse it before and after.
pub fn carry_on(x: &mut [f32]) {
    const BORROWED: usize = CONTEXT - DISTRUSTED - TAPS;
    let whitener = Whitener::of(&x[CONTEXT - DISTRUSTED - BORROWED..]);
    let mut errors = [0.0; CONTEXT - TAPS];
    whitener.forward(&mut errors, x, TAPS);
    // Music that starts from silence, or ends in it, needs nothing invented.
    if math::peak(&x[CONTEXT - 2..CONTEXT]) * whitener.taps[0] < 0.05 {
        x[CONTEXT..].fill(0.0);
        return;
    }
    let (borrowed, doubtful) = errors.split_at(BORROWED);
    let start = doubtful.iter().position(|error| error.abs() > OUTLIER).map_or(CONTEXT, |at| TAPS + BORROWED + at);
    let mut real = [0.0; DISTRUSTED];
    real.copy_from_slice(&x[CONTEXT - DISTRUSTED..CONTEXT]);
    let taps = reversed(whitener.taps);
    for (at, error) in (start..x.len()).zip(borrowed.iter().cycle()) {
        let drive = if at < CONTEXT { 0.0 } else { error.clamp(-3.0, 3.0) };
        x[at] = (drive - math::dot(&taps[..TAPS - 1], &x[at + 1 - TAPS..])) / taps[TAPS - 1];
    }
    x[CONTEXT - DISTRUSTED..CONTEXT].copy_from_slice(&real);
}
