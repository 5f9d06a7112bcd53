//! Control periods: fixed blocks at whose starts a processor with no latency updates its
//! coefficients.

use std::ops::Range;

/// Cuts a stream into periods of one length, wherever its blocks end.
#[derive(Default)]
pub struct ControlPeriods {
    phase: usize,
}

impl ControlPeriods {
    pub const FRAMES: usize = 128;

    /// The parts of the next `frames`, each with how far into its period it starts.
    pub fn split(&mut self, frames: usize) -> impl Iterator<Item = (Range<usize>, usize)> + use<> {
        let phase = self.phase;
        self.phase = (phase + frames) % Self::FRAMES;
        (0..phase + frames).step_by(Self::FRAMES).map(move |start| {
            (
                start.saturating_sub(phase)..(start + Self::FRAMES - phase).min(frames),
                phase.saturating_sub(start),
            )
        })
    }
}
