//! What the centre network sees of each bin. Twin of training/center/features.py.

use multiversion::multiversion;

use crate::dsp::math::{self, LANES};
use crate::dsp::stft::Complex;

pub const FEATURES: usize = 20;
/// Keeps every power, and every ratio of two, a normal number.
const FLOOR: f32 = 1e-24;

/// One value for each of a cell's bins.
pub type Cell = [f32; LANES];

/// Of left, right, their difference and their sum. Each has an empty cell at both ends.
type Powers = [Vec<Cell>; 4];

pub struct Evidence {
    /// Before, at and after the frame that is being decided.
    frames: [Powers; 3],
    past: Powers,
    /// The sum of the amplitudes in each cell, over a longer past.
    regions: Vec<[f32; 4]>,
}

impl Evidence {
    pub fn new(bins: usize) -> Self {
        let cells = bins.div_ceil(LANES) + 2;
        let powers: Powers = std::array::from_fn(|_| vec![[FLOOR; LANES]; cells]);
        Self { frames: std::array::from_fn(|_| powers.clone()), past: powers, regions: vec![[0.0; 4]; cells] }
    }

    /// Takes the frame after the one to decide.
    pub fn hear(&mut self, pair: &[Vec<Complex>; 2]) {
        self.frames.rotate_left(1);
        let [left, right, difference, sum] = self.frames[2].each_mut().map(|cells| cells[1..].as_flattened_mut());
        measure(&pair[0], &pair[1], left, right, difference, sum);
        remember(&self.frames[1], &mut self.past, &mut self.regions);
    }

    /// The four powers in a cell of the decided frame.
    #[inline(always)]
    pub fn powers(&self, cell: usize) -> [&Cell; 4] {
        let now = &self.frames[1];
        [&now[0][cell + 1], &now[1][cell + 1], &now[2][cell + 1], &now[3][cell + 1]]
    }

    /// The four powers at five scales. The louder channel comes first, so that left and right are treated alike.
    #[inline(always)]
    pub fn describe(&self, cell: usize, features: &mut [Cell; FEATURES]) {
        let [left, right, ..] = self.powers(cell);
        for kind in 0..4 {
            let [before, after, past] =
                [&self.frames[0], &self.frames[2], &self.past].map(|powers| &powers[kind][cell + 1]);
            let near = &self.frames[1][kind].as_flattened()[(cell + 1) * LANES - 1..][..LANES + 2];
            let regions = &self.regions[cell..][..3];
            let region = ((regions[0][kind] + regions[1][kind] + regions[2][kind]) / (3 * LANES) as f32).powi(2);
            for i in 0..LANES {
                let reference = (left[i] + right[i]).to_bits() as i32;
                // A float's bits, read as an integer, rise with its logarithm.
                let log = |power: f32| {
                    math::max(
                        math::min((power.to_bits() as i32).wrapping_sub(reference) as f32 / (1 << 26) as f32, 2.0),
                        -2.0,
                    )
                };
                features[kind][i] = log(near[i + 1]);
                features[4 + kind][i] = log(before[i] + after[i]);
                features[8 + kind][i] = log(past[i]);
                features[12 + kind][i] = log(near[i] + near[i + 1] + near[i + 2]);
                features[16 + kind][i] = log(region);
            }
        }
        for [first, second, ..] in features.as_chunks_mut::<4>().0 {
            let (mut louder, mut quieter) = (*first, *second);
            for i in 0..LANES {
                louder[i] = if right[i] > left[i] { second[i] } else { first[i] };
                quieter[i] = if right[i] > left[i] { first[i] } else { second[i] };
            }
            (*first, *second) = (louder, quieter);
        }
    }

    pub fn clear(&mut self) {
        self.frames.iter_mut().flatten().chain(&mut self.past).for_each(|cells| cells.fill([FLOOR; LANES]));
        self.regions.fill([0.0; 4]);
    }
}

#[multiversion(targets = "simd")]
fn measure(l: &[Complex], r: &[Complex], left: &mut [f32], right: &mut [f32], difference: &mut [f32], sum: &mut [f32]) {
    let bins = l.len();
    let (r, left, right) = (&r[..bins], &mut left[..bins], &mut right[..bins]);
    let (difference, sum) = (&mut difference[..bins], &mut sum[..bins]);
    for bin in 0..bins {
        left[bin] = l[bin].norm_sqr() + FLOOR;
        right[bin] = r[bin].norm_sqr() + FLOOR;
        difference[bin] = (l[bin] - r[bin]).norm_sqr() + FLOOR;
        sum[bin] = (l[bin] + r[bin]).norm_sqr() + FLOOR;
    }
}

#[multiversion(targets = "simd")]
fn remember(now: &Powers, past: &mut Powers, regions: &mut [[f32; 4]]) {
    for kind in 0..4 {
        for (past, now) in past[kind].as_flattened_mut().iter_mut().zip(now[kind].as_flattened()) {
            *past += 0.2 * (now - *past);
        }
        for (region, now) in regions.iter_mut().zip(&now[kind]) {
            region[kind] += 0.1 * (math::reduce(now, now, |power, _| power.sqrt(), |a, b| a + b) - region[kind]);
        }
    }
}
