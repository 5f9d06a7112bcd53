//! A residual block: a convolution widens the rows, and a pointwise layer narrows them again.

use super::Row;
use super::convolution::{Convolution, ConvolutionWeights, Products, WIDEST};
use super::features::POSITIONS;
use crate::neural::pointwise::{Activation, Pointwise};
use crate::neural::weights::Module;
use crate::signal::math;

pub struct RefinerWeights<const ROWS: usize> {
    lag: usize,
    width: usize,
    widen: ConvolutionWeights<ROWS>,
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
                widen: ConvolutionWeights::read(&module, "widen", width),
                narrow: module.pointwise("narrow", ROWS, width, Activation::Linear),
            }
        };
        lags.iter().enumerate().map(read).collect()
    }
}

pub struct Refiner<const ROWS: usize> {
    weights: &'static RefinerWeights<ROWS>,
    widen: Convolution<ROWS>,
}

impl<const ROWS: usize> Refiner<ROWS> {
    /// Starts as if after silence.
    pub fn new(weights: &'static RefinerWeights<ROWS>) -> Self {
        Self {
            weights,
            widen: Convolution::new(&weights.widen, weights.lag),
        }
    }

    /// Takes the next frame, and adds to it.
    pub fn refine(&mut self, rows: &mut [Row; ROWS], products: &mut Products) {
        let RefinerWeights { width, narrow, .. } = self.weights;
        let mut wide = [[0.0; POSITIONS]; WIDEST];
        let mut change = [[0.0; POSITIONS]; ROWS];
        self.widen.apply(rows, products, &mut wide[..*width]);
        narrow.apply(&wide.each_ref()[..*width], &mut change);
        math::add_scaled(rows.as_flattened_mut(), change.as_flattened(), 1.0);
    }

    /// Forgets the earlier frames.
    pub fn reset(&mut self) {
        self.widen.reset();
    }
}
