//! Moves music to another key, and leaves its length and its timing as they were.

use signalsmith_stretch::Stretch;

/// Above this many hertz, sounds are moved less, which keeps their timbre.
const TONALITY_LIMIT: f32 = 8_000.0;

pub struct KeyShift {
    stretch: Stretch,
    channels: usize,
    /// This much of its delay has still to be left out.
    samples_to_skip: usize,
}

impl KeyShift {
    /// Upwards for positive `semitones`.
    pub fn new(rate: u32, channels: usize, semitones: f32) -> Self {
        let mut stretch = Stretch::preset_default(channels as u32, rate);
        stretch.set_transpose_factor_semitones(semitones, Some(TONALITY_LIMIT / rate as f32));
        let mut shift = Self {
            stretch,
            channels,
            samples_to_skip: 0,
        };
        shift.samples_to_skip = shift.latency() * channels;
        shift
    }

    /// Returns the latency in frames.
    pub fn latency(&self) -> usize {
        self.stretch.input_latency() + self.stretch.output_latency()
    }

    /// Takes interleaved samples, and returns those that are ready.
    pub fn push(&mut self, samples: impl Iterator<Item = f64>) -> Vec<f64> {
        let input: Vec<_> = samples.map(|sample| sample as f32).collect();
        let mut output = vec![0.0; input.len()];
        if !input.is_empty() {
            self.stretch.process(&input, &mut output);
        }
        let skipped = self.samples_to_skip.min(output.len());
        self.samples_to_skip -= skipped;
        output[skipped..].iter().copied().map(f64::from).collect()
    }

    /// The samples that it still holds.
    pub fn drain(&mut self) -> Vec<f64> {
        self.push(std::iter::repeat_n(0.0, self.latency() * self.channels))
    }
}
