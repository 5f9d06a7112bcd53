//! Extrapolates the audio beyond a stream's start and into digital silence, so that a click there
//! has music around it.

use super::features::{CONTEXT, Whitener};
use crate::filters::declick::predictor::TAPS;
use crate::signal::lpc::time_reversed;
use crate::signal::math;

/// A click within this many samples of the edge would ring on in the prediction.
const DISTRUSTED: usize = 64;
/// An error of this many standard deviations is a click.
const OUTLIER: f32 = 6.0;

/// Fills `x` after its first `CONTEXT` samples. To look back in time, reverse it before and after.
pub fn extrapolate(x: &mut [f32]) {
    const BORROWED: usize = CONTEXT - DISTRUSTED - TAPS;
    let whitener = Whitener::of(&x[CONTEXT - DISTRUSTED - BORROWED..]);
    let mut borrowed = [0.0; BORROWED];
    whitener.forward(&mut borrowed, x, TAPS);
    // Music that starts from silence, or ends in it, needs nothing extrapolated.
    if math::peak(&x[CONTEXT - 2..CONTEXT]) * whitener.taps[0] < 0.05 {
        x[CONTEXT..].fill(0.0);
        return;
    }
    let mut real = [0.0; DISTRUSTED];
    real.copy_from_slice(&x[CONTEXT - DISTRUSTED..CONTEXT]);
    let taps = time_reversed(whitener.taps);
    for (at, error) in (CONTEXT - DISTRUSTED..x.len()).zip(borrowed.iter().cycle()) {
        let predicted = -math::dot(&taps[..TAPS - 1], &x[at + 1 - TAPS..]) / taps[TAPS - 1];
        if at >= CONTEXT {
            x[at] = predicted + error.clamp(-3.0, 3.0) / taps[TAPS - 1];
        } else if (x[at] - predicted).abs() * taps[TAPS - 1] > OUTLIER {
            x[at] = predicted;
        }
    }
    x[CONTEXT - DISTRUSTED..CONTEXT].copy_from_slice(&real);
}
