//! One polyphase component of a channel. Up to 56 kHz that is the whole channel; above, every nth sample of it.

use super::candidates::{AHEAD, BLOCK, Detector};
use super::edges::extrapolate;
use super::features::{ANCHOR, CONTEXT};
use crate::signal::DelayLine;

/// A component holds this much before the scanned block, and this much after it.
pub const PAST: usize = ANCHOR;
pub const FUTURE: usize = 1152;
const HELD: usize = PAST + BLOCK + FUTURE;

#[derive(Clone)]
pub struct Phase {
    pub raw: DelayLine,
    pub repaired: DelayLine,
    pub detector: Detector,
    /// Audio that is extrapolated beyond an edge, after the real audio that it follows from.
    extrapolated: Vec<f32>,
    /// Once the stream has ended: where in `extrapolated` the next sample is.
    next_extrapolated: Option<usize>,
}

impl Phase {
    pub fn new() -> Self {
        let (line, extrapolated) = (DelayLine::new(HELD), vec![0.0; CONTEXT + HELD]);
        Self { raw: line.clone(), repaired: line, detector: Detector::new(), extrapolated, next_extrapolated: None }
    }

    /// Takes in a block, which is every `step`th sample. `padding` counts the samples since the stream's end.
    pub fn push(&mut self, samples: &[f32], step: usize, padding: Option<usize>) {
        match step {
            1 => self.raw.push(samples),
            _ => self.raw.advance(BLOCK).iter_mut().zip(samples.iter().step_by(step)).for_each(|(x, y)| *x = *y),
        }
        if let Some(padding) = padding {
            self.extrapolate_future(padding.min(BLOCK));
        }
        self.repaired.push(self.raw.latest(BLOCK));
        self.detector.measure(self.raw.values(), PAST + AHEAD);
    }

    fn extrapolate_future(&mut self, count: usize) {
        let next = self.next_extrapolated.unwrap_or_else(|| {
            self.extrapolated[..CONTEXT].copy_from_slice(&self.raw.latest(CONTEXT + count)[..CONTEXT]);
            extrapolate(&mut self.extrapolated);
            CONTEXT
        });
        self.raw.values_mut()[HELD - count..].copy_from_slice(&self.extrapolated[next..][..count]);
        self.next_extrapolated = Some(next + count);
    }

    /// For when the component holds the stream's first `CONTEXT` samples.
    pub fn extrapolate_past(&mut self) {
        let mut mirror = [0.0; HELD];
        mirror.copy_from_slice(self.raw.values());
        mirror.reverse();
        extrapolate(&mut mirror);
        mirror.reverse();
        self.raw.push(&mirror);
        self.repaired.push(&mirror);
        for blocks_back in (0..3).rev() {
            self.detector.measure(&mirror, PAST + AHEAD - blocks_back * BLOCK);
        }
    }

    pub fn clear(&mut self) {
        self.raw.clear();
        self.repaired.clear();
        self.detector.clear();
        self.next_extrapolated = None;
    }
}
