//! The cheap first look: where the prediction error jumps above its level on both sides.

use multiversion::multiversion;

use crate::filters::declick::predictor::{BLOCK, BLOCK_TAPS, MARGIN, block_lags, whitener};
use crate::signal::lpc::{correlate, time_reversed};
use crate::signal::{DelayLine, math};

const CHUNK: usize = 128;
/// The error's level is taken from this far before a block, and this far after it.
const BEHIND: usize = 3 * CHUNK;
pub const AHEAD: usize = 5 * CHUNK;
/// A candidate is placed within this many samples of the jump, and hides as many after it.
pub const REACH: usize = 24;
const JUMP: f32 = 6.0;
/// A dull thump shows in the sum of this many errors.
const SUMMED: usize = 8;

#[derive(Clone)]
struct Envelope {
    /// The error's sizes, from the start of the scanned block on.
    sizes: DelayLine,
    /// Their mean in each chunk, from `BEHIND` the block on.
    levels: DelayLine,
}

/// Follows the prediction error, and its running sum.
#[derive(Clone)]
pub struct Detector {
    errors: DelayLine,
    envelopes: [Envelope; 2],
}

impl Detector {
    pub fn new() -> Self {
        let envelope = Envelope {
            sizes: DelayLine::new(BLOCK + AHEAD),
            levels: DelayLine::new((BEHIND + BLOCK + AHEAD) / CHUNK),
        };
        Self {
            errors: DelayLine::new(BLOCK + SUMMED - 1),
            envelopes: [envelope.clone(), envelope],
        }
    }

    /// Takes in the block of `x` that starts at `start`. The scanned block lies `AHEAD` before it.
    pub fn measure(&mut self, x: &[f32], start: usize) {
        let taps = whitener(&block_lags(&x[start - MARGIN - 1..]), None);
        correlate(
            self.errors.advance(BLOCK),
            &x[start + 1 - BLOCK_TAPS..],
            &time_reversed(taps),
        );
        let [plain, summed] = &mut self.envelopes;
        follow::<1>(
            self.errors.latest(BLOCK),
            plain.sizes.advance(BLOCK),
            plain.levels.advance(BLOCK / CHUNK),
        );
        follow::<SUMMED>(
            self.errors.values(),
            summed.sizes.advance(BLOCK),
            summed.levels.advance(BLOCK / CHUNK),
        );
    }

    /// Raises each of `excess` to the error's size over its threshold, in the scanned block and
    /// `REACH` past it.
    pub fn raise(&self, excess: &mut [f32; BLOCK + REACH]) {
        for envelope in self.envelopes.iter() {
            raise(excess, envelope.sizes.values(), envelope.levels.values());
        }
    }

    /// Forgets the recent errors and levels.
    pub fn clear(&mut self) {
        self.errors.clear();
        for envelope in self
            .envelopes
            .iter_mut()
            .flat_map(|envelope| [&mut envelope.sizes, &mut envelope.levels])
        {
            envelope.clear();
        }
    }
}

#[multiversion(targets = "simd")]
fn follow<const TERMS: usize>(errors: &[f32], sizes: &mut [f32], levels: &mut [f32]) {
    for (size, terms) in sizes.iter_mut().zip(errors.array_windows::<TERMS>()) {
        *size = terms.iter().sum::<f32>().abs();
    }
    for (chunk, level) in sizes.as_chunks::<CHUNK>().0.iter().zip(levels) {
        *level = math::sum(chunk) / CHUNK as f32;
    }
}

#[multiversion(targets = "simd")]
fn raise(excess: &mut [f32], sizes: &[f32], levels: &[f32]) {
    let least = |levels: &[f32]| levels.iter().copied().fold(f32::MAX, math::min);
    for (chunk, (excess, sizes)) in excess
        .chunks_mut(CHUNK)
        .zip(sizes.chunks(CHUNK))
        .enumerate()
    {
        let (before, after) = levels[chunk..].split_at(BEHIND / CHUNK);
        let level = math::max(
            least(before),
            least(&after[1..after.len().min(1 + AHEAD / CHUNK)]),
        );
        let scale = 1.0 / (JUMP * level + 1e-4);
        for (excess, size) in excess.iter_mut().zip(sizes) {
            *excess = math::max(*excess, size * scale);
        }
    }
}

#[derive(Clone, Copy)]
pub struct Candidate {
    /// The sample, counted from the start of the block.
    pub at: usize,
    /// How far the error is over the threshold, as a ratio.
    pub excess: f32,
}

/// Returns the candidates of a block, from `resume` on.
pub fn find(excess: &[f32; BLOCK + REACH], mut resume: usize) -> impl Iterator<Item = Candidate> {
    std::iter::from_fn(move || {
        let jump = resume + math::first_above(excess.get(resume..BLOCK)?, 1.0)?;
        let peak = math::peak(&excess[jump..][..REACH]);
        let at = jump
            + excess[jump..]
                .iter()
                .position(|&excess| excess >= peak / 2.0)?;
        resume = at + REACH;
        Some(Candidate { at, excess: peak })
    })
}
