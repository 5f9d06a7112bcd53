//! A fully connected layer, in integer arithmetic.

use fearless_simd::{Level, dispatch, f32x16, i16x32, i32x16, prelude::*};
use fearless_simd_macros::simd;

use crate::signal::math;

/// With inputs this large, a row of this many weights cannot overflow 32 bits.
const FULL_SCALE: f32 = 14_000.0;
const MAX_INPUTS: usize = 1152;
/// Rows are summed this many at a time.
const ROW_BLOCK: usize = 64;
const HALF_BLOCK: usize = ROW_BLOCK / 2;
/// x86 multiplies neighbouring values and adds them in one instruction, so a tile's two columns
/// alternate. NEON would have to shuffle for that, and instead adds a whole column's products.
const COLUMNS_ALTERNATE: bool = !cfg!(target_arch = "aarch64");

/// The weights of two neighbouring columns in a block of rows.
///
/// Each value holds two rows: one of the first half in its high byte, and one of the second, plus
/// 128, in its low byte. Multiplying by it whole, and by its high byte, gives both sums for less
/// work than unpacking it.
#[derive(Clone)]
#[repr(align(64))]
struct Tile([i16; ROW_BLOCK]);

pub struct Dense {
    columns: usize,
    scales: Vec<f32>,
    biases: Vec<f32>,
    /// The tiles are ordered by block of rows, then by pair of columns.
    tiles: Vec<Tile>,
}

impl Dense {
    /// `weights` are signed bytes, by output and then by input. Each output's are multiplied by its
    /// scale.
    pub fn new(biases: Vec<f32>, scales: Vec<f32>, weights: &[u8]) -> Self {
        let rows = biases.len();
        let columns = weights.len() / biases.len();
        assert!(columns <= MAX_INPUTS);
        let pairs = columns.div_ceil(2);
        let mut tiles = vec![Tile([128; ROW_BLOCK]); rows.div_ceil(ROW_BLOCK) * pairs];
        for (row, bytes) in weights.chunks(columns).enumerate() {
            let tiles = &mut tiles[row / ROW_BLOCK * pairs..];
            let shift = if row % ROW_BLOCK < HALF_BLOCK { 8 } else { 0 };
            for (column, &byte) in bytes.iter().enumerate() {
                let place = if COLUMNS_ALTERNATE {
                    row % HALF_BLOCK * 2 + column % 2
                } else {
                    row % HALF_BLOCK + column % 2 * HALF_BLOCK
                };
                let value = &mut tiles[column / 2].0[place];
                *value = value.wrapping_add(i16::from(byte as i8) << shift);
            }
        }
        Self {
            columns,
            scales,
            biases,
            tiles,
        }
    }

    /// The layer's width.
    pub fn outputs(&self) -> usize {
        self.biases.len()
    }

    /// The input is the `parts`, one after another.
    pub fn apply(&self, parts: &[&[f32]], output: &mut [f32]) {
        debug_assert_eq!(
            parts.iter().map(|part| part.len()).sum::<usize>(),
            self.columns
        );
        dispatch!(Level::new(), simd => apply(simd, self, parts, output));
    }
}

#[simd]
fn apply<S: Simd>(simd: S, layer: &Dense, parts: &[&[f32]], output: &mut [f32]) {
    let mut peak = 1e-6;
    for part in parts {
        peak = math::max(peak, math::peak(part));
    }
    let mut rounded = [0_i16; MAX_INPUTS];
    let mut filled = 0;
    for part in parts {
        for (rounded, x) in rounded[filled..].iter_mut().zip(*part) {
            *rounded = math::round(x * (FULL_SCALE / peak)) as i16;
        }
        filled += part.len();
    }
    let pairs = &rounded.as_chunks::<2>().0[..layer.columns.div_ceil(2)];
    let bias = 128
        * pairs
            .as_flattened()
            .iter()
            .map(|&x| i32::from(x))
            .fold(0, i32::wrapping_add);
    let both = |pair: &[i16; 2]| bytemuck::cast::<_, i32>(*pair);
    // After a rectifier many inputs are zero. Listing the others pays if their weights fill many
    // blocks.
    if output.len() > 2 * ROW_BLOCK {
        let mut active = [0_u16; MAX_INPUTS / 2 + 1];
        let mut count = 0;
        for (index, pair) in (0..).zip(pairs) {
            active[count] = index;
            count += usize::from(both(pair) != 0);
        }
        for (tiles, output) in layer
            .tiles
            .chunks_exact(pairs.len())
            .zip(output.chunks_mut(ROW_BLOCK))
        {
            let terms = active[..count]
                .iter()
                .map(|&index| (&tiles[usize::from(index)], both(&pairs[usize::from(index)])));
            sum_block(simd, terms, bias, output);
        }
    } else {
        for (tiles, output) in layer
            .tiles
            .chunks_exact(pairs.len())
            .zip(output.chunks_mut(ROW_BLOCK))
        {
            sum_block(simd, tiles.iter().zip(pairs.iter().map(both)), bias, output);
        }
    }
    for ((output, scale), bias) in output.iter_mut().zip(&layer.scales).zip(&layer.biases) {
        *output = *output * (peak / FULL_SCALE) * scale + bias;
    }
}

/// Each term is a tile and its two inputs. `bias` is what the low bytes' 128 adds.
#[inline(always)]
fn sum_block<'a, S: Simd>(
    simd: S,
    terms: impl Iterator<Item = (&'a Tile, i32)>,
    bias: i32,
    output: &mut [f32],
) {
    let [high, whole] = if COLUMNS_ALTERNATE {
        sum_pairs(simd, terms)
    } else {
        sum_columns(simd, terms)
    };
    // `whole` has wrapped around, which this undoes.
    let sums = [
        high[0],
        high[1],
        whole[0] - (high[0] << 8) - bias,
        whole[1] - (high[1] << 8) - bias,
    ];
    let mut values = [0.0; ROW_BLOCK];
    for (values, sum) in values.as_chunks_mut().0.iter_mut().zip(sums) {
        sum.to_float::<f32x16<S>>().store_array(values);
    }
    match output.first_chunk_mut() {
        Some(whole) => *whole = values,
        None => output.copy_from_slice(&values[..output.len()]),
    }
}

/// The products with the high bytes, and those with the whole values.
type Sums<S> = [[i32x16<S>; 2]; 2];

#[inline(always)]
fn sum_pairs<'a, S: Simd>(simd: S, terms: impl Iterator<Item = (&'a Tile, i32)>) -> Sums<S> {
    let [mut high, mut whole] = [[i32x16::splat(simd, 0); 2]; 2];
    for (tile, inputs) in terms {
        let inputs: i16x32<S> = i32x16::splat(simd, inputs).bitcast();
        for half in 0..2 {
            let weights = i16x32::from_slice(simd, &tile.0[32 * half..][..32]);
            high[half] += (weights >> 8).pairwise_dot_product(inputs);
            whole[half] += weights.pairwise_dot_product(inputs);
        }
    }
    [high, whole]
}

#[inline(always)]
fn sum_columns<'a, S: Simd>(simd: S, terms: impl Iterator<Item = (&'a Tile, i32)>) -> Sums<S> {
    let [mut high, mut whole] = [[i32x16::splat(simd, 0); 2]; 2];
    for (tile, inputs) in terms {
        let inputs: [i16; 2] = bytemuck::cast(inputs);
        for (column, input) in tile.0.as_chunks::<HALF_BLOCK>().0.iter().zip(inputs) {
            let weights = i16x32::from_slice(simd, column);
            for (sums, weights) in [(&mut high, weights >> 8), (&mut whole, weights)] {
                let (first, second) = weights.widen();
                sums[0] += first * i32::from(input);
                sums[1] += second * i32::from(input);
            }
        }
    }
    [high, whole]
}

#[multiversion::multiversion(targets = "simd")]
pub fn relu(values: &mut [f32]) {
    for value in values.iter_mut() {
        *value = math::max(*value, 0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn every_row_gets_its_plain_sum() {
        for (rows, columns) in [(3, 1), (70, 33), (200, MAX_INPUTS)] {
            let mut random = fastrand::Rng::with_seed(1);
            let weights: Vec<u8> = (0..rows * columns).map(|_| random.u8(..)).collect();
            let mut input = noise(2, columns);
            relu(&mut input[1..]);
            let biases = noise(3, rows);
            let mut output = vec![0.0; rows];
            Dense::new(biases.clone(), vec![1e-3; rows], &weights).apply(&[&input], &mut output);

            let mut expected = biases;
            for (sum, row) in expected.iter_mut().zip(weights.chunks(columns)) {
                for (&byte, x) in row.iter().zip(&input) {
                    *sum += 1e-3 * f32::from(byte as i8) * x;
                }
            }
            assert_close(&output, &expected, 1e-3);
        }
    }
}
