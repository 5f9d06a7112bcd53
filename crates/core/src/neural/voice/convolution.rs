//! A convolution over three neighbouring positions in two frames.
//!
//! These layers are most of the network's work, which Winograd's method halves.

use std::array::from_fn;

use multiversion::multiversion;

use super::Row;
use super::features::POSITIONS;
use crate::neural::pointwise::{Activation, FloatLayer, Pointwise};
use crate::neural::weights::Module;
use crate::neural::winograd::{BIAS_PLACE, IN, OUT, gather, spread, transform_kernel};
use crate::signal::{History, math};

const TAPS: usize = 3;
const TILES: usize = POSITIONS / OUT;
/// No such layer has more outputs.
pub const WIDEST: usize = 64;

/// The rows of one frame, transformed: by place in the tile, row and tile.
#[derive(Clone)]
#[repr(align(64))]
struct Tiles<const ROWS: usize>([[[f32; TILES]; ROWS]; IN]);

/// Room for a convolution's products. The layers share one, which then stays in the cache.
pub struct Products(Tiles<WIDEST>);

impl Products {
    pub fn new() -> Box<Self> {
        Box::new(Self(Tiles([[[0.0; _]; _]; _])))
    }
}

/// There is one layer for each place in the tile.
pub struct ConvolutionWeights<const ROWS: usize>([Pointwise; IN]);

impl<const ROWS: usize> ConvolutionWeights<ROWS> {
    /// Reads a layer whose inputs are ordered by frame, tap and row.
    pub fn read(module: &Module<'_>, name: &str, outputs: usize) -> Self {
        let FloatLayer { biases, weights } = module.float_layer(name, outputs, 2 * TAPS * ROWS);
        let kernels: Vec<_> = (weights.chunks(TAPS * ROWS))
            .flat_map(|taps| {
                (0..ROWS).map(|row| transform_kernel(from_fn(|tap| taps[tap * ROWS + row].into())))
            })
            .collect();
        Self(from_fn(|place| {
            let layer = FloatLayer {
                biases: if place == BIAS_PLACE {
                    biases.clone()
                } else {
                    vec![0.0; outputs]
                },
                weights: kernels.iter().map(|kernel| kernel[place] as f32).collect(),
            };
            Pointwise::new(layer, Activation::Linear)
        }))
    }
}

/// One stream's state.
pub struct Convolution<const ROWS: usize> {
    weights: &'static ConvolutionWeights<ROWS>,
    frames: History<Tiles<ROWS>>,
}

impl<const ROWS: usize> Convolution<ROWS> {
    /// The earlier frame lies `lag` frames back. It starts as if after silence.
    pub fn new(weights: &'static ConvolutionWeights<ROWS>, lag: usize) -> Self {
        Self {
            weights,
            frames: History::new(lag + 1, Tiles([[[0.0; _]; _]; _])),
        }
    }

    /// Takes the next frame, and writes its rectified outputs.
    pub fn apply(
        &mut self,
        rows: &[Row; ROWS],
        Products(products): &mut Products,
        outputs: &mut [Row],
    ) {
        transform_rows(rows, self.frames.advance());
        let frames = [self.frames.oldest(), self.frames.back(0)];
        for (place, layer) in self.weights.0.iter().enumerate() {
            let mut inputs = [[&[0.0; TILES]; ROWS]; 2];
            for (inputs, frame) in inputs.iter_mut().zip(frames) {
                for (input, row) in inputs.iter_mut().zip(&frame.0[place]) {
                    *input = row;
                }
            }
            layer.apply(
                inputs.as_flattened(),
                &mut products.0[place][..outputs.len()],
            );
        }
        gather_rows(products, outputs);
    }

    /// Forgets the earlier frames.
    pub fn reset(&mut self) {
        self.frames.fill(Tiles([[[0.0; _]; _]; _]));
    }
}

#[multiversion(targets = "simd")]
fn transform_rows<const ROWS: usize>(rows: &[Row; ROWS], tiles: &mut Tiles<ROWS>) {
    for (index, row) in rows.iter().enumerate() {
        // A tile also reads the last value of the one before it, and the first of the next.
        let mut phases = [[0.0; TILES + 2]; OUT];
        for (tile, values) in row.as_chunks::<OUT>().0.iter().enumerate() {
            for phase in 0..OUT {
                phases[phase][tile + 1] = values[phase];
            }
        }
        for tile in 0..TILES {
            let values = spread(from_fn(|at| {
                phases[(at + OUT - 1) % OUT][tile + at.div_ceil(OUT)]
            }));
            for (place, value) in tiles.0.iter_mut().zip(values) {
                place[index][tile] = value;
            }
        }
    }
}

#[multiversion(targets = "simd")]
fn gather_rows(products: &Tiles<WIDEST>, outputs: &mut [Row]) {
    for (index, row) in outputs.iter_mut().enumerate().take(WIDEST) {
        for (tile, outputs) in row.as_chunks_mut::<OUT>().0.iter_mut().enumerate() {
            let values = gather(from_fn(|place| products.0[place][index][tile]));
            for (output, value) in outputs.iter_mut().zip(values) {
                *output = math::max(value, 0.0);
            }
        }
    }
}
