//! Runs a method at twice the rate. Its latency is a number of samples, which would be too long at the lowest rates.

use crate::Event;
use crate::engine::{Block, MAX_BLOCK, Processor};
use crate::signal::Planes;

/// Each sample is repeated. An interpolating filter would smear the clicks, and gain nothing for the predictor.
pub struct Upsampled<P> {
    inner: P,
    input: Planes,
    extract: Planes,
}

impl<P> Upsampled<P> {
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
            doubled
                .as_chunks_mut::<2>()
                .0
                .iter_mut()
                .zip(plane)
                .for_each(|(pair, &sample)| *pair = [sample; 2]);
        }

        let (earlier_events, end) = (block.events.len(), block.end.map(|end| 2 * end));
        self.inner.process(
            settings,
            Block {
                input: &self.input,
                extract: &mut self.extract,
                end,
                events: block.events,
            },
        );

        for (plane, doubled) in block.extract.iter_mut().zip(self.extract.iter()) {
            plane
                .iter_mut()
                .zip(doubled.as_chunks().0)
                .for_each(|(sample, [a, b])| *sample = (a + b) / 2.0);
        }
        for event in &mut block.events[earlier_events..] {
            let (start, end) = (event.start / 2, (event.start + event.frames).div_ceil(2));
            *event = Event {
                start,
                frames: end - start,
                ..*event
            };
        }
    }

    fn latency(&self) -> usize {
        self.inner.latency() / 2
    }

    fn reset(&mut self) {
        self.inner.reset();
    }
}
