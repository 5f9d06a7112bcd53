//! A delay line whose contents are always one slice.

use super::aligned;
use super::aligned::Aligned;

/// Holds the last `len` values, zeros at first.
#[derive(Clone)]
pub struct DelayLine<T = f32> {
    values: Aligned<T>,
    start: usize,
    len: usize,
}

impl<T: Copy + Default> DelayLine<T> {
    /// Holds `len` values, which start as zeros.
    pub fn new(len: usize) -> Self {
        Self {
            values: aligned(2 * len),
            start: 0,
            len,
        }
    }

    /// Drops the oldest `count` values, and returns the room for as many new ones, to be filled.
    pub fn advance(&mut self, count: usize) -> &mut [T] {
        self.start += count;
        if self.start > self.len {
            self.values
                .copy_within(self.start..self.start + self.len - count, 0);
            self.start = 0;
        }
        &mut self.values[self.start + self.len - count..][..count]
    }

    /// Drops as many of the oldest.
    pub fn push(&mut self, values: &[T]) {
        self.advance(values.len()).copy_from_slice(values);
    }

    /// Oldest first.
    pub fn values(&self) -> &[T] {
        &self.values[self.start..][..self.len]
    }

    /// The oldest first.
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values[self.start..][..self.len]
    }

    /// The newest `count` values, the oldest of them first.
    pub fn latest(&self, count: usize) -> &[T] {
        &self.values()[self.len - count..]
    }

    pub fn clear(&mut self) {
        self.start = 0;
        self.values_mut().fill(T::default());
    }
}
