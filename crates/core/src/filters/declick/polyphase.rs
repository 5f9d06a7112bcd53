//! One channel at up to 56 kHz. A faster one is dealt out to several lanes, a sample each in turn.

use super::edges::carry_on;
use super::evidence::{ANCHOR, CONTEXT};
use super::suspects::{AHEAD, BLOCK, Scanner};
use crate::dsp::line::Line;

/// A lane holds this much before the scanned block, and this much after it.
pub const PAST: usize = ANCHOR;
pub const FUTURE: usize = 1152;
const HELD: usize = PAST + BLOCK + FUTURE;

#[derive(Clone)]
pub struct Lane {
    pub raw: Line,
    pub mended: Line,
    pub scanner: Scanner,
    /// Audio that is invented beyond an edge, after the real audio that it follows from.
    invented: Vec<f32>,
    /// Once the stream has ended: where in `invented` the next sample is.
    next_invented: Option<usize>,
}

impl Lane {
    pub fn new() -> Self {
        let (line, invented) = (Line::new(HELD), vec![0.0; CONTEXT + HELD]);
        Self { raw: line.clone(), mended: line, scanner: Scanner::new(), invented, next_invented: None }
    }

    /// Takes in a block, which is every `step`th sample. `padding` counts the samples since the stream's end.
    pub fn push(&mut self, samples: &[f32], step: usize, padding: Option<usize>) {
        match step {
            1 => self.raw.push(samples),
            _ => self.raw.advance(BLOCK).iter_mut().zip(samples.iter().step_by(step)).for_each(|(x, y)| *x = *y),
        }
        if let Some(padding) = padding {
            self.invent_future(padding.min(BLOCK));
        }
        self.mended.push(self.raw.latest(BLOCK));
        self.scanner.measure(self.raw.values(), PAST + AHEAD);
    }

    fn invent_future(&mut self, count: usize) {
        let next = self.next_invented.unwrap_or_else(|| {
            self.invented[..CONTEXT].copy_from_slice(&self.raw.latest(CONTEXT + count)[..CONTEXT]);
            carry_on(&mut self.invented);
            CONTEXT
        });
        self.raw.values_mut()[HELD - count..].copy_from_slice(&self.invented[next..][..count]);
        self.next_invented = Some(next + count);
    }

    /// For when the lane holds the stream's first `CONTEXT` samples.
    pub fn invent_past(&mut self) {
        let mut mirror = [0.0; HELD];
        mirror.copy_from_slice(self.raw.values());
        mirror.reverse();
        carry_on(&mut mirror);
        mirror.reverse();
        self.raw.push(&mirror);
        self.mended.push(&mirror);
        for blocks_back in (0..3).rev() {
            self.scanner.measure(&mirror, PAST + AHEAD - blocks_back * BLOCK);
        }
    }

    pub fn clear(&mut self) {
        self.raw.clear();
        self.mended.clear();
        self.scanner.clear();
        self.next_invented = None;
    }
}
