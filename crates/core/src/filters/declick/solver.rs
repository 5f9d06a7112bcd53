//! Estimates a click as added noise of finite variance, weighed against the music's predictor.
//!
//! With A the music's whitening filter, B the click's and D the variances that drive it, the click
//! c in the samples x solves (AᵀA + BᵀD⁻¹B) c = AᵀA x. The matrix is banded, and is factored as LDLᵀ.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};
use fearless_simd_macros::simd;

use super::predictor::TAPS;
use crate::signal::math;

/// The most samples that one repair changes.
pub const MAX_ROWS: usize = 480;
const LANES: usize = 8;
const VECTORS: usize = TAPS / LANES + 1;

/// The click is a two-pole resonance, driven by noise whose variance changes from sample to sample.
pub struct ClickModel<'a> {
    pub poles: [f32; 2],
    /// One over the variance, for each damaged sample.
    pub precisions: &'a [f32],
}

/// Turns two of a network's outputs into the coefficients of a stable resonance.
pub fn stable_poles(outputs: [f32; 2]) -> [f32; 2] {
    let [first, second] = outputs.map(math::tanh);
    [first * (1.0 + second), second]
}

/// A row of AᵀA from its diagonal on, with a vector of zeros on each side.
pub struct MusicRow([f64; TAPS + 2 * LANES]);

impl MusicRow {
    pub const ZERO: Self = Self([0.0; _]);

    pub fn lags(&mut self) -> &mut [f64] {
        &mut self.0[LANES..][..TAPS]
    }
}

/// A row starts at the vector that holds its diagonal, so that all rows' vectors line up. What lies
/// left of the diagonal or beyond the last column means nothing.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Row([f64; VECTORS * LANES]);

pub struct Solver {
    rows: [Row; MAX_ROWS],
    inverse_pivots: [f64; MAX_ROWS],
    right_side: [f64; MAX_ROWS],
    solution: [f64; MAX_ROWS + VECTORS * LANES],
}

impl Solver {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            rows: [Row([0.0; _]); _],
            inverse_pivots: [0.0; _],
            right_side: [0.0; _],
            solution: [0.0; _],
        })
    }

    /// Every row has to be set before each estimate.
    #[inline(always)]
    pub fn set_music(&mut self, row: usize, music: &MusicRow) {
        self.rows[row]
            .0
            .copy_from_slice(&music.0[LANES - row % LANES..][..VECTORS * LANES]);
    }

    /// Returns the click, where `pull` is AᵀA x. Fails if rounding has left the matrix indefinite.
    pub fn estimate(&mut self, pull: &[f32], click: &ClickModel<'_>) -> Option<&[f64]> {
        let [a, b] = click.poles.map(f64::from);
        let precision = |row: usize| click.precisions.get(row).map_or(0.0, |&value| value.into());
        for (row, &pull) in pull.iter().enumerate() {
            let (next, second) = (a * precision(row + 1), b * precision(row + 2));
            let entries = &mut self.rows[row].0[row % LANES..];
            entries[0] += precision(row) + a * next + b * second;
            entries[1] += next + a * second;
            entries[2] += second;
            self.right_side[row] = pull.into();
        }
        dispatch!(Level::new(), simd => solve(simd, self, pull.len()))
            .then(|| &self.solution[..pull.len()])
    }

    /// Eliminates two rows at a time, so that each earlier row is loaded once for both. Only `LIVE`
    /// vectors of them lie within the matrix.
    #[inline(always)]
    fn eliminate<S: Simd, const LIVE: usize>(&mut self, simd: S, upper: usize) {
        let (group, lane) = (upper / LANES, upper % LANES);
        let mut first = [f64x8::splat(simd, 0.0); LIVE];
        let mut second = first;
        for vector in 0..LIVE {
            first[vector] = load(simd, &self.rows[upper].0, vector);
            second[vector] = load(simd, &self.rows[upper + 1].0, vector);
        }
        let mut sides = [self.right_side[upper], self.right_side[upper + 1]];
        // Rows further up reach less far into these.
        for distance in (0..VECTORS).rev().filter(|&distance| distance <= group) {
            let start = (group - distance) * LANES;
            for earlier in start..upper.min(start + LANES) {
                let entries = &self.rows[earlier].0[distance * LANES..];
                let inverse = -self.inverse_pivots[earlier];
                let factors = [entries[lane] * inverse, entries[lane + 1] * inverse];
                for vector in 0..LIVE {
                    if vector + distance < VECTORS {
                        let above = load(simd, entries, vector);
                        first[vector] = above.mul_add(factors[0], first[vector]);
                        second[vector] = above.mul_add(factors[1], second[vector]);
                    }
                }
                let side = self.right_side[earlier];
                sides = [sides[0] + factors[0] * side, sides[1] + factors[1] * side];
            }
        }

        for (entries, sum) in self.rows[upper].0.as_chunks_mut().0.iter_mut().zip(first) {
            sum.store_array(entries);
        }
        self.inverse_pivots[upper] = 1.0 / self.rows[upper].0[lane];
        let factor = -self.rows[upper].0[lane + 1] * self.inverse_pivots[upper];
        for (vector, entries) in self.rows[upper + 1].0.as_chunks_mut().0[..LIVE]
            .iter_mut()
            .enumerate()
        {
            first[vector]
                .mul_add(factor, second[vector])
                .store_array(entries);
        }
        self.inverse_pivots[upper + 1] = 1.0 / self.rows[upper + 1].0[lane + 1];
        self.right_side[upper] = sides[0];
        self.right_side[upper + 1] = sides[1] + factor * sides[0];
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64], vector: usize) -> f64x8<S> {
    f64x8::from_slice(simd, &values[vector * LANES..][..LANES])
}

#[simd]
fn solve<S: Simd>(simd: S, solver: &mut Solver, size: usize) -> bool {
    let groups = size.div_ceil(LANES);
    for upper in (0..size).step_by(2) {
        match groups - upper / LANES {
            1 => solver.eliminate::<S, 1>(simd, upper),
            2 => solver.eliminate::<S, 2>(simd, upper),
            3 => solver.eliminate::<S, 3>(simd, upper),
            4 => solver.eliminate::<S, 4>(simd, upper),
            5 => solver.eliminate::<S, 5>(simd, upper),
            6 => solver.eliminate::<S, 6>(simd, upper),
            _ => solver.eliminate::<S, VECTORS>(simd, upper),
        }
    }
    let is_definite = |&inverse: &f64| inverse > 0.0 && inverse < f64::MAX;
    if !solver.inverse_pivots[..size].iter().all(is_definite) {
        return false;
    }

    solver.solution[..groups * LANES].fill(0.0);
    for row in (0..size).rev() {
        let (group, lane) = (row / LANES, row % LANES);
        let (entries, known) = (&solver.rows[row].0, &solver.solution[group * LANES..]);
        let mut far = f64x8::splat(simd, 0.0);
        for vector in 1..VECTORS.min(groups - group) {
            far = load(simd, entries, vector).mul_add(load(simd, known, vector), far);
        }
        // The nearest column comes last, so that few sums wait for each other.
        let mut rest = solver.right_side[row] - far.reduce_sum();
        for column in (lane + 1..LANES).rev() {
            rest -= entries[column] * known[column];
        }
        solver.solution[row] = rest * solver.inverse_pivots[row];
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    fn solver_with(rows: usize, entry: impl Fn(usize, usize) -> f32) -> Box<Solver> {
        let mut solver = Solver::new();
        for row in 0..rows {
            let mut music = MusicRow::ZERO;
            for (lag, value) in music.lags().iter_mut().enumerate() {
                *value = entry(row, lag).into();
            }
            solver.set_music(row, &music);
        }
        solver
    }

    #[test]
    fn the_estimate_satisfies_the_system() {
        for rows in [1, 24, 31, TAPS, 203, MAX_ROWS] {
            let values = noise(1, TAPS * rows);
            let entry = |row, lag| values[row * TAPS + lag] + if lag == 0 { 100.0 } else { 0.0 };
            let precisions: &Vec<f32> = &noise(2, rows).iter().map(|x| x.exp()).collect();
            let (pull, poles) = (noise(3, rows), [0.6, -0.3]);
            let mut solver = solver_with(rows, entry);
            let x = solver
                .estimate(&pull, &ClickModel { poles, precisions })
                .unwrap();

            let filter = [1.0, poles[0], poles[1]];
            let drive = |row: usize| -> f32 {
                (0..3.min(row + 1))
                    .map(|tap| filter[tap] * x[row - tap] as f32)
                    .sum()
            };
            let product = |i: usize| -> f32 {
                let of_click = (0..3.min(rows - i))
                    .map(|tap| filter[tap] * precisions[i + tap] * drive(i + tap));
                let near = (0..rows).filter(|j| j.abs_diff(i) < TAPS);
                of_click
                    .chain(near.map(|j| entry(i.min(j), i.abs_diff(j)) * x[j] as f32))
                    .sum()
            };
            assert_close(&Vec::from_iter((0..rows).map(product)), &pull, 1e-5);
        }
    }

    #[test]
    fn an_indefinite_matrix_gives_no_estimate() {
        let click = ClickModel {
            poles: [0.0; 2],
            precisions: &[0.0; 8],
        };
        let mut solver = solver_with(8, |_, lag| lag as f32 + 1.0);
        assert!(solver.estimate(&[1.0; 8], &click).is_none());
    }
}
