//! Three bands of treble, and their levels from slot to slot. Levels are natural logarithms of
//! power.

use std::array::from_fn;
use std::f64::consts::PI;

use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use fearless_simd_macros::simd;

use crate::filters::declick::predictor::BLOCK;
use crate::signal::lpc::correlate;
use crate::signal::math::LANES;
use crate::signal::{DelayLine, math};

/// A slot has this many samples of a polyphase component.
pub const SLOT: usize = 16;
/// A block has this many slots.
pub const SLOTS: usize = BLOCK / SLOT;
/// This many slots, the period of a bass voice, are heard on each side of a knot.
pub const AROUND: usize = SLOTS;
/// The filters lag by this many slots, which is half their length.
pub const FILTER_LAG: usize = 2;
const TAPS: usize = 2 * FILTER_LAG * SLOT;

pub const BANDS: usize = 3;
const LOWER_EDGES_HZ: [f64; BANDS] = [2_500.0, 5_000.0, 9_000.0];
/// The rows of levels after the bands': all below the bands, their sum, and what the earlier passes
/// have taken out.
pub const BODY: usize = BANDS;
pub const TREBLE: usize = BANDS + 1;
pub const REPAIRED: usize = BANDS + 2;
pub const ROWS: usize = BANDS + 3;
/// A row holds the block that is being decided, and one on each side.
const BLOCKS: usize = 3;

/// Powers count from this share of the slot's whole, and from about the noise of 16 bits.
const RELATIVE_FLOOR: f32 = 1e-6;
const ABSOLUTE_FLOOR: f32 = 1e-10;
/// A cut to digital silence within this many slots is an edit, and no spike.
const EDIT_REACH: usize = 4;

pub struct Bands {
    /// A slot has this many frames.
    slot: usize,
    /// Each band's filter has a part for each polyphase component of the channel.
    filters: [Vec<[f32; TAPS]>; BANDS],
    audio: Vec<f32>,
    part: Vec<f32>,
    /// Each band's samples start a slot before the first knot that is being decided.
    samples: [DelayLine; BANDS],
    levels: [DelayLine; ROWS],
    is_audible: DelayLine<bool>,
    /// This counts the blocks since the last rest, up to `BLOCKS`.
    blocks_heard: usize,
}

/// A Hann-windowed high-pass whose middle is at half its length.
fn high_pass(edge: f64, len: usize) -> Vec<f32> {
    let tap = |index: usize| {
        let from_middle = index as f64 - len as f64 / 2.0;
        let window = (PI * index as f64 / len as f64).sin().powi(2);
        if from_middle == 0.0 {
            1.0 - edge
        } else {
            -window * (PI * edge * from_middle).sin() / (PI * from_middle)
        }
    };
    (0..len).map(|index| tap(index) as f32).collect()
}

impl Bands {
    pub fn new(rate: u32, slot: usize) -> Self {
        let len = 2 * FILTER_LAG * slot;
        let above = |hertz: f64| high_pass(2.0 * hertz / f64::from(rate), len);
        let filter = |band: usize| {
            let mut taps = above(LOWER_EDGES_HZ[band]);
            if let Some(&top) = LOWER_EDGES_HZ.get(band + 1) {
                math::add_scaled(&mut taps, &above(top), -1.0);
            }
            taps.as_chunks().0.to_vec()
        };
        Self {
            slot,
            filters: from_fn(filter),
            audio: vec![0.0; SLOTS * slot + len],
            part: vec![0.0; SLOTS * slot],
            samples: from_fn(|_| DelayLine::new((1 + AROUND + SLOTS) * slot)),
            levels: from_fn(|_| DelayLine::new(BLOCKS * SLOTS)),
            is_audible: DelayLine::new(BLOCKS * SLOTS),
            blocks_heard: 0,
        }
    }

    /// Takes a block of input and of the earlier passes' damage, with the filters' length before
    /// it.
    pub fn push(&mut self, input: &[f32], damage: &[f32]) {
        self.audio.copy_from_slice(input);
        math::add_scaled(&mut self.audio, damage, -1.0);
        for (filter, samples) in self.filters.iter().zip(&mut self.samples) {
            let samples = samples.advance(self.part.len());
            correlate(samples, &self.audio, &filter[0]);
            for (index, taps) in filter.iter().enumerate().skip(1) {
                correlate(&mut self.part, &self.audio[index * TAPS..], taps);
                math::add_scaled(samples, &self.part, 1.0);
            }
        }
        dispatch!(Level::new(), simd => measure(simd, self, input, damage));
        self.blocks_heard = BLOCKS.min(self.blocks_heard + 1);
    }

    /// Lets a block go by unheard.
    pub fn rest(&mut self) {
        self.blocks_heard = 0;
    }

    /// A row's levels on both sides of a knot, which counts within the block that is being decided.
    #[inline(always)]
    pub fn levels(&self, row: usize, knot: usize) -> &[f32; 2 * AROUND] {
        self.levels[row].values()[knot..]
            .first_chunk()
            .expect("a block on each side")
    }

    /// A band's samples in the slots before and after a knot.
    pub fn around(&self, band: usize, knot: usize) -> &[f32] {
        &self.samples[band].values()[knot * self.slot..][..2 * self.slot]
    }

    /// Each row's mean on the louder side, so that an attack does not stand out.
    #[inline(always)]
    pub fn surroundings(&self, knot: usize) -> [f32; ROWS] {
        from_fn(|row| {
            let (before, after) = self.levels(row, knot).split_at(AROUND);
            math::max(math::sum(before), math::sum(after)) / AROUND as f32
        })
    }

    /// How far each knot stands out, in the whole treble or in its top band.
    pub fn rises(&self) -> [f32; SLOTS] {
        let mut rises = [0.0; SLOTS];
        if self.blocks_heard == BLOCKS {
            for row in [TREBLE, BANDS - 1] {
                raise(&mut rises, self.levels[row].values());
            }
        }
        rises
    }

    /// Silence must stay silent.
    pub fn is_audible_around(&self, knot: usize) -> bool {
        !self.is_audible.values()[AROUND + knot - EDIT_REACH..][..2 * EDIT_REACH].contains(&false)
    }
}

fn raise(rises: &mut [f32; SLOTS], levels: &[f32]) {
    let mut before: f32 = levels[..AROUND].iter().sum();
    let mut after: f32 = levels[AROUND..2 * AROUND].iter().sum();
    for (knot, rise) in rises.iter_mut().enumerate() {
        let at = AROUND + knot;
        let highest = math::max(levels[at - 1], levels[at]);
        *rise = math::max(*rise, highest - math::max(before, after) / AROUND as f32);
        before += levels[at] - levels[at - AROUND];
        after += levels[at + AROUND] - levels[at];
    }
}

#[simd]
fn measure<S: Simd>(simd: S, bands: &mut Bands, input: &[f32], damage: &[f32]) {
    let slot = bands.slot;
    let block = bands.part.len();
    let lag = FILTER_LAG * slot;
    let mut powers = [[0.0; SLOTS]; ROWS];

    let body = &mut bands.part;
    body.copy_from_slice(&bands.audio[lag..][..block]);
    for (band, samples) in bands.samples.iter().enumerate() {
        math::add_scaled(body, samples.latest(block), -1.0);
        powers[band] = slot_powers(simd, samples.latest(block));
        let band_powers = powers[band];
        math::add_scaled(&mut powers[TREBLE], &band_powers, 1.0);
    }
    powers[BODY] = slot_powers(simd, body);
    powers[REPAIRED] = slot_powers(simd, &damage[lag..][..block]);

    let floors: [f32; SLOTS] =
        from_fn(|at| RELATIVE_FLOOR * (powers[BODY][at] + powers[TREBLE][at]) + ABSOLUTE_FLOOR);
    for (levels, powers) in bands.levels.iter_mut().zip(&powers) {
        for ((level, power), floor) in levels.advance(SLOTS).iter_mut().zip(powers).zip(floors) {
            *level = math::ln(power + floor);
        }
    }
    let input_powers = slot_powers(simd, &input[lag..][..block]);
    for (is_audible, power) in bands.is_audible.advance(SLOTS).iter_mut().zip(input_powers) {
        *is_audible = power > 0.0;
    }
}

#[inline(always)]
fn slot_powers<S: Simd>(simd: S, block: &[f32]) -> [f32; SLOTS] {
    let slot = block.len() / SLOTS;
    let mut powers = [0.0; SLOTS];
    for (powers, slots) in powers
        .as_chunks_mut()
        .0
        .iter_mut()
        .zip(block.chunks_exact(LANES * slot))
    {
        let mut sums = [f32x16::splat(simd, 0.0); LANES];
        for (sum, samples) in sums.iter_mut().zip(slots.chunks_exact(slot)) {
            for samples in samples.as_chunks().0 {
                let x = f32x16::load_array_ref(simd, samples);
                *sum = x.mul_add(x, *sum);
            }
        }
        (math::sums_of(sums) / slot as f32).store_array(powers);
    }
    powers
}
