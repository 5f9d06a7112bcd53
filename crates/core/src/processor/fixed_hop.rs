//! Runs a method that works in hops of a fixed size on blocks of any size.

use super::{Block, Noise, Processor};
use crate::signal::Planes;

/// Wraps a processor whose blocks must all be one hop long. That adds a hop to its latency.
pub struct FixedHop<P> {
    inner: P,
    input: Planes,
    extract: Planes,
    filled: usize,
}

impl<P> FixedHop<P> {
    /// `inner` then gets blocks of exactly `hop` frames.
    pub fn new(inner: P, hop: usize, channels: usize) -> Self {
        Self {
            inner,
            input: Planes::new(channels, hop),
            extract: Planes::new(channels, hop),
            filled: 0,
        }
    }

    fn clear(&mut self) {
        self.extract.clear();
        self.filled = 0;
    }
}

impl<T, P: Processor<T>> Processor<T> for FixedHop<P> {
    fn process(&mut self, settings: &T, block: Block<'_>) {
        let hop = self.input.frames();
        let frames = block.input.frames();
        let mut done = 0;
        while done < frames {
            let count = (hop - self.filled).min(frames - done);
            let inside = self.filled..self.filled + count;
            let outside = done..done + count;
            for channel in 0..self.input.channels() {
                self.input[channel][inside.clone()]
                    .copy_from_slice(&block.input[channel][outside.clone()]);
                block.extract[channel][outside.clone()]
                    .copy_from_slice(&self.extract[channel][inside.clone()]);
            }
            done += count;
            self.filled = inside.end % hop;
            if self.filled == 0 {
                let input = &self.input;
                let extract = &mut self.extract;
                self.inner.process(
                    settings,
                    Block {
                        input,
                        extract,
                        end: block.end,
                        events: block.events,
                        abort: block.abort,
                    },
                );
            }
        }
    }

    fn reset(&mut self) {
        self.inner.reset();
        self.clear();
    }

    fn rewind(&mut self) {
        self.inner.rewind();
        self.clear();
    }

    fn forget_context(&mut self) {
        self.inner.forget_context();
    }

    fn noise(&self) -> Option<Noise> {
        self.inner.noise()
    }
}
