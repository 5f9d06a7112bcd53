//! Takes a click out, by the network's model of it and the predictor of the music around it.

use super::features::{ANCHOR, Analysis, LEAD, SHORT, Whitener};
use super::network::Prediction;
use crate::filters::declick::predictor::TAPS;
use crate::filters::declick::solver::{ClickModel, MAX_ROWS, MusicRow, Solver};
use crate::signal::lpc::correlate;
use crate::signal::math;

/// A mean squared error above this, where 1 is usual, is not the music that the predictor knows.
const DISTURBED: f32 = 12.0;
/// A repair with this many times the energy of both the damage and the samples nearby has failed.
const SWOLLEN: f32 = 2.0;
const NEARBY: usize = 256;
const START: usize = ANCHOR - LEAD;

/// Repairs `rows` samples of `x`, from `LEAD` before its candidate.
pub fn repair(
    solver: &mut Solver,
    x: &mut [f32],
    rows: usize,
    prediction: &Prediction,
    analysis: &Analysis,
) {
    let precisions = &mut [0.0; MAX_ROWS][..rows];
    prediction.log_variances(&analysis.error_levels, precisions);
    for value in precisions.iter_mut() {
        *value = math::exp(-*value) / analysis.peak_power;
    }
    let click = ClickModel {
        poles: prediction.poles,
        precisions,
    };
    // A long pop has reached into what the analysis took for music.
    let music = if rows > LEAD + SHORT {
        Whitener::around(x, rows - LEAD)
    } else {
        analysis.whitener
    };

    let damaged = &mut [0.0; MAX_ROWS][..rows];
    damaged.copy_from_slice(&x[START..][..rows]);
    let energy = |x: &[f32]| math::dot(x, x);
    let nearby = energy(&x[START - NEARBY..START + rows + NEARBY]) * rows as f32
        / (rows + 2 * NEARBY) as f32;
    let most_energy = SWOLLEN * math::max(energy(damaged), nearby);
    // Another click or an attack right after this one bends the repair to explain it. The second
    // try ignores it.
    for following in [TAPS - 1, 0] {
        subtract_click(solver, x, &music, &click, following);
        let mut errors = [0.0; 64];
        music.forward(&mut errors, x, START + rows);
        if energy(&errors[..following]) <= DISTURBED * TAPS as f32
            && energy(&x[START..][..rows]) <= most_energy
        {
            return;
        }
        x[START..][..rows].copy_from_slice(damaged);
    }
}

/// Heeds the music's error for `following` samples after the click.
#[multiversion::multiversion(targets = "simd")]
fn subtract_click(
    solver: &mut Solver,
    x: &mut [f32],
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
        START,
    );
    error[rows + following..].fill(0.0);
    correlate(&mut pull[..rows.next_multiple_of(32)], &error, &music.taps);

    // Each row affects one more error than the row below it, until all the taps are in use.
    let mut taps = [0.0; 2 * TAPS];
    let mut sums = MusicRow::ZERO;
    for (tap, &value) in taps.iter_mut().zip(music.taps.iter().rev()) {
        *tap = value.into();
    }
    for affected in 0..rows + following {
        if let Some(taps) = (TAPS - 1).checked_sub(affected).map(|last| &taps[last..]) {
            for (sum, tap) in sums.lags().iter_mut().zip(taps) {
                *sum += taps[0] * tap;
            }
        }
        if affected >= following {
            solver.set_music(rows + following - 1 - affected, &sums);
        }
    }
    for (x, &click) in x[START..]
        .iter_mut()
        .zip(solver.estimate(&pull[..rows], click).unwrap_or_default())
    {
        *x -= click as f32;
    }
}
