//! Finds a stereo pair's flaw by generalised cross-correlation with the phase transform (Knapp and
//! Carter, 1976).
//!
//! Good stereo has a peak at no lag, made by whatever is in the middle. A flaw moves that peak or
//! turns it over.

use std::array::from_fn;
use std::f32::consts::TAU;

use multiversion::multiversion;

use crate::signal::fft::RealFft;
use crate::signal::math::LANES;
use crate::signal::stft::{Complex, Spectrum, Stft, Window, fast_fft_size};
use crate::signal::{DelayLine, Planes, aligned, math};

const LONGEST_LAG_SECONDS: f64 = 0.0155;
const FRAME_SECONDS: f64 = 0.085;
/// Between two frames. Most of the audio is never looked at, which keeps this cheap.
const INTERVAL_SECONDS: f64 = 0.2;
const HIGHEST_HZ: f32 = 6_000.0;
/// The correlation has this many points over the length of a frame: four to a period of the highest
/// frequency.
const LAGS: usize = 2_048;
const MEMORY_SECONDS: f32 = 0.7;
/// A flaw has to show for this long before it is believed.
const PATIENCE_SECONDS: f32 = 0.9;
/// Bins with less than this share of a frame's power count for less, so that a lone tone proves
/// nothing.
const FAINT_SHARE: f32 = 1e-6;
const SILENT_POWER: f32 = 1e-12;

/// A correlation of 1 means that every bin agrees.
const CONVINCING: f32 = 0.2;
/// Beside a flaw's peak, the correlation at no lag is below this share of it. An echo leaves more.
const MOST_LEFT_IN_PLACE: f32 = 0.3;
/// Within this many seconds, the two are one peak. Moving it has to gain this much, or half of that
/// once moved.
const SAME_PEAK_SECONDS: f32 = 0.000_12;
const WORTH_MOVING: f32 = 0.04;
/// A smaller error leaves the voice band cancelled by 30 dB.
const NEGLIGIBLE_SECONDS: f32 = 2e-6;
/// A dead channel has this share of the other's power, and is alive again at four times that.
const DEAD_SHARE: f32 = 1e-3;

/// What is wrong with a pair.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    None,
    Dead {
        live: usize,
    },
    Misaligned {
        /// In frames. It is negative if the left channel is the late one.
        right_lag: f32,
        is_inverted: bool,
    },
}

/// In frames: no [`Flaw`] has a longer lag.
pub fn longest_lag(rate: u32) -> usize {
    (LONGEST_LAG_SECONDS * f64::from(rate)) as usize
}

/// Follows one pair.
pub struct Detector {
    rate: u32,
    stft: Stft,
    lines: [DelayLine; 2],
    spectra: [Spectrum; 2],
    /// In hops: from one frame to the next, and since the last.
    interval: usize,
    waited: usize,
    interval_seconds: f32,
    /// The bins that count, and a running sum of their phase differences, with the sum of its
    /// weights.
    bins: usize,
    phases: Spectrum,
    weight: f32,
    mean_powers: [f32; 2],
    inverse: RealFft,
    flat_window: Vec<f32>,
    correlation: Vec<f32>,
    flaw: Flaw,
    /// Another flaw that is showing, and for how many seconds it has.
    suspect: (Flaw, f32),
}

impl Detector {
    /// It will be given `hop` frames at a time.
    pub fn new(rate: u32, hop: usize) -> Self {
        let size = fast_fft_size(FRAME_SECONDS * f64::from(rate));
        let stft = Stft::new(size, size / 4, Window::RaisedCosine);
        let interval = ((INTERVAL_SECONDS * f64::from(rate)) as usize / hop).max(1);
        let highest_bin = (HIGHEST_HZ * size as f32 / rate as f32) as usize;
        Self {
            rate,
            lines: from_fn(|_| DelayLine::new(size.max(hop))),
            spectra: [stft.new_spectrum(), stft.new_spectrum()],
            stft,
            interval,
            waited: 0,
            interval_seconds: (interval * hop) as f32 / rate as f32,
            bins: highest_bin.min(size / 2).min(LAGS / 2) / LANES * LANES,
            phases: aligned(LAGS / 2 + 1),
            weight: 0.0,
            mean_powers: [0.0; 2],
            inverse: RealFft::new(LAGS),
            flat_window: vec![1.0; LAGS],
            correlation: vec![0.0; LAGS],
            flaw: Flaw::None,
            suspect: (Flaw::None, 0.0),
        }
    }

    /// Takes a hop, and returns the flaw that is believed.
    pub fn push(&mut self, pair: &Planes) -> Flaw {
        self.waited += 1;
        let is_in_frame = (self.interval - self.waited) * pair.frames() < self.stft.size();
        if is_in_frame {
            for (line, plane) in self.lines.iter_mut().zip(pair.iter()) {
                line.push(plane);
            }
        }
        if self.waited == self.interval {
            self.waited = 0;
            if let Some(shown) = self.examine() {
                self.consider(shown);
            }
        }
        self.flaw
    }

    /// What the newest frame and those before it show, if they show anything.
    fn examine(&mut self) -> Option<Flaw> {
        let samples = self
            .lines
            .each_ref()
            .map(|line| line.latest(self.stft.size()));
        let powers = samples.map(mean_power);
        if powers[0] + powers[1] < SILENT_POWER {
            return None;
        }
        let kept = (-self.interval_seconds / MEMORY_SECONDS).exp();
        for (mean, power) in self.mean_powers.iter_mut().zip(powers) {
            *mean = math::approach(power, *mean, kept).max(SILENT_POWER);
        }

        let louder = usize::from(powers[1] > powers[0]);
        if powers[1 - louder] < DEAD_SHARE * powers[louder] {
            return Some(Flaw::Dead { live: louder });
        }
        if let Flaw::Dead { live } = self.flaw {
            // In a pause, the live channel has no more than the dead one's hiss.
            let is_back = powers[1 - live] > 4.0 * DEAD_SHARE * self.mean_powers[live];
            return is_back.then_some(Flaw::None);
        }

        for (samples, spectrum) in samples.into_iter().zip(&mut self.spectra) {
            self.stft.analyse(samples, spectrum);
        }
        let floor = FAINT_SHARE * (powers[0] * powers[1]).sqrt();
        let [left, right] = &self.spectra;
        add_phases(
            &mut self.phases[1..self.bins],
            &left[1..],
            &right[1..],
            floor + 1e-18,
            kept,
        );
        self.weight = self.weight * kept + 1.0;
        self.misalignment()
    }

    fn misalignment(&mut self) -> Option<Flaw> {
        self.correlation.fill(0.0);
        self.inverse
            .add_inverse(&self.phases, &self.flat_window, &mut self.correlation);
        let scale = 1.0 / (2.0 * self.weight * self.bins as f32);
        let in_place = self.correlation[0] * scale;

        let frames_per_step = self.stft.size() as f32 / LAGS as f32;
        let reach = (longest_lag(self.rate) as f32 / frames_per_step) as usize;
        let later = &self.correlation[..=reach];
        let earlier = &self.correlation[LAGS - reach..];
        let height = math::peak(later).max(math::peak(earlier));
        if height * scale < CONVINCING {
            return None;
        }
        let is_peak = |value: &f32| value.abs() == height;
        let (step, value) = match later.iter().position(is_peak) {
            Some(step) => (step as f32, later[step]),
            None => earlier
                .iter()
                .position(is_peak)
                .map(|step| (step as f32 - reach as f32, earlier[step]))?,
        };

        let is_inverted = value < 0.0;
        let (right_lag, height) = self.refined(step * frames_per_step, value.signum());
        let seconds = right_lag.abs() / self.rate as f32;
        let worth_moving = if self.flaw == Flaw::None {
            WORTH_MOVING
        } else {
            WORTH_MOVING / 2.0
        };
        let is_flawed = if seconds < SAME_PEAK_SECONDS && !is_inverted {
            height - in_place > worth_moving
        } else {
            in_place < MOST_LEFT_IN_PLACE * height
        };
        let right_lag = if seconds < NEGLIGIBLE_SECONDS {
            0.0
        } else {
            right_lag
        };
        Some(if is_flawed {
            Flaw::Misaligned {
                right_lag,
                is_inverted,
            }
        } else {
            Flaw::None
        })
    }

    /// The lag and the height of the peak near `lag`, by two steps of Newton's method.
    fn refined(&self, mut lag: f32, sign: f32) -> (f32, f32) {
        let radians_per_bin = TAU / self.stft.size() as f32;
        let longest_step = self.stft.size() as f32 / LAGS as f32;
        let mut height = 0.0;
        for _ in 0..2 {
            let [value, slope, curvature] =
                correlation_at(&self.phases[..self.bins], radians_per_bin, lag).map(|x| sign * x);
            height = value;
            if curvature > 0.0 {
                lag -= (slope / curvature).clamp(-longest_step, longest_step);
            }
        }
        let longest = longest_lag(self.rate) as f32;
        (
            lag.clamp(-longest, longest),
            height / (self.weight * self.bins as f32),
        )
    }

    /// A return to good stereo and a drift of the lag are followed at once. Anything else has to
    /// last.
    fn consider(&mut self, shown: Flaw) {
        let (suspect, seconds) = self.suspect;
        let seconds = self.interval_seconds
            + if self.are_alike(suspect, shown) {
                seconds
            } else {
                0.0
            };
        self.suspect = (shown, seconds);

        let distance = self.distance(self.flaw, shown);
        let is_believed =
            shown == Flaw::None || distance < SAME_PEAK_SECONDS || seconds >= PATIENCE_SECONDS;
        if is_believed && distance > NEGLIGIBLE_SECONDS {
            self.flaw = shown;
        }
    }

    /// Whether the two differ by no more than a drift of the lag.
    pub fn are_alike(&self, one: Flaw, other: Flaw) -> bool {
        self.distance(one, other) < SAME_PEAK_SECONDS
    }

    /// In seconds of lag. Flaws of different kinds are infinitely far apart.
    fn distance(&self, one: Flaw, other: Flaw) -> f32 {
        match (one, other) {
            (
                Flaw::Misaligned {
                    right_lag,
                    is_inverted,
                },
                Flaw::Misaligned {
                    right_lag: other_lag,
                    is_inverted: is_other_inverted,
                },
            ) if is_inverted == is_other_inverted => {
                (right_lag - other_lag).abs() / self.rate as f32
            }
            _ if one == other => 0.0,
            _ => f32::INFINITY,
        }
    }

    /// Forgets all audio.
    pub fn reset(&mut self) {
        for line in &mut self.lines {
            line.clear();
        }
        self.waited = 0;
        self.phases.fill(Complex::ZERO);
        self.weight = 0.0;
        self.mean_powers = [0.0; 2];
        self.flaw = Flaw::None;
        self.suspect = (Flaw::None, 0.0);
    }
}

#[multiversion(targets = "simd")]
fn mean_power(samples: &[f32]) -> f32 {
    math::dot(samples, samples) / samples.len() as f32
}

/// Adds each bin's phase of right against left, as a vector that is shorter than 1 if its power is
/// below `floor`.
#[multiversion(targets = "simd")]
fn add_phases(sums: &mut [Complex], left: &[Complex], right: &[Complex], floor: f32, kept: f32) {
    // Keeps a sum that only decays from becoming denormal.
    const TRACE: Complex = Complex::new(1e-20, 1e-20);
    for ((sum, left), right) in sums.iter_mut().zip(left).zip(right) {
        let cross = right * left.conj();
        *sum = *sum * kept + cross * (1.0 / (cross.norm_sqr().sqrt() + floor)) + TRACE;
    }
}

/// The correlation at any lag, and the negatives of its first two derivatives.
#[multiversion(targets = "simd")]
fn correlation_at(phases: &[Complex], radians_per_bin: f32, lag: f32) -> [f32; 3] {
    // Each lane turns by itself, so that no bin waits for the one before it.
    let mut radians: [f32; LANES] = from_fn(|bin| radians_per_bin * bin as f32);
    let mut cosines = radians.map(|radians| (radians * lag).cos());
    let mut sines = radians.map(|radians| (radians * lag).sin());
    let stride = radians_per_bin * LANES as f32;
    let turn = Complex::cis(stride * lag);
    let mut sums = [[0.0; LANES]; 3];
    for phases in phases.as_chunks::<LANES>().0 {
        for lane in 0..LANES {
            let rotation = Complex::new(cosines[lane], sines[lane]);
            let aligned = phases[lane] * rotation;
            sums[0][lane] += aligned.re;
            sums[1][lane] += radians[lane] * aligned.im;
            sums[2][lane] += radians[lane] * radians[lane] * aligned.re;
            let next = rotation * turn;
            cosines[lane] = next.re;
            sines[lane] = next.im;
            radians[lane] += stride;
        }
    }
    sums.map(|lanes| lanes.iter().sum())
}
