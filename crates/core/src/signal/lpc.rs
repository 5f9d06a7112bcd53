//! Linear prediction: autocorrelation, Levinson's recursion, and FIR filtering.

use fearless_simd::{Level, dispatch, prelude::*};
use fearless_simd_macros::simd;

use crate::signal::math;

/// Flattens music's spectrum roughly, which keeps the sums below well conditioned in `f32`.
const PRE_EMPHASIS: f32 = 0.9;

/// Turns a filter for the emphasised signal into one for the plain signal, which is one tap longer.
pub fn fold_in_pre_emphasis(taps: &[f64], out: &mut [f32]) {
    let tap = |i: usize| taps.get(i).copied().unwrap_or(0.0);
    for (i, out) in out.iter_mut().enumerate() {
        *out = (tap(i) - f64::from(PRE_EMPHASIS) * tap(i.wrapping_sub(1))) as f32;
    }
}

/// The longest window, and the most lags, of an autocorrelation.
const MAX_WINDOW: usize = 1024;
const MAX_LAGS: usize = 48;

#[repr(align(64))]
struct Frame([f32; MAX_WINDOW + 2 * MAX_LAGS]);

/// Emphasises and windows `x`, whose first sample only leads in. `LAGS` is a multiple of 16.
pub fn autocorrelation<const LAGS: usize>(x: &[f32], window: &[f32]) -> [f64; LAGS] {
    dispatch!(Level::new(), simd => autocorrelate(simd, x, window))
}

/// Lags a whole vector apart share each unaligned load, which is what limits the speed.
#[simd]
fn autocorrelate<S: Simd, const LAGS: usize>(simd: S, x: &[f32], window: &[f32]) -> [f64; LAGS] {
    const SUMS: usize = 12;
    let mut frame = Frame([0.0; _]);
    for (((out, before), now), weight) in frame.0[LAGS..].iter_mut().zip(x).zip(&x[1..]).zip(window)
    {
        *out = (now - PRE_EMPHASIS * before) * weight;
    }
    let width = S::f32s::LEN;
    let groups = LAGS / width;
    let together = (1 << (SUMS / groups).ilog2()).min(width);
    let mut lags = [0.0; LAGS];
    for first in (0..width).step_by(together) {
        let mut sums = [S::f32s::splat(simd, 0.0); SUMS];
        for at in (0..window.len().min(MAX_WINDOW)).step_by(width) {
            let earlier = &frame.0[at..][..LAGS + width];
            let later = &frame.0[at + LAGS + first..][..together + width];
            for lag in 0..together {
                let later = S::f32s::from_slice(simd, &later[lag..][..width]);
                for group in 0..groups {
                    let earlier =
                        S::f32s::from_slice(simd, &earlier[LAGS - group * width..][..width]);
                    sums[lag * groups + group] = later.mul_add(earlier, sums[lag * groups + group]);
                }
            }
        }
        for (index, sum) in sums[..together * groups].iter().enumerate() {
            lags[first + index / groups + index % groups * width] = sum.reduce_sum().into();
        }
    }
    lags
}

/// Levinson's recursion. Fills `taps` with the prediction-error filter, and returns the error's
/// energy.
pub fn levinson(lags: &[f64], taps: &mut [f64]) -> f64 {
    taps.fill(0.0);
    taps[0] = 1.0;
    let mut error = lags[0] * (1.0 + 2e-6) + 1e-12;
    for order in 1..lags.len() {
        let mut sums = [0.0; 4];
        let products = taps[..order].iter().zip(lags[1..=order].iter().rev());
        for (tap, lag) in products {
            // Four running sums hide the time that each addition takes.
            sums = [sums[1], sums[2], sums[3], sums[0] + tap * lag];
        }
        let reflection = -(sums[0] + sums[1] + (sums[2] + sums[3])) / error;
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

/// `out[i]` is the sum of `taps[k] * x[i + k]`. `TAPS` is a multiple of 16.
pub fn correlate<const TAPS: usize>(out: &mut [f32], x: &[f32], taps: &[f32; TAPS]) {
    dispatch!(Level::new(), simd => {
            let done = correlate_blocks::<_, TAPS, 8>(simd, out, x, taps);
            let done = done + correlate_blocks::<_, TAPS, 2>(simd, &mut out[done..], &x[done..], taps);
            for (out, x) in out[done..].iter_mut().zip(x[done..].windows(TAPS)) {
    *out = math::dot(x, taps);
    }
        });
}

/// Fills as many whole blocks of `VECTORS` as fit, and returns their length. Taps a vector apart
/// share their loads.
#[simd]
fn correlate_blocks<S: Simd, const TAPS: usize, const VECTORS: usize>(
    simd: S,
    out: &mut [f32],
    x: &[f32],
    taps: &[f32; TAPS],
) -> usize {
    let width = S::f32s::LEN;
    let groups = TAPS / width;
    let block = VECTORS * width;
    for (index, out) in out.chunks_exact_mut(block).enumerate() {
        let mut sums = [S::f32s::splat(simd, 0.0); VECTORS];
        for (offset, x) in x[index * block..][..block + TAPS - 1]
            .windows(block + TAPS - width)
            .take(width)
            .enumerate()
        {
            for group in 0..groups {
                let tap = S::f32s::splat(simd, taps[group * width + offset]);
                for (vector, sum) in sums.iter_mut().enumerate() {
                    *sum = S::f32s::from_slice(simd, &x[(vector + group) * width..][..width])
                        .mul_add(tap, *sum);
                }
            }
        }
        for (out, sum) in out.chunks_exact_mut(width).zip(sums) {
            sum.store_slice(out);
        }
    }
    out.len() / block * block
}

/// The same taps, for [`correlate`] to run forwards in time.
pub fn time_reversed<const N: usize>(mut taps: [f32; N]) -> [f32; N] {
    taps.reverse();
    taps
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn recovers_a_known_resonance() {
        let mut x = noise(1, 32_000);
        for i in 2..x.len() {
            x[i] += 1.2 * x[i - 1] - 0.7 * x[i - 2];
        }
        let lags: [f64; 5] = std::array::from_fn(|lag| math::dot(&x[lag..], &x).into());
        let mut taps = [0.0; 5];
        let variance = levinson(&lags, &mut taps) / 32_000.0;
        assert_close(
            &taps.map(|tap| tap as f32),
            &[1.0, -1.2, 0.7, 0.0, 0.0],
            0.02,
        );
        assert!((variance - 1.0 / 3.0).abs() < 0.01);
    }

    #[test]
    fn correlations_are_the_plain_sums() {
        let x = noise(1, 300);
        let window = noise(2, 208);
        let mut out = [0.0; 230];
        let taps: &[f32; 48] = window.first_chunk().unwrap();
        correlate(&mut out, &x, taps);
        let expected: Vec<f32> = (0..230)
            .map(|i| (0..48).map(|k| taps[k] * x[i + k]).sum())
            .collect();
        assert_close(&out, &expected, 1e-5);

        let frame: Vec<f32> = (0..208)
            .map(|i| (x[i + 1] - 0.9 * x[i]) * window[i])
            .collect();
        let expected: Vec<f32> = (0..48)
            .map(|lag| (lag..208).map(|i| frame[i] * frame[i - lag]).sum())
            .collect();
        assert_close(
            &autocorrelation::<48>(&x, &window).map(|lag| lag as f32),
            &expected,
            1e-4,
        );
        assert_close(
            &autocorrelation::<16>(&x, &window).map(|lag| lag as f32),
            &expected[..16],
            1e-4,
        );
    }
}
