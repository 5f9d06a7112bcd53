//! What the centre network sees of each bin. Twin of training/center/features.py.

use fearless_simd::{Level, dispatch, f32x16, i16x32, prelude::*, u32x16};
use fearless_simd_macros::simd;
use multiversion::multiversion;

use crate::signal::math::LANES;
use crate::signal::stft::{Complex, Spectrum};
use crate::signal::{Aligned, aligned};

pub const FEATURES: usize = 20;
/// The integer that stands for a feature of 1. A step is 0.02 dB.
pub const UNIT: i16 = 1 << 10;
const LARGEST_FEATURE: i16 = 2 * UNIT;
/// Keeps every power, and every ratio of two, a normal number.
const FLOOR: f32 = 1e-24;

/// One value for each of a cell's bins.
pub type Cell = [f32; LANES];

/// The powers of left, right, their difference and their sum each have an empty cell at both ends.
type Powers = [Aligned<Cell>; 4];
pub const LEFT: usize = 0;
pub const RIGHT: usize = 1;
pub const DIFFERENCE: usize = 2;

const PREVIOUS: usize = 0;
const CURRENT: usize = 1;
const NEXT: usize = 2;

pub struct Features {
    /// These lie before, at and after the frame that is being decided.
    frames: [Powers; 3],
    past: Powers,
    /// The sum of the amplitudes in each cell, over a longer past.
    regions: Vec<[f32; 4]>,
}

impl Features {
    /// Takes spectra of this many bins, and describes their first `described` cells.
    pub fn new(bins: usize, described: usize) -> Self {
        let cells = bins.div_ceil(LANES) + 2;
        let powers: Powers = std::array::from_fn(|_| aligned(cells));
        let mut features = Self {
            frames: std::array::from_fn(|_| powers.clone()),
            past: powers,
            regions: vec![[0.0; 4]; cells.min(described + 2)],
        };
        features.clear();
        features
    }

    /// Takes the frame after the one to decide.
    pub fn push(&mut self, pair: &[Spectrum; 2]) {
        self.frames.rotate_left(1);
        let [left, right, difference, sum] = self.frames[NEXT]
            .each_mut()
            .map(|cells| cells[1..].as_flattened_mut());
        measure(&pair[0], &pair[1], left, right, difference, sum);
        dispatch!(Level::new(), simd => update_averages(simd, &self.frames[CURRENT], &mut self.past, &mut self.regions));
    }

    /// One of the four powers, in a cell of the decided frame.
    #[inline(always)]
    pub fn power<S: Simd>(&self, simd: S, kind: usize, cell: usize) -> f32x16<S> {
        f32x16::load_array_ref(simd, &self.frames[CURRENT][kind][cell + 1])
    }

    /// The four powers at five scales. The louder channel comes first, so that left and right are
    /// treated alike. Each vector holds two features of each bin.
    #[inline(always)]
    pub fn describe<S: Simd>(&self, simd: S, cell: usize) -> [i16x32<S>; FEATURES / 2] {
        let left = self.power(simd, LEFT, cell);
        let right = self.power(simd, RIGHT, cell);
        let mut powers = [left; FEATURES];
        for kind in 0..4 {
            let load = |powers: &Powers| f32x16::load_array_ref(simd, &powers[kind][cell + 1]);
            let now = load(&self.frames[CURRENT]);
            let near = &self.frames[CURRENT][kind].as_flattened()[(cell + 1) * LANES - 1..];
            let region = self.regions[cell..][..3]
                .iter()
                .map(|region| region[kind])
                .sum::<f32>()
                * (1.0 / (3 * LANES) as f32);
            powers[kind] = now;
            powers[4 + kind] = load(&self.frames[PREVIOUS]) + load(&self.frames[NEXT]);
            powers[8 + kind] = load(&self.past);
            powers[12 + kind] = f32x16::from_slice(simd, &near[..LANES])
                + now
                + f32x16::from_slice(simd, &near[2..][..LANES]);
            powers[16 + kind] = f32x16::splat(simd, region * region);
        }
        let swapped = right.simd_gt(left);
        for [first, second, ..] in powers.as_chunks_mut::<4>().0 {
            (*first, *second) = (
                swapped.select(*second, *first),
                swapped.select(*first, *second),
            );
        }
        let reference = logarithms([left + right; 2]);
        let mut features = [reference; FEATURES / 2];
        for (feature, &pair) in features.iter_mut().zip(powers.as_chunks().0) {
            *feature = (logarithms(pair) - reference)
                .max(-LARGEST_FEATURE)
                .min(LARGEST_FEATURE);
        }
        features
    }

    /// Forgets the earlier frames.
    pub fn clear(&mut self) {
        for cells in self.frames.iter_mut().flatten().chain(&mut self.past) {
            cells.fill([FLOOR; LANES]);
        }
        self.regions.fill([0.0; 4]);
    }
}

/// The upper half of a float's bits, read as an integer, rises with its logarithm.
#[inline(always)]
fn logarithms<S: Simd>([first, second]: [f32x16<S>; 2]) -> i16x32<S> {
    let low = first.bitcast::<u32x16<S>>() >> 16;
    let high = second.bitcast::<u32x16<S>>() & 0xffff_0000;
    (low | high).bitcast()
}

#[multiversion(targets = "simd")]
fn measure(
    l: &[Complex],
    r: &[Complex],
    left: &mut [f32],
    right: &mut [f32],
    difference: &mut [f32],
    sum: &mut [f32],
) {
    let bins = l.len();
    let r = &r[..bins];
    let left = &mut left[..bins];
    let right = &mut right[..bins];
    let difference = &mut difference[..bins];
    let sum = &mut sum[..bins];
    for bin in 0..bins {
        left[bin] = l[bin].norm_sqr() + FLOOR;
        right[bin] = r[bin].norm_sqr() + FLOOR;
        difference[bin] = (l[bin] - r[bin]).norm_sqr() + FLOOR;
        sum[bin] = (l[bin] + r[bin]).norm_sqr() + FLOOR;
    }
}

#[simd]
fn update_averages<S: Simd>(simd: S, now: &Powers, past: &mut Powers, regions: &mut [[f32; 4]]) {
    for kind in 0..4 {
        for ((now, past), region) in now[kind]
            .iter()
            .zip(past[kind].iter_mut())
            .zip(regions.iter_mut())
        {
            let now = f32x16::load_array_ref(simd, now);
            f32x16::load_array_ref(simd, past)
                .mul_add(0.8, now * 0.2)
                .store_array(past);
            region[kind] += 0.1 * (now.sqrt().reduce_sum() - region[kind]);
        }
    }
}
