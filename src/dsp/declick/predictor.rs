//! Linear prediction.

use multiversion::multiversion;

use crate::dsp::math::{self, LANES, multiply_add};

/// Flattens music's spectrum roughly, which keeps the sums below well conditioned in `f32`.
pub const EMPHASIS: f32 = 0.9;

/// Emphasises and windows `x`, whose first sample only leads in.
#[multiversion(targets = "simd")]
pub fn prepare(out: &mut [f32], x: &[f32], window: &[f32]) {
    for (((out, before), now), weight) in out.iter_mut().zip(x).zip(&x[1..]).zip(window) {
        *out = (now - EMPHASIS * before) * weight;
    }
}

/// Turns a filter for the emphasised signal into one for the plain signal, which is one tap longer.
pub fn fold_in_emphasis(taps: &[f64], out: &mut [f32]) {
    let tap = |i: usize| taps.get(i).copied().unwrap_or(0.0);
    for (i, out) in out.iter_mut().enumerate() {
        *out = (tap(i) - f64::from(EMPHASIS) * tap(i.wrapping_sub(1))) as f32;
    }
}

/// Lags are computed this many at a time.
const LAG_BLOCK: usize = 8;

/// Of the first `len` of `x`, which is a multiple of 16. Zeros follow: as many as there are lags, rounded up to 8.
#[multiversion(targets = "simd")]
pub fn autocorrelate(x: &[f32], len: usize, lags: &mut [f64]) {
    for (block, lags) in lags.chunks_mut(LAG_BLOCK).enumerate() {
        let later = x[block * LAG_BLOCK..][..len + LAG_BLOCK - 1].array_windows::<{ LANES + LAG_BLOCK - 1 }>();
        let mut sums = [[0.0_f32; LANES]; LAG_BLOCK];
        for (now, later) in x[..len].as_chunks::<LANES>().0.iter().zip(later.step_by(LANES)) {
            for (lag, sums) in sums.iter_mut().enumerate() {
                for lane in 0..LANES {
                    sums[lane] = multiply_add!(now[lane], later[lag + lane], sums[lane]);
                }
            }
        }
        for (lag, sums) in lags.iter_mut().zip(sums) {
            *lag = math::fold_lanes(sums, |a, b| a + b).into();
        }
    }
}

/// Levinson's recursion. Fills `taps` with the prediction-error filter, and returns the error's energy.
#[multiversion(targets = "simd")]
pub fn solve(lags: &[f64], taps: &mut [f64]) -> f64 {
    taps.fill(0.0);
    taps[0] = 1.0;
    let mut error = lags[0] * (1.0 + 2e-6) + 1e-12;
    for order in 1..lags.len() {
        let reflection =
            -taps[..order].iter().zip(lags[1..=order].iter().rev()).map(|(a, r)| a * r).sum::<f64>() / error;
        // Only rounding can make the filter unstable, and the lower order is then as good as exact.
        if reflection.abs() >= 1.0 {
            break;
        }
        let (low, high) = taps[..=order].split_at_mut(order.div_ceil(2));
        for (low, high) in low.iter_mut().zip(high.iter_mut().rev()) {
            (*low, *high) = (*low + reflection * *high, *high + reflection * *low);
        }
        if order % 2 == 0 {
            taps[order / 2] *= 1.0 + reflection;
        }
        error *= 1.0 - reflection * reflection;
    }
    error
}

/// `out[i]` is the sum of `taps[k] * x[i + k]`.
#[multiversion(targets = "simd")]
pub fn correlate(out: &mut [f32], x: &[f32], taps: &[f32]) {
    const WIDTH: usize = 4 * LANES;
    let x = &x[..out.len() + taps.len() - 1];
    let (blocks, rest) = out.as_chunks_mut::<WIDTH>();
    for (index, block) in blocks.iter_mut().enumerate() {
        let mut sums = [0.0; WIDTH];
        for (tap, x) in taps.iter().zip(x[index * WIDTH..].array_windows::<WIDTH>()) {
            for i in 0..WIDTH {
                sums[i] = multiply_add!(x[i], *tap, sums[i]);
            }
        }
        *block = sums;
    }
    for (out, x) in rest.iter_mut().zip(x[blocks.len() * WIDTH..].windows(taps.len())) {
        *out = math::dot(x, taps);
    }
}

/// The same taps, for [`correlate`] to run forwards in time.
pub fn reversed<const N: usize>(mut taps: [f32; N]) -> [f32; N] {
    taps.reverse();
    taps
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{assert_close, noise};

    #[test]
    fn recovers_a_known_resonance() {
        let mut x = noise(1, 32_000);
        for i in 2..x.len() {
            x[i] += 1.2 * x[i - 1] - 0.7 * x[i - 2];
        }
        x.extend([0.0; 8]);
        let (mut lags, mut taps) = ([0.0; 5], [0.0; 5]);
        autocorrelate(&x, 32_000, &mut lags);
        let variance = solve(&lags, &mut taps) / 32_000.0;
        assert_close(&taps.map(|tap| tap as f32), &[1.0, -1.2, 0.7, 0.0, 0.0], 0.02);
        assert!((variance - 1.0 / 3.0).abs() < 0.01);
    }

    #[test]
    fn correlation_is_the_plain_sum() {
        let (x, taps, mut out) = (noise(1, 200), noise(2, 21), [0.0; 150]);
        correlate(&mut out, &x, &taps);
        let expected: Vec<f32> = (0..150).map(|i| (0..21).map(|k| taps[k] * x[i + k]).sum()).collect();
        assert_close(&out, &expected, 1e-5);
    }
}
