//! From a peak to the click that is in it. Twin of training/crackle/network.py.
//!
//! A small network says how likely a click is, and gives a model of it like the first pass's, with
//! a mean too. The solver weighs that against the music, and the result counts as far as it is
//! likely.

use multiversion::multiversion;

use super::features::{self, MARGIN, Peak};
use crate::filters::declick::predictor::TAPS;
use crate::filters::declick::solver::{ClickModel, MusicRow, Solver, stable_poles};
use crate::filters::declick::trace;
use crate::neural::{Perceptron, WeightFile};
use crate::signal::math;

/// The odds, and two poles.
const SCALARS: usize = 3;
/// A peak that is less likely to be a click is left untouched.
const LEAST_CHANCE: f32 = 0.2;
/// How far the ends of the sensitivity's range move the log-odds.
const BOLDNESS_LOGITS: f32 = 2.0;

/// Makes repairs of `ROWS` samples, with the level around them described in cells of `CELL`.
pub struct Estimator<const ROWS: usize, const CELL: usize> {
    name: &'static str,
    decimation: usize,
    network: Perceptron,
}

impl<const ROWS: usize, const CELL: usize> Estimator<ROWS, CELL> {
    /// Reads a network whose hidden layers are `width` wide.
    pub fn read(file: WeightFile<'static>, width: usize, decimation: usize) -> Self {
        let widths = [features::count(ROWS), width, width, SCALARS + 2 * ROWS];
        Self {
            name: file.name,
            decimation,
            network: Perceptron::read(file, &widths),
        }
    }

    /// Returns the click to subtract, if one is likely enough.
    pub fn estimate(&self, peak: &Peak<'_>, solver: &mut Solver) -> Option<[f32; ROWS]> {
        let features = &mut [0.0; features::count(TAPS)][..features::count(ROWS)];
        let size = features::describe::<ROWS, CELL>(peak, features);
        // In units of the click's size, which keeps the numbers near 1.
        let precision = peak.music.precision.map(|entry| entry * size * size);
        let pull: [f32; ROWS] =
            std::array::from_fn(|row| peak.sharp[MARGIN + row] * size / peak.sharp_scale);
        let removed = &peak.lines.removed.values()[peak.start..];
        let parts = [
            &[size],
            &*features,
            &precision[..ROWS],
            &pull,
            &removed[..ROWS],
        ];
        trace::write(self.name, removed.len() * self.decimation, &parts);
        let click = self.solve(features, &precision, pull, peak.wear.boldness, solver)?;
        Some(click.map(|x| x * size))
    }

    fn solve(
        &self,
        features: &[f32],
        precision: &[f32; TAPS],
        mut pull: [f32; ROWS],
        boldness: f32,
        solver: &mut Solver,
    ) -> Option<[f32; ROWS]> {
        let outputs = &mut [0.0; SCALARS + 2 * TAPS][..SCALARS + 2 * ROWS];
        self.network.apply(features, outputs);

        let chance = math::sigmoid(outputs[0] + boldness * BOLDNESS_LOGITS);
        if chance < LEAST_CHANCE {
            return None;
        }
        let poles = stable_poles([outputs[1], outputs[2]]);
        let precisions = &add_mean_pull(&outputs[SCALARS..], poles, &mut pull);
        set_music::<ROWS>(solver, precision);
        let click = solver.estimate(&pull, &ClickModel { poles, precisions })?;
        Some(std::array::from_fn(|row| click[row] as f32 * chance))
    }
}

/// The music is stationary, so all rows are alike.
#[multiversion(targets = "simd")]
fn set_music<const ROWS: usize>(solver: &mut Solver, precision: &[f32; TAPS]) {
    let mut music = MusicRow::ZERO;
    for (lag, &value) in music.lags().iter_mut().zip(precision) {
        *lag = value.into();
    }
    // The row was rounded to `f32`, which must not leave the matrix indefinite.
    music.lags()[0] *= 1.0 + 1e-6;
    for row in 0..ROWS {
        solver.set_music(row, &music);
    }
}

/// The noise that drives the click has a deviation and a mean for each row. Returns its precisions.
#[multiversion(targets = "simd")]
fn add_mean_pull<const ROWS: usize>(
    outputs: &[f32],
    poles: [f32; 2],
    pull: &mut [f32; ROWS],
) -> [f32; ROWS] {
    let log_deviations = &outputs[..ROWS];
    let means = &outputs[ROWS..][..ROWS];
    let mut precisions = [0.0; ROWS];
    let mut weighted = [0.0; TAPS + 2];
    for row in 0..ROWS {
        let inverse = math::exp(2.0 - 6.0 * math::tanh(log_deviations[row] / 3.0));
        precisions[row] = inverse * inverse;
        weighted[row] = means[row] * inverse;
    }
    for (pull, [own, next, second]) in pull.iter_mut().zip(weighted.array_windows()) {
        *pull += own + poles[0] * next + poles[1] * second;
    }
    precisions
}

#[cfg(test)]
impl<const ROWS: usize, const CELL: usize> Estimator<ROWS, CELL> {
    /// Runs the trainer's example through the network.
    pub fn assert_matches_the_trainer(&self, fixture: &[u8]) {
        let [features, row, pull, expected] = crate::testing::read_fixture(fixture);
        let precision = std::array::from_fn(|lag| row.get(lag).copied().unwrap_or(0.0));
        let click = self.solve(
            &features,
            &precision,
            pull.try_into().unwrap(),
            0.0,
            &mut Solver::new(),
        );
        crate::testing::assert_close(&click.unwrap(), &expected, 0.01 * math::peak(&expected));
    }
}
