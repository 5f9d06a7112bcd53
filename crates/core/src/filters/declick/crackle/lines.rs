//! What the stages of the second pass share: the recent audio, and how worn the record is.

use crate::signal::{DelayLine, math};

/// Statistics of the record average this many blocks.
pub const MEMORY_BLOCKS: f32 = 200.0;

/// What the first pass has made of the recent past, and the user's sensitivity.
#[derive(Clone, Copy)]
pub struct Wear {
    pub recent_clicks: f32,
    pub recent_attacks: [f32; 2],
    /// Whether to refine the first pass's repairs, and whether to look for what it has left.
    pub refines: bool,
    pub searches: bool,
    /// From -1 to 1.
    pub boldness: f32,
}

/// Audio as far as it is repaired, and what has been taken out of it.
pub struct Lines {
    pub audio: DelayLine,
    pub removed: DelayLine,
}

impl Lines {
    /// Both lines hold `len` samples.
    pub fn new(len: usize) -> Self {
        Self {
            audio: DelayLine::new(len),
            removed: DelayLine::new(len),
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
    }
}
