//! The linear predictors of the music, which the first two passes share.

use std::sync::LazyLock;

use crate::signal::lpc::{autocorrelation, fold_in_pre_emphasis, levinson};

/// The passes take this many samples of a polyphase component at a time.
pub const BLOCK: usize = 512;
/// A block's predictor is fitted to this much more on each side.
pub const MARGIN: usize = 256;
const WINDOW: usize = BLOCK + 2 * MARGIN;
/// A block's predictor has this many taps, and a repair's has `TAPS`.
pub const BLOCK_TAPS: usize = 16;
pub const TAPS: usize = 48;

pub static HANN: LazyLock<[f32; WINDOW]> = LazyLock::new(|| {
    std::array::from_fn(|i| {
        (std::f32::consts::PI * i as f32 / (WINDOW - 1) as f32)
            .sin()
            .powi(2)
    })
});
pub const HANN_ENERGY: f64 = 0.375 * WINDOW as f64;

/// Returns the autocorrelation around the block that starts `MARGIN + 1` into `x`.
pub fn block_lags(x: &[f32]) -> [f64; BLOCK_TAPS] {
    autocorrelation(x, &*HANN)
}

/// Returns the prediction-error filter. Given the window's energy, its output has unit variance.
pub fn whitener<const N: usize>(lags: &[f64; N], window_energy: Option<f64>) -> [f32; N] {
    let fitted = &mut [0.0; N][..N - 1];
    let error = levinson(&lags[..N - 1], fitted);
    let gain = window_energy.map_or(1.0, |energy| (energy / error).sqrt());
    for tap in fitted.iter_mut() {
        *tap *= gain;
    }
    let mut taps = [0.0; N];
    fold_in_pre_emphasis(fitted, &mut taps);
    taps
}
