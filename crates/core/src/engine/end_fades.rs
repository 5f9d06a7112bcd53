//! Fades the extract in at the start of a stream and out at its end.
//!
//! A gapless album is filtered track by track, and no filter knows what lies beyond a track's ends.
//! Where nothing is taken out, the tracks join as they did before.

use crate::processor::Format;
use crate::signal::Planes;

const SECONDS: f64 = 0.01;

pub struct EndFades {
    latency: u64,
    /// The length of a whole fade, and how far along one the gain is, count in frames.
    length: u64,
    progress: u64,
    /// If the host announces no end, the start of the input's latest digital silence stands for it.
    guessed_end: Option<u64>,
}

impl EndFades {
    /// An end has to be known in advance, so a fade fits within the latency.
    pub fn new(format: Format, latency: usize) -> Self {
        let length = format.frames_in(SECONDS).min(latency / 2);
        Self {
            latency: latency as u64,
            length: length as u64,
            progress: 0,
            guessed_end: None,
        }
    }

    /// From now on, a cut to digital silence counts as an end.
    pub fn guess_ends(&mut self) {
        self.guessed_end = Some(0);
    }

    /// `input` starts at frame `first` of the stream, and `extract` the latency before that.
    pub fn apply(&mut self, input: &Planes, extract: &mut Planes, first: u64, end: Option<u64>) {
        let frames = input.frames();
        let is_audible = |offset: &usize| input.iter().any(|plane| plane[*offset] != 0.0);
        let after_block = (first + frames as u64).saturating_sub(self.latency);
        let is_far_from_end = self.nearest_end(end) >= after_block + self.length;
        if self.length == 0 || self.progress == self.length && is_far_from_end {
            if let Some(guessed_end) = &mut self.guessed_end
                && let Some(last) = (0..frames).rfind(is_audible)
            {
                *guessed_end = first + last as u64 + 1;
            }
            return;
        }

        for offset in 0..frames {
            let after_frame = first + offset as u64 + 1;
            if self.guessed_end.is_some() && is_audible(&offset) {
                self.guessed_end = Some(after_frame);
            }
            if after_frame > self.latency {
                let gain = self.step(
                    self.nearest_end(end)
                        .saturating_sub(after_frame - self.latency),
                );
                for plane in extract.iter_mut() {
                    plane[offset] *= gain;
                }
            }
        }
    }

    fn nearest_end(&self, end: Option<u64>) -> u64 {
        self.guessed_end.or(end).unwrap_or(u64::MAX)
    }

    /// The gain of a frame that has `remaining` more after it.
    fn step(&mut self, remaining: u64) -> f32 {
        self.progress = (self.progress + 1).min(self.length).min(remaining);
        if self.progress == self.length {
            return 1.0;
        }
        let share = self.progress as f32 / self.length as f32;
        share * share * (3.0 - 2.0 * share)
    }

    pub fn reset(&mut self) {
        self.progress = 0;
        self.guessed_end = self.guessed_end.and(Some(0));
    }
}
