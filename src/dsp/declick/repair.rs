//! Estimates a click as added noise of finite variance, weighed against the music's predictor.
//!
//! With A the music's whitening filter, B the click's and D the variances that drive it, the click c in
//! the samples x solves (AᵀA + BᵀD⁻¹B) c = AᵀA x. The matrix is banded.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};
use fearless_simd_macros::simd;

use super::evidence::{TAPS, Whitener};
use super::predictor::correlate;

/// The most samples that one repair changes.
pub const MOST_ROWS: usize = 480;

pub struct ClickModel<'a> {
    pub poles: [f32; 2],
    /// One over the variance, for each damaged sample.
    pub precisions: &'a [f32],
}

/// A row of the matrix, from its diagonal to the right.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Row([f64; TAPS]);

pub struct Solver(Vec<Row>);

impl Solver {
    pub fn new() -> Self {
        Self(vec![Row([0.0; TAPS]); MOST_ROWS])
    }

    /// Takes the click out of `x`, from `start` on.
    pub fn repair(&mut self, x: &mut [f32], start: usize, music: &Whitener, click: &ClickModel<'_>) {
        let rows = click.precisions.len();
        let (mut error, mut pull) = ([0.0; MOST_ROWS + 2 * TAPS], [0.0; MOST_ROWS]);
        music.forward(&mut error[..(rows + TAPS).next_multiple_of(32)], x, start);
        correlate(&mut pull[..rows.next_multiple_of(32)], &error, &music.taps);

        let taps = music.taps.map(f64::from);
        let band = &mut self.0[..rows];
        band.fill(Row(std::array::from_fn(|lag| taps.iter().zip(&taps[lag..]).map(|(a, b)| a * b).sum())));
        let filter = [1.0, click.poles[0], click.poles[1]].map(f64::from);
        for (row, Row(entries)) in band.iter_mut().enumerate() {
            for (tap, &precision) in click.precisions[row..].iter().take(3).enumerate() {
                (0..=tap).for_each(|lag| entries[lag] += filter[tap] * filter[tap - lag] * f64::from(precision));
            }
        }
        let mut estimate = [0.0; MOST_ROWS + TAPS];
        estimate.iter_mut().zip(pull).for_each(|(estimate, pull)| *estimate = pull.into());
        if dispatch!(Level::new(), simd => solve_banded(simd, band, &mut estimate)) {
            x[start..].iter_mut().zip(&estimate[..rows]).for_each(|(x, click)| *x -= *click as f32);
        }
    }
}

/// LDLᵀ in place. `x` has `TAPS` spare values. Fails if rounding has left the matrix indefinite.
#[simd]
fn solve_banded<S: Simd>(simd: S, band: &mut [Row], x: &mut [f64]) -> bool {
    // Zeros after the pivot's row let every update run over whole vectors.
    let mut pivot = [0.0; TAPS + 8];
    for row in 0..band.len() {
        let (Row(current), below) = band[row..].split_first_mut().expect("the row is in range");
        if current[0] <= 0.0 {
            return false;
        }
        pivot[..TAPS].copy_from_slice(current);
        let (scale, value) = (1.0 / current[0], x[row]);
        for (x, entry) in x[row..][..TAPS].iter_mut().zip(current.iter_mut()) {
            *entry *= scale;
            *x -= *entry * value;
        }
        x[row] = value * scale;
        for (lag, Row(entries)) in (1..TAPS).zip(below) {
            let factor = f64x8::splat(simd, -current[lag]);
            for (entries, pivot) in entries.as_chunks_mut::<8>().0.iter_mut().zip(pivot[lag..].as_chunks::<8>().0) {
                f64x8::load_array_ref(simd, pivot)
                    .mul_add(factor, f64x8::load_array_ref(simd, entries))
                    .store_array(entries);
            }
        }
    }
    x[band.len()..].fill(0.0);
    for (row, Row(factors)) in band.iter().enumerate().rev() {
        let (value, mut sum) = (std::mem::take(&mut x[row]), f64x8::splat(simd, 0.0));
        for (factors, x) in factors.as_chunks::<8>().0.iter().zip(x[row..].as_chunks::<8>().0) {
            sum = f64x8::load_array_ref(simd, factors).mul_add(f64x8::load_array_ref(simd, x), sum);
        }
        x[row] = value - sum.reduce_sum();
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn the_solution_satisfies_the_system() {
        for rows in [1, 30, 200] {
            let values = noise(1, TAPS * rows);
            let entry =
                |row: usize, lag: usize| f64::from(values[row * TAPS + lag]) + if lag == 0 { 100.0 } else { 0.0 };
            let mut band: Vec<Row> = (0..rows).map(|row| Row(std::array::from_fn(|lag| entry(row, lag)))).collect();
            let mut x: Vec<f64> = (0..rows + TAPS).map(|i| i as f64).collect();
            assert!(dispatch!(Level::new(), simd => solve_banded(simd, &mut band, &mut x)));
            for i in 0..rows {
                let near = (0..rows).filter(|j| j.abs_diff(i) < TAPS);
                assert!((near.map(|j| entry(i.min(j), i.abs_diff(j)) * x[j]).sum::<f64>() - i as f64).abs() < 1e-9);
            }
        }
    }
}
