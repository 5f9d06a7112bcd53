//! Keeps the filters' output from clipping. Taking a voice out of a loud master can leave higher
//! peaks than it had.
//!
//! Audio that is nowhere near a peak that would clip keeps its bits.

use std::collections::VecDeque;

const ATTACK_SECONDS: f64 = 0.005;
const RELEASE_SECONDS: f64 = 0.06;
/// A gain this near to 1 is 1 again.
const RECOVERED: f64 = 0.9999;
/// Limited peaks stay just under the ceiling, so that no meter takes them for clipping.
const HEADROOM: f64 = 0.999;

pub struct Limiter {
    /// The lowest gain so far.
    pub lowest_gain: f64,
    channels: usize,
    attack_frames: usize,
    release_step: f64,
    /// The lowest and the highest sample that may leave.
    range: [f64; 2],
    /// Interleaved, with a gain for each frame.
    held: Vec<f64>,
    gains: VecDeque<f64>,
    gain: f64,
}

impl Limiter {
    /// `highest` is the largest sample that the format holds.
    pub fn new(rate: u32, channels: usize, highest: f64) -> Self {
        Self {
            lowest_gain: 1.0,
            channels,
            attack_frames: (ATTACK_SECONDS * f64::from(rate)).ceil() as usize,
            release_step: (RELEASE_SECONDS * f64::from(rate)).recip().min(1.0),
            range: [-1.0, highest],
            held: Vec::new(),
            gains: VecDeque::new(),
            gain: 1.0,
        }
    }

    /// In frames.
    pub fn latency(&self) -> usize {
        self.attack_frames
    }

    /// A lossy decoder's floats may be over full scale already. That is not the filters' doing, and
    /// stays.
    pub fn allow(&mut self, input_peak: f64) {
        if input_peak > 1.0 && input_peak > self.range[1] {
            self.range = [-input_peak, input_peak];
        }
    }

    /// Takes interleaved samples, and returns those that are ready.
    pub fn push(&mut self, samples: impl Iterator<Item = f64>) -> Vec<f64> {
        let start = self.held.len();
        self.held.extend(samples);
        let frames = self.held.len() / self.channels;
        let [lowest, highest] = self.range;
        let clips = self.held[start..]
            .iter()
            .fold(false, |clips, &x| clips | (x < lowest) | (x > highest));
        if self.gain == 1.0 && !clips {
            self.gains.resize(frames, 1.0);
        }
        while self.gains.len() < frames {
            self.add_gain();
        }
        self.take(frames.saturating_sub(self.attack_frames))
    }

    /// The samples that it still holds.
    pub fn drain(&mut self) -> Vec<f64> {
        self.take(self.gains.len())
    }

    /// For the next frame. A peak also lowers the gains that lead up to it.
    fn add_gain(&mut self) {
        let frame = &self.held[self.gains.len() * self.channels..][..self.channels];
        let excess = frame
            .iter()
            .map(|x| f64::max(x / self.range[0], x / self.range[1]))
            .fold(0.0, f64::max);
        self.gain += (1.0 - self.gain) * self.release_step;
        if self.gain > RECOVERED {
            self.gain = 1.0;
        }
        if excess * self.gain > 1.0 {
            self.gain = HEADROOM / excess;
            self.lowest_gain = self.lowest_gain.min(self.gain);
            let slope = (1.0 - self.gain) / self.attack_frames as f64;
            for (distance, earlier) in self
                .gains
                .iter_mut()
                .rev()
                .take(self.attack_frames)
                .enumerate()
            {
                *earlier = earlier.min(self.gain + slope * distance as f64);
            }
        }
        self.gains.push_back(self.gain);
    }

    fn take(&mut self, frames: usize) -> Vec<f64> {
        let rest = self.held.split_off(frames * self.channels);
        let mut samples = std::mem::replace(&mut self.held, rest);
        for (frame, gain) in samples
            .chunks_exact_mut(self.channels)
            .zip(self.gains.drain(..frames))
        {
            if gain != 1.0 {
                for sample in frame {
                    *sample *= gain;
                }
            }
        }
        samples
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limited(samples: &[f64], piece: usize) -> Vec<f64> {
        let mut limiter = Limiter::new(8_000, 1, 1.0);
        let mut output: Vec<f64> = samples
            .chunks(piece)
            .flat_map(|part| limiter.push(part.iter().copied()))
            .collect();
        output.extend(limiter.drain());
        output
    }

    #[test]
    fn a_peak_is_lowered_gently_and_the_rest_keeps_its_bits() {
        let mut samples = vec![0.5; 10_000];
        samples[1_000] = -2.0;
        let output = limited(&samples, 10_000);
        assert!((-1.0..-0.99).contains(&output[1_000]));
        assert_eq!(output[..950], samples[..950]);
        assert_eq!(output[6_000..], samples[6_000..]);
        assert!(
            output[..1_000]
                .array_windows()
                .all(|[a, b]| (a - b).abs() < 0.01)
        );
        assert_eq!(limited(&samples, 7), output);
    }
}
