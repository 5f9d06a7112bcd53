//! The cheap first look: where the prediction error jumps above its level on both sides.

use multiversion::multiversion;

use super::predictor::{autocorrelate, correlate, prepare, reversed, solve};
use crate::dsp::{line::Line, math};

/// Samples are scanned this many at a time.
pub const BLOCK: usize = 512;
const CHUNK: usize = 128;
/// The error's level is taken from this far before a block, and this far after it.
pub const BEHIND: usize = 3 * CHUNK;
pub const AHEAD: usize = 5 * CHUNK;
/// A block's predictor is fitted to this much more on each side.
const MARGIN: usize = 256;
const WINDOW: usize = BLOCK + 2 * MARGIN;
const TAPS: usize = 16;
/// A suspect is placed within this many samples of the jump, and hides as many after it.
pub const REACH: usize = 24;
const JUMP: f32 = 6.0;

static HANN: std::sync::LazyLock<[f32; WINDOW]> = std::sync::LazyLock::new(|| {
    std::array::from_fn(|i| (std::f32::consts::PI * i as f32 / (WINDOW - 1) as f32).sin().powi(2))
});

#[derive(Clone)]
pub struct Scanner {
    /// The error's size, from the start of the scanned block on.
    errors: Line,
    /// Its mean in each chunk, from `BEHIND` the block on.
    levels: Line,
}

impl Scanner {
    pub fn new() -> Self {
        Self { errors: Line::new(BLOCK + AHEAD), levels: Line::new((BEHIND + BLOCK + AHEAD) / CHUNK) }
    }

    /// Takes in the block of `x` that starts at `start`. The scanned block lies `AHEAD` before it.
    pub fn measure(&mut self, x: &[f32], start: usize) {
        let mut frame = [0.0; WINDOW + TAPS];
        prepare(&mut frame, &x[start - MARGIN - 1..][..=WINDOW], &*HANN);
        let (mut lags, mut taps) = ([0.0; TAPS], [0.0; TAPS]);
        autocorrelate(&frame, WINDOW, &mut lags);
        solve(&lags, &mut taps);
        let mut plain = [0.0; TAPS + 1];
        super::predictor::fold_in_emphasis(&taps, &mut plain);
        let errors = self.errors.advance(BLOCK);
        correlate(errors, &x[start - TAPS..], &reversed(plain));
        rectify(errors, self.levels.advance(BLOCK / CHUNK));
    }

    /// Raises each of `excess` to the error's size over its threshold, in the scanned block and `REACH` past it.
    pub fn raise(&self, excess: &mut [f32; BLOCK + REACH]) {
        let least = |levels: &[f32]| levels.iter().copied().fold(f32::MAX, math::min);
        for (chunk, (excess, errors)) in excess.chunks_mut(CHUNK).zip(self.errors.values().chunks(CHUNK)).enumerate() {
            let (before, after) = self.levels.values()[chunk..].split_at(BEHIND / CHUNK);
            let level = math::max(least(before), least(&after[1..after.len().min(1 + AHEAD / CHUNK)]));
            let scale = 1.0 / (JUMP * level + 1e-4);
            excess.iter_mut().zip(errors).for_each(|(excess, error)| *excess = math::max(*excess, error * scale));
        }
    }

    pub fn clear(&mut self) {
        self.errors.clear();
        self.levels.clear();
    }
}

#[multiversion(targets = "simd")]
fn rectify(errors: &mut [f32], levels: &mut [f32]) {
    for (chunk, level) in errors.as_chunks_mut::<CHUNK>().0.iter_mut().zip(levels) {
        chunk.iter_mut().for_each(|error| *error = error.abs());
        *level = math::sum(chunk) / CHUNK as f32;
    }
}

#[derive(Clone, Copy)]
pub struct Suspect {
    /// From the start of the block.
    pub at: usize,
    /// How far the error is over the threshold, as a ratio.
    pub excess: f32,
}

/// The suspects of a block, from `resume` on.
pub fn find(excess: &[f32; BLOCK + REACH], mut resume: usize) -> impl Iterator<Item = Suspect> {
    std::iter::from_fn(move || {
        let jump = resume + excess.get(resume..BLOCK)?.iter().position(|&excess| excess > 1.0)?;
        let peak = math::peak(&excess[jump..][..REACH]);
        let at = jump + excess[jump..].iter().position(|&excess| excess >= peak / 2.0)?;
        resume = at + REACH;
        Some(Suspect { at, excess: peak })
    })
}
