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
    // The predictor would let an offset die away, and leave a step at the edge.
    let offset = math::sum(&x[..CONTEXT]) / CONTEXT as f32;
    let mut real = [0.0; CONTEXT];
    real.copy_from_slice(&x[..CONTEXT]);
    x.iter_mut().for_each(|x| *x -= offset);
    let is_silent = !predict(x, math::peak(&real[CONTEXT - 2..]));
    x.iter_mut()
        .for_each(|x| *x = if is_silent { 0.0 } else { *x + offset });
    x[..CONTEXT].copy_from_slice(&real);
}

/// Returns false if the last samples are so small that the music starts from silence, or ends in it.
fn predict(x: &mut [f32], last_size: f32) -> bool {
    const BORROWED: usize = CONTEXT - DISTRUSTED - TAPS;
    let whitener = Whitener::of(&x[CONTEXT - DISTRUSTED - BORROWED..]);
    let mut borrowed = [0.0; BORROWED];
    whitener.forward(&mut borrowed, x, TAPS);
    if last_size * whitener.taps[0] < 0.05 {
        return false;
    }
    let taps = time_reversed(whitener.taps);
    for (at, error) in (CONTEXT - DISTRUSTED..x.len()).zip(borrowed.iter().cycle()) {
        let predicted = -math::dot(&taps[..TAPS - 1], &x[at + 1 - TAPS..]) / taps[TAPS - 1];
        if at >= CONTEXT {
            x[at] = predicted + error.clamp(-3.0, 3.0) / taps[TAPS - 1];
        } else if (x[at] - predicted).abs() * taps[TAPS - 1] > OUTLIER {
            x[at] = predicted;
        }
    }
    true
}
