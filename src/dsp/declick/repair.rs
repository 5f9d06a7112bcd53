//! Estimates a click as added noise of finite variance, weighed against the music's predictor.
//!
//! With A the music's whitening filter, B the click's and D the variances that drive it, the click c in
//! the samples x solves (AᵀA + BᵀD⁻¹B) c = AᵀA x. The matrix is banded.

use multiversion::multiversion;

use super::evidence::{TAPS, Whitener};
use super::predictor::correlate;
use crate::dsp::math::multiply_add;

/// The most samples that one repair changes.
pub const MOST_ROWS: usize = 480;

pub struct ClickModel<'a> {
    pub poles: [f32; 2],
    /// One over the variance, for each damaged sample.
    pub precisions: &'a [f32],
}

/// Row i holds the matrix from its diagonal to the right.
pub struct Solver(Vec<[f64; TAPS]>);

impl Solver {
    pub fn new() -> Self {
        Self(vec![[0.0; TAPS]; MOST_ROWS])
    }

    /// Takes the click out of `x`, from `start` on.
    pub fn repair(&mut self, x: &mut [f32], start: usize, music: &Whitener, click: &ClickModel<'_>) {
        let rows = click.precisions.len();
        let (mut error, mut pull) = ([0.0; MOST_ROWS + 2 * TAPS], [0.0; MOST_ROWS]);
        music.forward(&mut error[..(rows + TAPS - 1).next_multiple_of(16)], x, start);
        correlate(&mut pull[..rows], &error, &music.taps);

        let taps = music.taps.map(f64::from);
        let band = &mut self.0[..rows];
        band.fill(std::array::from_fn(|lag| taps.iter().zip(&taps[lag..]).map(|(a, b)| a * b).sum()));
        let filter = [1.0, click.poles[0], click.poles[1]].map(f64::from);
        for (row, entries) in band.iter_mut().enumerate() {
            for (tap, &precision) in click.precisions[row..].iter().take(3).enumerate() {
                (0..=tap).for_each(|lag| entries[lag] += filter[tap] * filter[tap - lag] * f64::from(precision));
            }
        }
        let mut estimate = [0.0; MOST_ROWS + TAPS];
        estimate.iter_mut().zip(pull).for_each(|(estimate, pull)| *estimate = pull.into());
        if solve_banded(band, &mut estimate) {
            x[start..].iter_mut().zip(&estimate[..rows]).for_each(|(x, click)| *x -= *click as f32);
        }
    }
}

/// LDLᵀ in place. `x` has `TAPS` spare values. Fails if rounding has left the matrix indefinite.
#[multiversion(targets = "simd")]
fn solve_banded(band: &mut [[f64; TAPS]], x: &mut [f64]) -> bool {
    // Zeros after the pivot's row let every update run over whole vectors.
    let mut pivot = [0.0; 2 * TAPS];
    for row in 0..band.len() {
        let (current, below) = band[row..].split_first_mut().expect("the row is in range");
        if current[0] <= 0.0 {
            return false;
        }
        pivot[..TAPS].copy_from_slice(current);
        let scale = 1.0 / current[0];
        current.iter_mut().for_each(|entry| *entry *= scale);
        for ((entries, factor), pivot) in below.iter_mut().zip(&current[1..]).zip(pivot[1..].array_windows::<TAPS>()) {
            for i in 0..TAPS {
                entries[i] = multiply_add!(pivot[i], -factor, entries[i]);
            }
        }
        let value = x[row];
        x[row..].iter_mut().zip(&*current).for_each(|(x, factor)| *x -= factor * value);
        x[row] = value * scale;
    }
    x[band.len()..].fill(0.0);
    for (row, factors) in band.iter().enumerate().rev() {
        x[row] -= factors[1..].iter().zip(&x[row + 1..]).rev().map(|(factor, x)| factor * x).sum::<f64>();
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
            let mut band: Vec<[f64; TAPS]> = (0..rows).map(|row| std::array::from_fn(|lag| entry(row, lag))).collect();
            let mut x: Vec<f64> = (0..rows + TAPS).map(|i| i as f64).collect();
            assert!(solve_banded(&mut band, &mut x));
            for i in 0..rows {
                let near = (0..rows).filter(|j| j.abs_diff(i) < TAPS);
                assert!((near.map(|j| entry(i.min(j), i.abs_diff(j)) * x[j]).sum::<f64>() - i as f64).abs() < 1e-9);
            }
        }
    }
}
