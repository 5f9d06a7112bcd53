//! Estimates a click as added noise of finite variance, weighed against the music's predictor.
//!
//! With A the music's whitening filter, B the click's and D the variances that drive it, the click
//! c in the samples x solves (AᵀA + BᵀD⁻¹B) c = AᵀA x. The matrix is banded.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};
use fearless_simd_macros::simd;

use super::features::{TAPS, Whitener};
use crate::signal::lpc::correlate;
use crate::signal::math;

/// The most samples that one repair changes.
pub const MAX_ROWS: usize = 480;

/// A mean squared error above this, where 1 is usual, is not the music that the predictor knows.
const DISTURBED: f32 = 12.0;

/// A repair with this many times the energy of both the damage and the samples nearby has gone
/// wrong.
const SWOLLEN: f32 = 2.0;
const NEARBY: usize = 256;

pub struct ClickModel<'a> {
    pub poles: [f32; 2],
    /// One over the variance, for each damaged sample.
    pub precisions: &'a [f32],
}

/// A row of the matrix, from its diagonal to the right. A vector of zeros follows.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Row([f64; TAPS + 8]);

pub struct Solver(Vec<Row>);

impl Solver {
    pub fn new() -> Self {
        Self(vec![Row([0.0; _]); MAX_ROWS])
    }

    /// Takes the click out of `x`, from `start` on.
    pub fn repair(
        &mut self,
        x: &mut [f32],
        start: usize,
        music: &Whitener,
        click: &ClickModel<'_>,
    ) {
        let rows = click.precisions.len();
        let mut damaged = [0.0; MAX_ROWS];
        damaged[..rows].copy_from_slice(&x[start..][..rows]);
        let energy = |x: &[f32]| math::dot(x, x);
        let nearby = energy(&x[start - NEARBY..start + rows + NEARBY]) * rows as f32
            / (rows + 2 * NEARBY) as f32;
        let most_energy = SWOLLEN * math::max(energy(&damaged[..rows]), nearby);
        // Another click or an attack right after this one bends the repair to explain it. The
        // second try ignores it.
        for following in [TAPS - 1, 0] {
            self.subtract_click(x, start, music, click, following);
            let mut errors = [0.0; 64];
            music.forward(&mut errors, x, start + rows);
            if energy(&errors[..following]) <= DISTURBED * TAPS as f32
                && energy(&x[start..][..rows]) <= most_energy
            {
                return;
            }
            x[start..][..rows].copy_from_slice(&damaged[..rows]);
        }
    }

    /// Heeds the music's error for `following` samples after the click.
    fn subtract_click(
        &mut self,
        x: &mut [f32],
        start: usize,
        music: &Whitener,
        click: &ClickModel<'_>,
        following: usize,
    ) {
        let rows = click.precisions.len();
        let mut error = [0.0; MAX_ROWS + 2 * TAPS];
        let mut pull = [0.0; MAX_ROWS];
        music.forward(
            &mut error[..(rows + following).next_multiple_of(32)],
            x,
            start,
        );
        error[rows + following..].fill(0.0);
        correlate(&mut pull[..rows.next_multiple_of(32)], &error, &music.taps);

        // Each row is heard by one more error than the row below it, until all the taps are in use.
        let mut taps = [0.0; 2 * TAPS];
        let mut sums = Row([0.0; _]);
        for (tap, &value) in taps.iter_mut().zip(music.taps.iter().rev()) {
            *tap = value.into();
        }
        let band = &mut self.0[..rows];
        for heard in 0..rows + following {
            if let Some(taps) = (TAPS - 1).checked_sub(heard).map(|last| &taps[last..]) {
                for (sum, tap) in sums.0.iter_mut().zip(taps) {
                    *sum += taps[0] * tap;
                }
            }
            if heard >= following {
                band[rows + following - 1 - heard] = sums;
            }
        }
        add_click_precision(band, click);
        let mut estimate = [0.0; MAX_ROWS + TAPS];
        for (estimate, &pull) in estimate.iter_mut().zip(&pull[..rows]) {
            *estimate = pull.into();
        }
        if dispatch!(Level::new(), simd => solve_banded(simd, band, &mut estimate)) {
            for (x, click) in x[start..].iter_mut().zip(&estimate[..rows]) {
                *x -= *click as f32;
            }
        }
    }
}

fn add_click_precision(band: &mut [Row], click: &ClickModel<'_>) {
    let filter = [1.0, click.poles[0], click.poles[1]].map(f64::from);
    for (row, Row(entries)) in band.iter_mut().enumerate() {
        for (tap, &precision) in click.precisions[row..].iter().take(3).enumerate() {
            for lag in 0..=tap {
                entries[lag] += filter[tap] * filter[tap - lag] * f64::from(precision)
            }
        }
    }
}

/// LDLᵀ in place. `x` has `TAPS` spare values. Fails if rounding has left the matrix indefinite.
#[simd]
fn solve_banded<S: Simd>(simd: S, band: &mut [Row], x: &mut [f64]) -> bool {
    const VECTORS: usize = TAPS / 8;
    let load = |values: &[f64], at: usize| f64x8::from_slice(simd, &values[at..][..8]);
    for row in 0..band.len() {
        let (above, [Row(current), ..]) = band.split_at_mut(row) else {
            unreachable!("the row is in range")
        };
        let mut sums = [f64x8::splat(simd, 0.0); VECTORS];
        for (vector, sum) in sums.iter_mut().enumerate() {
            *sum = load(current, 8 * vector);
        }
        // Rows further up reach less far into this one. A finished row holds its pivot's inverse.
        for group in (0..VECTORS).rev() {
            for lag in ((8 * group).max(1)..(8 * group + 8).min(row + 1)).rev() {
                let Row(earlier) = &above[row - lag];
                let factor = -earlier[lag] * earlier[0];
                for (vector, sum) in sums[..VECTORS - group].iter_mut().enumerate() {
                    *sum = load(earlier, lag + 8 * vector).mul_add(factor, *sum);
                }
            }
        }
        for (entries, sum) in current.as_chunks_mut::<8>().0.iter_mut().zip(sums) {
            sum.store_array(entries);
        }
        if current[0] <= 0.0 {
            return false;
        }
        current[0] = 1.0 / current[0];
        let value = x[row];
        let scaled = -x[row] * current[0];
        for (x, sum) in x[row..].as_chunks_mut::<8>().0.iter_mut().zip(sums) {
            sum.mul_add(scaled, load(x, 0)).store_array(x);
        }
        x[row] = value;
    }
    x[band.len()..].fill(0.0);
    for (row, Row(entries)) in band.iter().enumerate().rev() {
        let value = std::mem::take(&mut x[row]);
        let mut sum = f64x8::splat(simd, 0.0);
        for at in (0..TAPS).step_by(8).rev() {
            sum = load(entries, at).mul_add(load(x, row + at), sum);
        }
        x[row] = (value - sum.reduce_sum()) * entries[0];
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn the_solution_satisfies_the_system() {
        for rows in [1, 30, 200] {
            let values = noise(1, TAPS * rows);
            let entry = |row: usize, lag: usize| {
                f64::from(values[row * TAPS + lag]) + if lag == 0 { 100.0 } else { 0.0 }
            };
            let mut band: Vec<Row> = (0..rows)
                .map(|row| {
                    Row(std::array::from_fn(|lag| {
                        if lag < TAPS { entry(row, lag) } else { 0.0 }
                    }))
                })
                .collect();
            let mut x: Vec<f64> = (0..rows + TAPS).map(|i| i as f64).collect();
            assert!(dispatch!(Level::new(), simd => solve_banded(simd, &mut band, &mut x)));
            for i in 0..rows {
                let near = (0..rows).filter(|j| j.abs_diff(i) < TAPS);
                assert!(
                    (near
                        .map(|j| entry(i.min(j), i.abs_diff(j)) * x[j])
                        .sum::<f64>()
                        - i as f64)
                        .abs()
                        < 1e-9
                );
            }
        }
    }
}
