//! Keeps every sample under the ceiling, with one gain for all channels.

use multiversion::multiversion;

use crate::processor::{Format, MAX_BLOCK};
use crate::signal::{DelayLine, math};

/// This is -1.1 dBFS, so that no rounding reaches -1.
const CEILING: f32 = 0.881;
const RELEASE_SECONDS: f32 = 0.08;
/// A gain this near to 1 is 1 again.
const RECOVERED: f32 = 0.999;

pub struct Limiter {
    look_ahead: usize,
    release: f32,
    gain: f32,
    gains: DelayLine,
}

impl Limiter {
    pub fn new(format: Format, look_ahead: usize) -> Self {
        let mut limiter = Self {
            look_ahead,
            release: 1.0 / (RELEASE_SECONDS * format.rate as f32),
            gain: 1.0,
            gains: DelayLine::new(look_ahead + MAX_BLOCK),
        };
        limiter.clear();
        limiter
    }

    /// Takes each new frame's peak, and returns the gains of the frames that lie the look-ahead back.
    pub fn gains(&mut self, peaks: &[f32]) -> &[f32] {
        self.gains.advance(peaks.len()).fill(1.0);
        if self.gain < 1.0 || math::first_above(peaks, CEILING).is_some() {
            self.limit(peaks);
        }
        &self.gains.latest(self.look_ahead + peaks.len())[..peaks.len()]
    }

    fn limit(&mut self, peaks: &[f32]) {
        let gains = self.gains.values_mut();
        for (at, peak) in (gains.len() - peaks.len()..).zip(peaks) {
            self.gain = if self.gain > RECOVERED {
                1.0
            } else {
                math::approach(self.gain, 1.01, self.release).min(1.0)
            };
            if peak * self.gain > CEILING {
                self.gain = CEILING / peak;
                lead_down_to(&mut gains[at - self.look_ahead..at], self.gain);
            }
            gains[at] = self.gain;
        }
    }

    pub fn clear(&mut self) {
        self.gain = 1.0;
        self.gains.values_mut().fill(1.0);
    }
}

#[multiversion(targets = "simd")]
fn lead_down_to(gains: &mut [f32], last: f32) {
    let slope = (last - 1.0) / gains.len() as f32;
    for (index, gain) in gains.iter_mut().enumerate() {
        *gain = math::min(*gain, 1.0 + slope * index as i32 as f32);
    }
}
