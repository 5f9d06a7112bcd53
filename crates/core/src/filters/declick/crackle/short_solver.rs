//! The system of `repair`, for a click of a few dozen samples.
//!
//! Such a matrix is small enough to hold whole. Its rows then line up with the vectors, which a
//! band's do not.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};
use fearless_simd_macros::simd;

use crate::filters::declick::clicks::features::TAPS;
use crate::filters::declick::clicks::repair::ClickModel;

const MOST_VECTORS: usize = TAPS / 8;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Row([f64; TAPS + 8]);

/// Only the diagonal and what is right of it count.
pub struct ShortSolver(Box<[Row; TAPS]>);

impl ShortSolver {
    pub fn new() -> Self {
        Self(Box::new([Row([0.0; _]); _]))
    }

    /// From a row of AᵀA, and the right-hand side. `ROWS` is a multiple of 8.
    ///
    /// Fails if rounding has left the matrix indefinite.
    pub fn estimate<const ROWS: usize>(
        &mut self,
        music: &[f32; TAPS],
        pull: &[f32; ROWS],
        click: &ClickModel<'_>,
    ) -> Option<[f32; ROWS]> {
        dispatch!(Level::new(), simd => estimate(simd, &mut self.0, music, pull, click))
    }
}

/// LDLᵀ, as far as it has come.
struct Elimination<'a, const ROWS: usize> {
    matrix: &'a mut [Row; TAPS],
    inverse_pivots: [f64; ROWS],
    right_side: [f64; ROWS],
}

#[simd]
fn estimate<S: Simd, const ROWS: usize>(
    simd: S,
    matrix: &mut [Row; TAPS],
    music: &[f32; TAPS],
    pull: &[f32; ROWS],
    click: &ClickModel<'_>,
) -> Option<[f32; ROWS]> {
    fill::<ROWS>(matrix, music, click);
    let mut state = Elimination {
        matrix,
        inverse_pivots: [0.0; ROWS],
        right_side: [0.0; ROWS],
    };
    for (value, &pull) in state.right_side.iter_mut().zip(pull) {
        *value = pull.into();
    }
    state.eliminate::<S, 0>(simd);
    state.eliminate::<S, 1>(simd);
    state.eliminate::<S, 2>(simd);
    state.eliminate::<S, 3>(simd);
    state.eliminate::<S, 4>(simd);
    state.eliminate::<S, { MOST_VECTORS - 1 }>(simd);

    let Elimination {
        matrix,
        inverse_pivots,
        right_side: mut x,
    } = state;
    if !inverse_pivots.iter().fold(true, |all, &inverse| {
        all & (inverse > 0.0) & (inverse < f64::MAX)
    }) {
        return None;
    }
    // Two rows at a time, and the nearest column last, so that few sums wait for each other.
    for upper in (0..ROWS / 2).rev().map(|pair| 2 * pair) {
        let [Row(first), Row(second)] = [&matrix[upper], &matrix[upper + 1]];
        let mut sums = [x[upper], x[upper + 1]];
        for column in (upper + 2..ROWS).rev() {
            sums = [
                sums[0] - first[column] * x[column],
                sums[1] - second[column] * x[column],
            ];
        }
        x[upper + 1] = sums[1] * inverse_pivots[upper + 1];
        x[upper] = (sums[0] - first[upper + 1] * x[upper + 1]) * inverse_pivots[upper];
    }
    let mut estimate = [0.0; ROWS];
    for (estimate, &x) in estimate.iter_mut().zip(&x) {
        *estimate = x as f32;
    }
    Some(estimate)
}

#[inline(always)]
fn fill<const ROWS: usize>(matrix: &mut [Row; TAPS], music: &[f32; TAPS], click: &ClickModel<'_>) {
    let mut lags = [0.0; 2 * TAPS];
    let mut precisions = [0.0; TAPS + 2];
    for (lag, &value) in lags[TAPS..].iter_mut().zip(music) {
        *lag = value.into();
    }
    // The row was rounded to `f32`, which must not leave the matrix indefinite.
    lags[TAPS] *= 1.0 + 1e-6;
    for (wide, &precision) in precisions.iter_mut().zip(&click.precisions[..ROWS]) {
        *wide = precision.into();
    }
    let [a, b] = click.poles.map(f64::from);
    for (row, Row(entries)) in matrix[..ROWS].iter_mut().enumerate() {
        entries[..ROWS].copy_from_slice(&lags[TAPS - row..][..ROWS]);
        let own = precisions[row];
        let next = a * precisions[row + 1];
        let second = b * precisions[row + 2];
        entries[row] = lags[TAPS] + own + a * next + b * second;
        entries[row + 1] = lags[TAPS + 1] + next + a * second;
        entries[row + 2] = lags[TAPS + 2] + second;
    }
}

impl<const ROWS: usize> Elimination<'_, ROWS> {
    /// The eight rows whose diagonal lies in this vector, two at a time.
    #[inline(always)]
    fn eliminate<S: Simd, const VECTOR: usize>(&mut self, simd: S) {
        let load = |Row(entries): &Row, vector: usize| {
            f64x8::from_slice(simd, &entries[8 * vector..][..8])
        };
        let vectors = VECTOR..ROWS / 8;
        for upper in (8 * VECTOR..ROWS.min(8 * VECTOR + 8)).step_by(2) {
            let mut first = [f64x8::splat(simd, 0.0); MOST_VECTORS];
            let mut second = [f64x8::splat(simd, 0.0); MOST_VECTORS];
            for vector in vectors.clone() {
                first[vector] = load(&self.matrix[upper], vector);
                second[vector] = load(&self.matrix[upper + 1], vector);
            }
            let mut sides = [self.right_side[upper], self.right_side[upper + 1]];
            for earlier in 0..upper {
                let row = &self.matrix[earlier];
                let inverse = -self.inverse_pivots[earlier];
                let factors = [row.0[upper] * inverse, row.0[upper + 1] * inverse];
                for vector in vectors.clone() {
                    first[vector] = load(row, vector).mul_add(factors[0], first[vector]);
                    second[vector] = load(row, vector).mul_add(factors[1], second[vector]);
                }
                let side = self.right_side[earlier];
                sides = [sides[0] + factors[0] * side, sides[1] + factors[1] * side];
            }

            for vector in vectors.clone() {
                first[vector].store_slice(&mut self.matrix[upper].0[8 * vector..][..8]);
            }
            self.inverse_pivots[upper] = 1.0 / self.matrix[upper].0[upper];
            let factor = -self.matrix[upper].0[upper + 1] * self.inverse_pivots[upper];
            for vector in vectors.clone() {
                first[vector]
                    .mul_add(factor, second[vector])
                    .store_slice(&mut self.matrix[upper + 1].0[8 * vector..][..8]);
            }
            self.inverse_pivots[upper + 1] = 1.0 / self.matrix[upper + 1].0[upper + 1];
            self.right_side[upper] = sides[0];
            self.right_side[upper + 1] = sides[1] + factor * sides[0];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    fn solution_satisfies_the_system<const ROWS: usize>() {
        let music = std::array::from_fn(|lag| (-0.8_f32).powi(lag as i32));
        let precisions: Vec<f32> = noise(1, ROWS).iter().map(|x| x.exp()).collect();
        let pull = noise(2, ROWS).try_into().unwrap();
        let poles = [0.6, -0.3];
        let x = ShortSolver::new()
            .estimate::<ROWS>(
                &music,
                &pull,
                &ClickModel {
                    poles,
                    precisions: &precisions,
                },
            )
            .unwrap();

        let filter = [1.0, poles[0], poles[1]];
        let drive = |row: usize| {
            (0..3.min(row + 1))
                .map(|tap| filter[tap] * x[row - tap])
                .sum::<f32>()
        };
        let product = |row: usize| {
            let of_click = (0..3.min(ROWS - row))
                .map(|tap| filter[tap] * precisions[row + tap] * drive(row + tap));
            of_click
                .chain((0..ROWS).map(|column| music[row.abs_diff(column)] * x[column]))
                .sum()
        };
        assert_close(&(0..ROWS).map(product).collect::<Vec<_>>(), &pull, 1e-4);
    }

    #[test]
    fn solutions_satisfy_the_system() {
        solution_satisfies_the_system::<24>();
        solution_satisfies_the_system::<TAPS>();
    }

    #[test]
    fn an_indefinite_matrix_gives_no_estimate() {
        let music = std::array::from_fn(|lag| lag as f32 + 1.0);
        let click = ClickModel {
            poles: [0.0; 2],
            precisions: &[0.0; 8],
        };
        assert!(
            ShortSolver::new()
                .estimate(&music, &[1.0; 8], &click)
                .is_none()
        );
    }
}
