//! Runs a method at twice the rate. Its latency is a number of samples, which would be too long at
//! the lowest rates.

use crate::processor::{Block, Event, MAX_BLOCK, Processor};
use crate::signal::Planes;

/// Each sample is repeated. An interpolating filter would smear the clicks, and gain nothing for
/// the predictor.
pub struct Upsampled<P> {
    inner: P,
    input: Planes,
    extract: Planes,
}

impl<P> Upsampled<P> {
    /// `inner` is made for twice the rate.
    pub fn new(inner: P, channels: usize) -> Self {
        Self {
            inner,
            input: Planes::new(channels, 2 * MAX_BLOCK),
            extract: Planes::new(channels, 2 * MAX_BLOCK),
        }
    }
}

impl<T, P: Processor<T>> Processor<T> for Upsampled<P> {
    fn process(&mut self, settings: &T, block: Block<'_>) {
        self.input.set_frames(2 * block.input.frames());
        self.extract.set_frames(2 * block.input.frames());
        for (doubled, plane) in self.input.iter_mut().zip(block.input.iter()) {
            for (pair, &sample) in doubled.as_chunks_mut::<2>().0.iter_mut().zip(plane) {
                *pair = [sample; 2];
            }
        }

        let earlier_events = block.events.len();
        let end = block.end.map(|end| 2 * end);
        self.inner.process(
            settings,
            Block {
                input: &self.input,
                extract: &mut self.extract,
                end,
                events: block.events,
                abort: block.abort,
            },
        );

        for (plane, doubled) in block.extract.iter_mut().zip(self.extract.iter()) {
            for (sample, [a, b]) in plane.iter_mut().zip(doubled.as_chunks().0) {
                *sample = (a + b) / 2.0;
            }
        }
        for event in &mut block.events[earlier_events..] {
            let start = event.start / 2;
            let end = (event.start + event.frames).div_ceil(2);
            *event = Event {
                start,
                frames: end - start,
                ..*event
            };
        }
    }

    fn reset(&mut self) {
        self.inner.reset();
    }

    fn rewind(&mut self) {
        self.inner.rewind();
    }

    fn forget_context(&mut self) {
        self.inner.forget_context();
    }
}
