//! Planar audio.

use std::ops::{Index, IndexMut};

use super::aligned;
use super::aligned::Aligned;

/// Channels of one length, which can change up to a fixed capacity.
pub struct Planes<T = f32> {
    samples: Aligned<T>,
    stride: usize,
    frames: usize,
}

impl<T: Copy + Default> Planes<T> {
    /// Makes room for `frames` in each channel.
    pub fn new(channels: usize, frames: usize) -> Self {
        // The spare cache line keeps power-of-two planes from competing for the same cache sets.
        let stride = frames.next_multiple_of(16) + 16;
        Self {
            samples: aligned(channels * stride),
            stride,
            frames,
        }
    }

    /// The number of planes.
    pub fn channels(&self) -> usize {
        self.samples.len() / self.stride
    }

    /// The length in use.
    pub fn frames(&self) -> usize {
        self.frames
    }

    /// Panics beyond the room that it was made with.
    pub fn set_frames(&mut self, frames: usize) {
        assert!(frames <= self.stride);
        self.frames = frames;
    }

    /// Each channel in turn.
    pub fn iter(&self) -> impl Iterator<Item = &[T]> {
        self.samples
            .chunks_exact(self.stride)
            .map(|plane| &plane[..self.frames])
    }

    /// Each channel in turn.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        self.samples
            .chunks_exact_mut(self.stride)
            .map(|plane| &mut plane[..self.frames])
    }

    /// Panics if the two are the same.
    pub fn pair_mut(&mut self, channels: [usize; 2]) -> [&mut [T]; 2] {
        let ranges =
            channels.map(|channel| channel * self.stride..channel * self.stride + self.frames);
        self.samples
            .get_disjoint_mut(ranges)
            .expect("two different channels")
    }

    /// Zeroes all the room.
    pub fn clear(&mut self) {
        self.samples.fill(T::default());
    }
}

impl<T> Index<usize> for Planes<T> {
    type Output = [T];

    fn index(&self, channel: usize) -> &[T] {
        &self.samples[channel * self.stride..][..self.frames]
    }
}

impl<T> IndexMut<usize> for Planes<T> {
    fn index_mut(&mut self, channel: usize) -> &mut [T] {
        &mut self.samples[channel * self.stride..][..self.frames]
    }
}
