//! A fully connected layer, in integer arithmetic.

use fearless_simd::{Level, dispatch, i8x64, i16x32, i32x16, prelude::*};
use fearless_simd_macros::simd;

use crate::dsp::math;

/// With inputs this large, a row of this many weights cannot overflow 32 bits.
const FULL_SCALE: f32 = 14_000.0;
const MOST_COLUMNS: usize = 1152;
/// Rows are summed this many at a time.
const ROW_BLOCK: usize = 64;

/// The weights of two neighbouring columns in a block of rows, row by row.
#[derive(Clone)]
#[repr(align(64))]
struct Tile([i8; 2 * ROW_BLOCK]);

pub struct Dense {
    columns: usize,
    scales: Vec<f32>,
    biases: Vec<f32>,
    /// By block of rows, then by pair of columns.
    tiles: Vec<Tile>,
}

/// Reads the layers of an embedded weight file. Tests cover those files, so a bad one panics.
pub struct Reader(pub &'static [u8]);

impl Reader {
    fn take(&mut self, bytes: usize) -> &'static [u8] {
        self.0.split_off(..bytes).expect("a whole weight file")
    }

    fn count(&mut self) -> usize {
        u32::from_le_bytes(self.take(4).as_chunks().0[0]) as usize
    }

    fn floats(&mut self, count: usize) -> Vec<f32> {
        self.take(4 * count).as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
    }

    /// A length, then as many floats.
    pub fn array(&mut self) -> Vec<f32> {
        let count = self.count();
        self.floats(count)
    }

    pub fn layer(&mut self) -> Dense {
        let (rows, columns) = (self.count(), self.count());
        assert!(columns <= MOST_COLUMNS);
        let (scales, biases) = (self.floats(rows), self.floats(rows));
        let pairs = columns.div_ceil(2);
        let mut tiles = vec![Tile([0; 2 * ROW_BLOCK]); rows.div_ceil(ROW_BLOCK) * pairs];
        for (row, bytes) in self.take(rows * columns).chunks(columns).enumerate() {
            for (column, &byte) in bytes.iter().enumerate() {
                tiles[row / ROW_BLOCK * pairs + column / 2].0[row % ROW_BLOCK * 2 + column % 2] = byte as i8;
            }
        }
        Dense { columns, scales, biases, tiles }
    }
}

impl Dense {
    pub fn outputs(&self) -> usize {
        self.biases.len()
    }

    /// The input is the `parts`, one after another.
    pub fn apply(&self, parts: &[&[f32]], output: &mut [f32]) {
        debug_assert_eq!(parts.iter().map(|part| part.len()).sum::<usize>(), self.columns);
        dispatch!(Level::new(), simd => apply(simd, self, parts, output));
    }
}

#[simd]
fn apply<S: Simd>(simd: S, layer: &Dense, parts: &[&[f32]], output: &mut [f32]) {
    let mut peak = 1e-6;
    for part in parts {
        peak = math::max(peak, math::peak(part));
    }
    let mut rounded = [0_i16; MOST_COLUMNS];
    let mut filled = 0;
    for part in parts {
        for (rounded, x) in rounded[filled..].iter_mut().zip(*part) {
            *rounded = math::round(x * (FULL_SCALE / peak)) as i16;
        }
        filled += part.len();
    }
    let pairs = &rounded.as_chunks::<2>().0[..layer.columns.div_ceil(2)];
    for (tiles, output) in layer.tiles.chunks_exact(pairs.len()).zip(output.chunks_mut(ROW_BLOCK)) {
        let mut sums = [i32x16::splat(simd, 0); ROW_BLOCK / 16];
        for (tile, pair) in tiles.iter().zip(pairs) {
            let [[a, b], [c, d]] = pair.map(i16::to_ne_bytes);
            let input: i16x32<S> = i32x16::splat(simd, i32::from_ne_bytes([a, b, c, d])).bitcast();
            for half in 0..2 {
                let (low, high) = i8x64::from_slice(simd, &tile.0[64 * half..][..64]).widen();
                sums[2 * half] += low.pairwise_dot_product(input);
                sums[2 * half + 1] += high.pairwise_dot_product(input);
            }
        }
        for (output, sum) in output.chunks_mut(16).zip(sums) {
            output.iter_mut().zip(sum.to_array()).for_each(|(output, sum)| *output = sum as f32);
        }
    }
    for ((output, scale), bias) in output.iter_mut().zip(&layer.scales).zip(&layer.biases) {
        *output = *output * (peak / FULL_SCALE) * scale + bias;
    }
}

pub fn relu(values: &mut [f32]) {
    values.iter_mut().for_each(|value| *value = math::max(*value, 0.0));
}
