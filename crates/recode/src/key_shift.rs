//! Moves music to another key, and leaves its length and its timing as they were.
//!
//! Shifted tracks do not line up where they join. So the first and the last moments fade from and to
//! the input, and the tracks of a gapless album join as they did before.

use std::collections::VecDeque;

use signalsmith_stretch::Stretch;

/// Above this many hertz, sounds are moved less, which keeps their timbre.
const TONALITY_LIMIT: f32 = 8_000.0;
const FADE_SECONDS: f64 = 0.015;

pub struct KeyShift {
    stretch: Stretch,
    channels: usize,
    fade_frames: usize,
    /// The newest samples wait here, since they may be the last.
    pending: Vec<f64>,
    frames_taken: usize,
    /// What bypasses the shift in each sample that is still inside it, and how far that is faded in.
    bypassed: VecDeque<(f64, f64)>,
    /// This much of its delay has still to be left out.
    samples_to_skip: usize,
}

impl KeyShift {
    /// Upwards for positive `semitones`.
    pub fn new(rate: u32, channels: usize, semitones: f32) -> Self {
        let mut stretch = Stretch::preset_default(channels as u32, rate);
        stretch.set_transpose_factor_semitones(semitones, Some(TONALITY_LIMIT / rate as f32));
        Self {
            samples_to_skip: delay_of(&stretch) * channels,
            stretch,
            channels,
            fade_frames: (FADE_SECONDS * f64::from(rate)).ceil() as usize,
            pending: Vec::new(),
            frames_taken: 0,
            bypassed: VecDeque::new(),
        }
    }

    /// Returns the latency in frames.
    pub fn latency(&self) -> usize {
        delay_of(&self.stretch) + self.fade_frames
    }

    /// Takes interleaved samples, and returns those that are ready.
    pub fn push(&mut self, samples: impl Iterator<Item = f64>) -> Vec<f64> {
        self.pending.extend(samples);
        let input =
            self.take((self.pending.len() / self.channels).saturating_sub(self.fade_frames));
        self.shift(&input)
    }

    /// Returns the samples that it still holds.
    pub fn drain(&mut self) -> Vec<f64> {
        let mut input = self.take(self.pending.len() / self.channels);
        input.resize(input.len() + delay_of(&self.stretch) * self.channels, 0.0);
        self.shift(&input)
    }

    /// Returns the oldest pending frames, faded, so that the shift hears no step at either end.
    fn take(&mut self, frames: usize) -> Vec<f32> {
        let pending_frames = self.pending.len() / self.channels;
        let mut input = Vec::with_capacity(frames * self.channels);
        for (index, frame) in self.pending.chunks(self.channels).take(frames).enumerate() {
            let from_end = (self.frames_taken + index).min(pending_frames - 1 - index);
            let share = (from_end as f64 / self.fade_frames as f64).min(1.0);
            let gain = share * share * (3.0 - 2.0 * share);
            input.extend(frame.iter().map(|sample| (sample * gain) as f32));
            self.bypassed
                .extend(frame.iter().map(|sample| (sample * (1.0 - gain), gain)));
        }
        self.frames_taken += frames;
        self.pending.drain(..input.len());
        input
    }

    fn shift(&mut self, input: &[f32]) -> Vec<f64> {
        let mut output = vec![0.0; input.len()];
        if !input.is_empty() {
            self.stretch.process(input, &mut output);
        }
        let skipped = self.samples_to_skip.min(output.len());
        self.samples_to_skip -= skipped;
        let bypassed = self.bypassed.drain(..output.len() - skipped);
        let mixed =
            |(&shifted, (bypassed, gain)): (&f32, (f64, f64))| bypassed + gain * f64::from(shifted);
        output[skipped..].iter().zip(bypassed).map(mixed).collect()
    }
}

fn delay_of(stretch: &Stretch) -> usize {
    stretch.input_latency() + stretch.output_latency()
}
