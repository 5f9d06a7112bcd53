//! Convolutions over neighbouring positions in two frames, and the residual block that is made of
//! one.

use std::array::from_fn;

use super::Row;
use super::features::POSITIONS;
use crate::neural::pointwise::{Activation, Pointwise};
use crate::neural::weights::Module;
use crate::signal::{History, math};

const WIDEST: usize = 64;

/// A row with a zero beyond each end, for a convolution to read shifted.
pub type PaddedRow = [f32; POSITIONS + 2];

pub struct RefinerWeights<const ROWS: usize> {
    lag: usize,
    width: usize,
    widen: Pointwise,
    narrow: Pointwise,
}

impl<const ROWS: usize> RefinerWeights<ROWS> {
    /// Reads one block for each of the `lags`, which say how many frames back it looks.
    pub fn read_all(module: &Module<'_>, width: usize, lags: &[usize]) -> Vec<Self> {
        let read = |(index, &lag): (usize, _)| {
            let module = module.child(&index.to_string());
            Self {
                lag,
                width,
                widen: module.pointwise("widen", width, 2 * 3 * ROWS, Activation::Relu),
                narrow: module.pointwise("narrow", ROWS, width, Activation::Linear),
            }
        };
        lags.iter().enumerate().map(read).collect()
    }
}

pub struct Refiner<const ROWS: usize> {
    weights: &'static RefinerWeights<ROWS>,
    inputs: History<[PaddedRow; ROWS]>,
}

impl<const ROWS: usize> Refiner<ROWS> {
    /// Starts as if after silence.
    pub fn new(weights: &'static RefinerWeights<ROWS>) -> Self {
        Self {
            weights,
            inputs: History::new(weights.lag + 1, [[0.0; _]; _]),
        }
    }

    /// Takes the next frame, and adds to it.
    pub fn refine(&mut self, rows: &mut [Row; ROWS]) {
        let RefinerWeights {
            width,
            widen,
            narrow,
            ..
        } = self.weights;
        let mut wide = [[0.0; POSITIONS]; WIDEST];
        let mut change = [[0.0; POSITIONS]; ROWS];
        convolve_over_time(widen, rows, &mut self.inputs, &mut wide[..*width]);
        narrow.apply(&wide.each_ref()[..*width], &mut change);
        math::add_scaled(rows.as_flattened_mut(), change.as_flattened(), 1.0);
    }

    /// Forgets the earlier frames.
    pub fn reset(&mut self) {
        self.inputs.fill([[0.0; _]; _]);
    }
}

/// Adds `rows` to their `history`, and convolves three neighbouring positions of its oldest and its
/// newest frame.
pub fn convolve_over_time<const ROWS: usize>(
    layer: &Pointwise,
    rows: &[Row; ROWS],
    history: &mut History<[PaddedRow; ROWS]>,
    outputs: &mut [Row],
) {
    for (padded, row) in history.advance().iter_mut().zip(rows) {
        padded[1..=POSITIONS].copy_from_slice(row);
    }
    let frames = [history.oldest(), history.back(0)];
    let shifted = |frame: usize, tap: usize, row: usize| {
        frames[frame][row][tap..].first_chunk().expect("padding")
    };
    let inputs: [[[&Row; ROWS]; 3]; 2] =
        from_fn(|frame| from_fn(|tap| from_fn(|row| shifted(frame, tap, row))));
    layer.apply(inputs.as_flattened().as_flattened(), outputs);
}
