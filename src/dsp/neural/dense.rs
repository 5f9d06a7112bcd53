//! A fully connected layer, in integer arithmetic.

use multiversion::multiversion;

use crate::dsp::math;

/// With inputs this large, a row of this many weights cannot overflow 32 bits.
const FULL_SCALE: f32 = 16_383.0;
const MOST_COLUMNS: usize = 1024;
/// Rows are padded with zeros to whole vectors.
const COLUMN_BLOCK: usize = 64;
const ROW_BLOCK: usize = 4;

pub struct Dense {
    columns: usize,
    scales: Vec<f32>,
    biases: Vec<f32>,
    weights: Vec<i8>,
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
        let stride = columns.next_multiple_of(COLUMN_BLOCK);
        let mut weights = vec![0; rows.next_multiple_of(ROW_BLOCK) * stride];
        for (row, bytes) in weights.chunks_mut(stride).zip(self.take(rows * columns).chunks(columns)) {
            row.iter_mut().zip(bytes).for_each(|(weight, &byte)| *weight = byte as i8);
        }
        Dense { columns, scales, biases, weights }
    }
}

impl Dense {
    pub fn outputs(&self) -> usize {
        self.biases.len()
    }

    /// The input is the `parts`, one after another.
    pub fn apply(&self, parts: &[&[f32]], output: &mut [f32]) {
        debug_assert_eq!(parts.iter().map(|part| part.len()).sum::<usize>(), self.columns);
        apply(self, parts, output);
    }
}

#[multiversion(targets = "simd")]
fn apply(layer: &Dense, parts: &[&[f32]], output: &mut [f32]) {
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
    let input = &rounded[..layer.columns.next_multiple_of(COLUMN_BLOCK)];
    for (rows, output) in layer.weights.chunks_exact(ROW_BLOCK * input.len()).zip(output.chunks_mut(ROW_BLOCK)) {
        let rows: [&[i8]; ROW_BLOCK] = std::array::from_fn(|row| &rows[row * input.len()..][..input.len()]);
        let mut sums = [0_i32; ROW_BLOCK];
        for (i, &x) in input.iter().enumerate() {
            for row in 0..ROW_BLOCK {
                sums[row] = sums[row].wrapping_add(i32::from(rows[row][i]).wrapping_mul(x.into()));
            }
        }
        for (output, sum) in output.iter_mut().zip(sums) {
            *output = sum as f32;
        }
    }
    for ((output, scale), bias) in output.iter_mut().zip(&layer.scales).zip(&layer.biases) {
        *output = *output * (peak / FULL_SCALE) * scale + bias;
    }
}

pub fn relu(values: &mut [f32]) {
    values.iter_mut().for_each(|value| *value = math::max(*value, 0.0));
}
