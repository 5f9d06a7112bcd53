//! Keeps the filters' output from clipping. Taking a voice out of a loud master can leave higher
//! peaks than it had.
//!
//! Audio that is nowhere near a peak that would clip stays bit-exact.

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
    /// The number and the peak of each coming frame that was over full scale before the filters.
    overs: VecDeque<(u64, f64)>,
    /// The frames that have been given to [`Self::allow_overs`], and those that have left.
    frames_announced: u64,
    frames_taken: u64,
    /// Interleaved, with a gain for each frame.
    held: Vec<f64>,
    gains: VecDeque<f64>,
    gain: f64,
}

impl Limiter {
    /// It lets every peak through until it is given a ceiling.
    pub fn new(rate: u32, channels: usize) -> Self {
        Self {
            lowest_gain: 1.0,
            channels,
            attack_frames: (ATTACK_SECONDS * f64::from(rate)).ceil() as usize,
            release_step: (RELEASE_SECONDS * f64::from(rate)).recip().min(1.0),
            range: [f64::NEG_INFINITY, f64::INFINITY],
            overs: VecDeque::new(),
            frames_announced: 0,
            frames_taken: 0,
            held: Vec::new(),
            gains: VecDeque::new(),
            gain: 1.0,
        }
    }

    /// Returns its look-ahead, in frames.
    pub fn latency(&self) -> usize {
        self.attack_frames
    }

    /// `highest` is the largest sample that the output can hold.
    pub fn set_ceiling(&mut self, highest: f64) {
        self.range = [-1.0, highest];
    }

    /// Takes the peak of each frame that goes into the filters. A lossy decoder's floats may be
    /// over full scale already, and such a frame may leave as high as it came.
    pub fn allow_overs(&mut self, peaks: impl Iterator<Item = f64>) {
        for peak in peaks {
            if peak > 1.0 && peak.is_finite() {
                self.overs.push_back((self.frames_announced, peak));
            }
            self.frames_announced += 1;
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

    /// Adds the next frame's gain. A peak also lowers the gains that lead up to it.
    fn add_gain(&mut self) {
        let frame = &self.held[self.gains.len() * self.channels..][..self.channels];
        let number = self.frames_taken + self.gains.len() as u64;
        let over = self
            .overs
            .binary_search_by_key(&number, |&(number, _)| number);
        let [lowest, highest] = over.map_or(self.range, |at| [-self.overs[at].1, self.overs[at].1]);
        let excess = frame
            .iter()
            .map(|x| f64::max(x / lowest, x / highest))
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
        self.frames_taken += frames as u64;
        while self
            .overs
            .pop_front_if(|(number, _)| *number < self.frames_taken)
            .is_some()
        {}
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
        let mut limiter = Limiter::new(8_000, 1);
        limiter.set_ceiling(1.0);
        let mut output: Vec<f64> = samples
            .chunks(piece)
            .flat_map(|part| limiter.push(part.iter().copied()))
            .collect();
        output.extend(limiter.drain());
        output
    }

    #[test]
    fn an_over_in_the_input_raises_the_ceiling_of_its_own_frame_only() {
        let mut input = vec![0.5; 1_000];
        input[100] = 1.5;
        let mut filtered = input.clone();
        filtered[500] = 1.2;
        let mut limiter = Limiter::new(8_000, 1);
        limiter.set_ceiling(1.0);
        limiter.allow_overs(input.into_iter());
        let output = limiter.push(filtered.into_iter());
        assert_eq!(output[100], 1.5);
        assert!((0.99..1.0).contains(&output[500]));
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
