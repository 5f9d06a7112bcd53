//! Extracts what lies below the music, if it lasts.
//!
//! The filter has linear phase, so the bass keeps its shape. A drum or a bass reaches as low now and
//! then, but has most of its power at the top of the range. So the filter stays off until the whole
//! of the last few seconds have had power well below that.

use super::grid::{Grid, LONG_HOP};
use super::suppressor::DELAY;
use crate::signal::resampling::{Decimator, Interpolator, low_pass};
use crate::signal::{History, math};

const CUTOFF_HZ: f64 = 26.0;
/// Power below this counts for rumble, and power above it counts against.
const PIVOT_HZ: f32 = 22.0;
/// The rumble has one sample for this many of the low band.
const FACTOR: usize = 8;
const SAMPLES: usize = LONG_HOP / FACTOR;
/// In samples of the low band.
const INTERPOLATOR_REACH: usize = 4 * FACTOR;

/// A stretch lasts this many hops, and this many of them are remembered: about four seconds.
const STRETCH: usize = 8;
const STRETCHES: usize = 11;
const FEWEST_STRETCHES: usize = 4;
/// The filter turns on if the rumble's share of the power has always been above the first of these,
/// and off when it falls below the second.
const SHARES: [f32; 2] = [1e-3, 1e-5];
/// The gain moves this far in a hop.
const FADE: f32 = 0.25;

/// Works on one channel.
pub struct Rumble {
    decimator: Decimator,
    interpolator: Interpolator,
    /// In radians per sample of the rumble.
    pivot: f32,
    /// The power of the rumble and that of the whole, in this stretch so far.
    powers: [f32; 2],
    hops: usize,
    /// The rumble's share of each stretch.
    shares: History<f32>,
    stretches: usize,
    is_found: bool,
    gain: f32,
}

impl Rumble {
    /// The low band lags the input by `low_band_delay` of its samples.
    pub fn new(grid: Grid, low_band_delay: usize) -> Self {
        let reach = DELAY - low_band_delay - INTERPOLATOR_REACH + FACTOR;
        let factor = FACTOR * grid.factor;
        Self {
            decimator: Decimator::new(
                low_pass(reach, CUTOFF_HZ / f64::from(grid.low_rate()), 2),
                FACTOR,
                LONG_HOP,
            ),
            interpolator: Interpolator::new(
                low_pass(INTERPOLATOR_REACH * grid.factor, 0.5 / factor as f64, 4),
                factor,
                LONG_HOP * grid.factor,
            ),
            pivot: std::f32::consts::TAU * PIVOT_HZ * FACTOR as f32 / grid.low_rate(),
            powers: [0.0; 2],
            hops: 0,
            shares: History::new(STRETCHES, 1.0),
            stretches: 0,
            is_found: false,
            gain: 0.0,
        }
    }

    /// Takes a hop of the low band, and adds the rumble to `extract`, with the suppressor's delay.
    pub fn add(&mut self, low_band: &[f32; LONG_HOP], is_wanted: bool, extract: &mut [f32]) {
        let [mut rumble, mut faded] = [[0.0; SAMPLES]; 2];
        self.decimator.process(low_band, &mut rumble);
        self.listen(&rumble, low_band);
        let target = f32::from(self.is_found && is_wanted);
        let gain = target.clamp(self.gain - FADE, self.gain + FADE);
        math::ramp(
            &mut faded,
            &rumble,
            std::mem::replace(&mut self.gain, gain),
            gain,
        );
        self.interpolator.add(&faded, extract);
    }

    fn listen(&mut self, rumble: &[f32], whole: &[f32]) {
        let mean_power = |samples: &[f32]| math::dot(samples, samples) / samples.len() as f32;
        let slopes: [_; SAMPLES - 1] =
            std::array::from_fn(|i| (rumble[i + 1] - rumble[i]) / self.pivot);
        self.powers[0] += mean_power(rumble) - mean_power(&slopes);
        self.powers[1] += mean_power(whole);
        self.hops = (self.hops + 1) % STRETCH;
        if self.hops > 0 {
            return;
        }
        let [rumble, whole] = std::mem::take(&mut self.powers);
        // Digital silence says nothing of the turntable.
        if whole > 0.0 {
            *self.shares.advance() = rumble / whole;
            self.stretches += 1;
            let least = self.shares.iter().copied().fold(1.0, f32::min);
            self.is_found =
                self.stretches >= FEWEST_STRETCHES && least > SHARES[usize::from(self.is_found)];
        }
    }

    /// Forgets the audio, but not whether it rumbles.
    pub fn rewind(&mut self) {
        self.decimator.clear();
        self.interpolator.clear();
        self.powers = [0.0; 2];
        self.hops = 0;
    }

    pub fn reset(&mut self) {
        self.rewind();
        self.shares.fill(1.0);
        self.stretches = 0;
        self.is_found = false;
        self.gain = 0.0;
    }
}
