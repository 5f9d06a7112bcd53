//! 3x3 convolutions by Winograd's F(4x4, 3x3) (Lavin and Gray, 2016).
//!
//! They are four fifths of an MDX-Net's work. A 6x6 tile of input gives 4x4 outputs with 36
//! multiplications for each pair of channels, where rten's direct method takes 144.

use std::array::from_fn;

use fearless_simd::{Level, dispatch, prelude::*};
use fearless_simd_macros::simd;
use multiversion::multiversion;
use rayon::prelude::*;
use stagehand_core::winograd::{IN, OUT, gather, spread, transform_kernel};

/// This many tiles of one row are worked on together, one in each SIMD lane.
const TILES: usize = 32;
const COLUMNS: usize = OUT * TILES;
/// This many output channels are summed at once, in twelve registers.
const GROUP: usize = 6;

/// One value for each tile.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes([f32; TILES]);

/// One channel's transformed tiles. The spare entry keeps channels from sharing cache sets.
type Transformed = [Lanes; IN * IN + 1];

/// A convolution with a stride of 1, and one row and column of zeros around its input.
pub struct Convolution {
    pub inputs: usize,
    pub outputs: usize,
    /// The transformed kernels lie by place in the tile, group of outputs, and input channel.
    weights: Vec<[f32; GROUP]>,
    biases: Vec<f32>,
    /// This is 0 if a ReLU follows, which costs nothing here.
    pub floor: f32,
}

impl Convolution {
    /// Takes the kernels by output and then by input channel, and a bias for each output.
    pub fn new(kernels: &[[f32; 9]], biases: Vec<f32>) -> Self {
        let outputs = biases.len();
        let inputs = kernels.len() / outputs;
        let groups = outputs.div_ceil(GROUP);
        let mut weights = vec![[0.0; GROUP]; IN * IN * groups * inputs];
        for (index, kernel) in kernels.iter().enumerate() {
            let (output, input) = (index / inputs, index % inputs);
            let rows: [_; 3] =
                from_fn(|row| transform_kernel(from_fn(|column| kernel[3 * row + column].into())));
            for column in 0..IN {
                for (row, weight) in transform_kernel(rows.map(|row| row[column]))
                    .into_iter()
                    .enumerate()
                {
                    let place = row * IN + column;
                    weights[(place * groups + output / GROUP) * inputs + input][output % GROUP] =
                        weight as f32;
                }
            }
        }
        Self {
            inputs,
            outputs,
            weights,
            biases,
            floor: f32::NEG_INFINITY,
        }
    }

    /// Both images lie by channel, row and column.
    pub fn run(&self, input: &[f32], [height, width]: [usize; 2], output: &mut [f32]) {
        let mut bands: Vec<_> = (0..height.div_ceil(OUT)).map(|_| Vec::new()).collect();
        for plane in output.chunks_mut(height * width) {
            for (band, rows) in bands.iter_mut().zip(plane.chunks_mut(OUT * width)) {
                band.push(rows);
            }
        }
        let room = |channels| vec![[Lanes([0.0; TILES]); _]; channels];
        let scratch = || {
            (
                room(self.inputs),
                room(self.outputs.next_multiple_of(GROUP)),
            )
        };
        bands.into_par_iter().enumerate().for_each_init(
            scratch,
            |(tiles, sums), (index, mut band)| {
                for left in (0..width).step_by(COLUMNS) {
                    for (plane, tiles) in input.chunks(height * width).zip(&mut *tiles) {
                        transform_input(plane, width, [index * OUT, left], tiles);
                    }
                    dispatch!(Level::new(), simd => multiply(simd, &self.weights, tiles, sums));
                    for ((rows, sums), &bias) in band.iter_mut().zip(&*sums).zip(&self.biases) {
                        transform_output(sums, [bias, self.floor], rows, width, left);
                    }
                }
            },
        );
    }
}

/// Transforms the tiles whose first output is at `top` and `left`.
#[allow(
    clippy::needless_range_loop,
    reason = "a loop over the tiles becomes one vector"
)]
#[multiversion(targets = "simd")]
fn transform_input(plane: &[f32], width: usize, [top, left]: [usize; 2], tiles: &mut Transformed) {
    let mut halfway = [[[0.0; TILES]; IN]; IN];
    let columns = left.saturating_sub(1)..width.min(left + COLUMNS + 1);
    for (offset, halfway) in halfway.iter_mut().enumerate() {
        let Some(row) = (top + offset)
            .checked_sub(1)
            .and_then(|row| plane.get(row * width..(row + 1) * width))
        else {
            continue;
        };
        let mut padded = [0.0; COLUMNS + 2 * OUT];
        padded[usize::from(left == 0)..][..columns.len()].copy_from_slice(&row[columns.clone()]);
        let mut phases = [[0.0; TILES + 1]; OUT];
        for tile in 0..=TILES {
            for phase in 0..OUT {
                phases[phase][tile] = padded[OUT * tile + phase];
            }
        }
        for tile in 0..TILES {
            let values = spread(from_fn(|column| phases[column % OUT][tile + column / OUT]));
            for column in 0..IN {
                halfway[column][tile] = values[column];
            }
        }
    }
    for column in 0..IN {
        for tile in 0..TILES {
            let values = spread(from_fn(|row| halfway[row][column][tile]));
            for row in 0..IN {
                tiles[row * IN + column].0[tile] = values[row];
            }
        }
    }
}

/// Sums over the input channels, at each place in the tile.
#[simd]
fn multiply<S: Simd>(
    simd: S,
    weights: &[[f32; GROUP]],
    tiles: &[Transformed],
    sums: &mut [Transformed],
) {
    let lanes = S::f32s::LEN;
    let mut weights = weights.chunks(tiles.len());
    for place in 0..IN * IN {
        for (sums, weights) in sums.chunks_exact_mut(GROUP).zip(&mut weights) {
            for first in (0..TILES).step_by(2 * lanes) {
                let mut totals = [[S::f32s::splat(simd, 0.0); 2]; GROUP];
                for (tiles, weights) in tiles.iter().zip(weights) {
                    let values = &tiles[place].0[first..][..2 * lanes];
                    let values = [
                        S::f32s::from_slice(simd, &values[..lanes]),
                        S::f32s::from_slice(simd, &values[lanes..]),
                    ];
                    for (total, &weight) in totals.iter_mut().zip(weights) {
                        *total = [
                            values[0].mul_add(weight, total[0]),
                            values[1].mul_add(weight, total[1]),
                        ];
                    }
                }
                for (sums, total) in sums.iter_mut().zip(totals) {
                    total[0].store_slice(&mut sums[place].0[first..][..lanes]);
                    total[1].store_slice(&mut sums[place].0[first + lanes..][..lanes]);
                }
            }
        }
    }
}

/// Writes one channel's tiles into `rows`, from column `left` on.
#[allow(
    clippy::needless_range_loop,
    reason = "a loop over the tiles becomes one vector"
)]
#[multiversion(targets = "simd")]
fn transform_output(
    sums: &Transformed,
    [bias, floor]: [f32; 2],
    rows: &mut [f32],
    width: usize,
    left: usize,
) {
    let mut halfway = [[[0.0; TILES]; IN]; OUT];
    for column in 0..IN {
        for tile in 0..TILES {
            let values = gather(from_fn(|row| sums[row * IN + column].0[tile]));
            for row in 0..OUT {
                halfway[row][column][tile] = values[row];
            }
        }
    }
    let count = COLUMNS.min(width - left);
    for (row, halfway) in rows.chunks_mut(width).zip(&halfway) {
        let mut line = [[0.0; OUT]; TILES];
        for (tile, line) in line.iter_mut().enumerate() {
            let values = gather(from_fn(|column| halfway[column][tile]));
            for column in 0..OUT {
                let value = values[column] + bias;
                line[column] = if value < floor { floor } else { value };
            }
        }
        row[left..][..count].copy_from_slice(&line.as_flattened()[..count]);
    }
}

#[test]
fn it_is_the_direct_convolution_at_any_size() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut values = |count| -> Vec<f32> { (0..count).map(|_| random.f32() - 0.5).collect() };
    for [inputs, outputs, height, width] in [[1, 1, 1, 1], [3, 7, 6, 131], [5, 6, 8, 256]] {
        let (kernels, biases) = (values(9 * inputs * outputs), values(outputs));
        let input = values(inputs * height * width);
        let mut output = vec![f32::NAN; outputs * height * width];
        Convolution::new(kernels.as_chunks().0, biases.clone()).run(
            &input,
            [height, width],
            &mut output,
        );

        for (index, actual) in output.iter().enumerate() {
            let (channel, row, column) = (
                index / (height * width),
                index / width % height,
                index % width,
            );
            let mut expected = biases[channel];
            for (tap, weight) in kernels[9 * inputs * channel..][..9 * inputs]
                .iter()
                .enumerate()
            {
                let (row, column) = (
                    (row + tap / 3 % 3).wrapping_sub(1),
                    (column + tap % 3).wrapping_sub(1),
                );
                if row < height && column < width {
                    expected += weight * input[(tap / 9 * height + row) * width + column];
                }
            }
            assert!(
                (actual - expected).abs() < 2e-5,
                "{actual} is not {expected}"
            );
        }
    }
}
