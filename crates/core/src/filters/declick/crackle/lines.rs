//! The recent audio, which the stages of the second pass share.

use crate::signal::{DelayLine, math};

/// Statistics of the record average this many blocks.
pub const MEMORY_BLOCKS: f32 = 200.0;

/// Audio as far as it is repaired, and what has been taken out of it.
pub struct Lines {
    pub audio: DelayLine,
    pub removed: DelayLine,
    /// The mean power of what the first pass has taken out.
    pub click_power: f32,
}

impl Lines {
    /// Both lines hold `len` samples.
    pub fn new(len: usize) -> Self {
        Self {
            audio: DelayLine::new(len),
            removed: DelayLine::new(len),
            click_power: 0.0,
        }
    }

    /// Moves a click from the audio to what has been removed.
    pub fn take_out(&mut self, start: usize, click: &[f32]) {
        math::add_scaled(&mut self.audio.values_mut()[start..], click, -1.0);
        math::add_scaled(&mut self.removed.values_mut()[start..], click, 1.0);
    }

    pub fn clear(&mut self) {
        self.audio.clear();
        self.removed.clear();
        self.click_power = 0.0;
    }
}
