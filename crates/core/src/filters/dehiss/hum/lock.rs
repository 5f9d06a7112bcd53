//! Follows a hum that has been found.
//!
//! One Kalman filter follows the phase that all harmonics share. Against that phase each harmonic
//! stands still, so its size can be averaged over a long past, in which quiet moments count most.

use std::array::from_fn;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::harmonics::{HARMONICS, Harmonics};
use crate::signal::fft::Complex;

/// A new lock starts from this many steps of the past.
pub const PAST: usize = 25;
/// The variances of the phase, its rate and the rate's drift, in radians and steps: at the start,
/// and what each step adds.
const FIRST_VARIANCES: [f64; 3] = [1e-3, 2e-5, 4e-7];
const WANDER: [f64; 3] = [1e-6, 1e-7, 1e-8];
/// The lock is lost when the phase's variance passes this.
const LOST_VARIANCE: f64 = 0.3;
/// This share of the averages is left after a step.
const KEPT: f64 = 0.99;
/// An average is about 1 as significant by chance.
const SIGNIFICANT: f64 = 4.0;
const LONE_SIGNIFICANT: f64 = 24.0;
/// A harmonic is clear with this many times the power of all else. Three have to be so for this many
/// steps of the past.
const CLEAR: f64 = 3.0;
const CLEAR_STEPS: usize = 4;
/// A measurement's variance is at least this share of the harmonic's power, and at most this many
/// times its own. Before there is an average, it is this share of its own.
const LEAST_DOUBT: f64 = 0.01;
const GAP_DOUBT: f64 = 4.0;
const FIRST_DOUBT: f64 = 0.2;
/// Each step has this share in the misfit.
const MISFIT_SHARE: f64 = 0.4;
/// A mean has to have more than this many times its own variance in power.
const SHRINKAGE: f64 = 2.0;
/// After this many steps in which subtracting the hum would add power, it has stopped.
const WRONG_STEPS: u32 = 6;

/// A weighted mean of one harmonic in one channel.
#[derive(Clone, Copy, Default)]
struct Average {
    sum: Complex64,
    weight: f64,
    /// What the power of the sum would be by chance.
    chance: f64,
    /// The recent power of what the harmonic does not explain.
    misfit: f64,
}

impl Average {
    fn add(&mut self, seen: Complex64, weight: f64) {
        self.sum = KEPT * self.sum + weight * seen;
        self.weight = KEPT * self.weight + weight;
        self.chance = KEPT * KEPT * self.chance + (weight * seen).norm_sqr();
    }

    fn significance(&self) -> f64 {
        self.sum.norm_sqr() / (self.chance + f64::MIN_POSITIVE)
    }

    /// Returns the weight of a measurement, which is 1 over its variance.
    fn weigh(&mut self, seen: Complex64, expected: Complex64, beside: f64) -> f64 {
        let miss = (seen - expected).norm_sqr();
        self.misfit += MISFIT_SHARE * (miss - self.misfit) + 1e-30;
        // A note has gaps and a hum has none, so a quiet moment counts even if it misses.
        let doubt = self.misfit.max(miss).min(GAP_DOUBT * seen.norm_sqr());
        1.0 / (doubt + beside + LEAST_DOUBT * expected.norm_sqr())
    }

    /// Shrinks the mean by as much of it as may be chance.
    fn mean(&self) -> Complex64 {
        let mean = self.sum / (self.weight + f64::MIN_POSITIVE);
        mean * (1.0 - SHRINKAGE / (self.weight * mean.norm_sqr())).max(0.0)
    }
}

#[derive(Clone)]
pub struct Lock {
    /// The fundamental's phase in the middle of the last window, its rate, and the rate's drift.
    state: [f64; 3],
    covariance: [[f64; 3]; 3],
    averages: [[Average; HARMONICS]; 2],
    wrong_steps: u32,
}

impl Lock {
    /// `rate` is in radians per step. `past` has the steps so far, the newest first.
    ///
    /// Returns `None` unless the hum has stood clear of the music. A sequenced beat is coherent
    /// too, but only as a small part of what is there.
    pub fn new(rate: f64, past: &[&[Harmonics]; PAST], is_lone: bool) -> Option<Self> {
        let turns: [_; PAST] = from_fn(|age| powers_of(rate * age as f64));
        let mut averages = [[Average::default(); HARMONICS]; 2];
        let mut clear_steps = [0; HARMONICS];
        for (channel, averages) in averages[..past[0].len()].iter_mut().enumerate() {
            for (index, average) in averages.iter_mut().enumerate() {
                let steps: [_; PAST] = from_fn(|age| {
                    let harmonics = &past[age][channel];
                    (
                        widened(harmonics.phasors[index]) * turns[age][index],
                        f64::from(harmonics.beside[index]),
                    )
                });
                let mut rough = Average::default();
                for &(seen, beside) in steps.iter().rev() {
                    rough.add(seen, 1.0 / (FIRST_DOUBT * seen.norm_sqr() + beside));
                }
                let mean = rough.sum / rough.weight;
                for &(seen, beside) in steps.iter().rev() {
                    let weight = average.weigh(seen, mean, beside);
                    average.add(seen, weight);
                }
                let is_clear = |(seen, beside): &&(Complex64, f64)| {
                    mean.norm_sqr() > CLEAR * ((seen - mean).norm_sqr() + beside)
                };
                clear_steps[index] = steps
                    .iter()
                    .filter(is_clear)
                    .count()
                    .max(clear_steps[index]);
            }
        }
        let clear = clear_steps
            .iter()
            .filter(|&&steps| steps >= CLEAR_STEPS)
            .count();
        let is_hum = clear >= 3 || is_lone && clear_steps[..3].contains(&PAST);
        is_hum.then(|| Self {
            state: [0.0, rate, 0.0],
            covariance: first_covariance(),
            averages,
            wrong_steps: 0,
        })
    }

    /// Returns the lock as it would have been this many steps ago.
    pub fn wound_back(mut self, steps: usize) -> Self {
        let ([phase, rate, drift], steps) = (self.state, steps as f64);
        self.state = [
            phase - steps * (rate - 0.5 * steps * drift),
            rate - steps * drift,
            drift,
        ];
        self.covariance = first_covariance();
        self
    }

    /// Takes what a later state of this lock has learnt of the harmonics.
    pub fn take_harmonics(&mut self, later: &Self) {
        self.averages = later.averages;
    }

    /// Returns the fundamental's rate, in radians per step.
    pub fn rate(&self) -> f64 {
        self.state[1]
    }

    /// Takes the next step. Returns false if the hum is lost.
    pub fn step(&mut self, channels: &[Harmonics]) -> bool {
        self.predict();
        let back = powers_of(-self.state[0]);
        let mut weights = [[0.0; HARMONICS]; 2];
        let (mut information, mut pull, mut gained) = (1e-9, 0.0, 0.0);
        for (channel, harmonics) in channels.iter().enumerate() {
            for (index, expected) in self.sizes(channel).into_iter().enumerate() {
                let seen = widened(harmonics.phasors[index]) * back[index];
                let weight = self.averages[channel][index].weigh(
                    seen,
                    expected,
                    harmonics.beside[index].into(),
                );
                let number = (index + 1) as f64;
                information += weight * number * number * expected.norm_sqr();
                pull += weight * number * (seen * expected.conj()).im;
                gained += weight * (seen.norm_sqr() - (seen - expected).norm_sqr());
                weights[channel][index] = weight;
            }
        }
        self.correct(pull / information, 1.0 / information);

        let back = powers_of(-self.state[0]);
        for ((averages, harmonics), weights) in self.averages.iter_mut().zip(channels).zip(weights)
        {
            for (index, average) in averages.iter_mut().enumerate() {
                average.add(
                    widened(harmonics.phasors[index]) * back[index],
                    weights[index],
                );
            }
        }
        self.wrong_steps = if gained < -0.5 {
            self.wrong_steps + 1
        } else {
            0
        };
        self.covariance[0][0] < LOST_VARIANCE
            && self.wrong_steps < WRONG_STEPS
            && self.is_significant()
    }

    /// Returns true if two harmonics are significant, a low one among them; or that one far more so.
    fn is_significant(&self) -> bool {
        let [first, second] = &self.averages;
        let significances: [_; HARMONICS] = from_fn(|index| {
            first[index]
                .significance()
                .max(second[index].significance())
        });
        let low = significances[..3].iter().copied().fold(0.0, f64::max);
        low > LONE_SIGNIFICANT
            || low > SIGNIFICANT
                && significances
                    .iter()
                    .filter(|&&value| value > SIGNIFICANT)
                    .count()
                    >= 2
    }

    fn predict(&mut self) {
        let advanced =
            |[phase, rate, drift]: [f64; 3]| [phase + rate + 0.5 * drift, rate + drift, drift];
        self.state = advanced(self.state);
        self.state[0] %= TAU;
        let rows = self.covariance.map(advanced);
        self.covariance = from_fn(|column| advanced(rows.map(|row| row[column])));
        for (index, wander) in WANDER.into_iter().enumerate() {
            self.covariance[index][index] += wander;
        }
    }

    /// Takes a measurement of the phase's error, which has this variance.
    fn correct(&mut self, error: f64, variance: f64) {
        let with_phase = self.covariance[0];
        let gains = with_phase.map(|covariance| covariance / (with_phase[0] + variance));
        self.state = from_fn(|row| self.state[row] + gains[row] * error);
        self.covariance = from_fn(|row| {
            from_fn(|column| self.covariance[row][column] - gains[row] * with_phase[column])
        });
    }

    /// Returns a channel's harmonics, against the shared phase.
    fn sizes(&self, channel: usize) -> [Complex64; HARMONICS] {
        let means = self.averages[channel].map(|average| average.mean());
        // The upper harmonics lie among notes, so a strong one there is not believed.
        let most = means[..3]
            .iter()
            .map(Complex64::norm_sqr)
            .fold(0.0, f64::max);
        means.map(|mean| {
            if mean.norm_sqr() > most {
                mean * (most / mean.norm_sqr()).sqrt()
            } else {
                mean
            }
        })
    }

    /// Returns a channel's harmonics as they will be, this many steps after the last window's middle.
    pub fn forecast(&self, channel: usize, steps: f64) -> [Complex; HARMONICS] {
        let (sizes, turns) = (
            self.sizes(channel),
            powers_of(self.state[0] + steps * self.state[1]),
        );
        from_fn(|index| {
            // A harmonic whose phase is in doubt is subtracted only in part.
            let sureness = (-0.5 * ((index + 1) as f64).powi(2) * self.covariance[0][0]).exp();
            let phasor = sizes[index] * turns[index] * sureness;
            Complex::new(phasor.re as f32, phasor.im as f32)
        })
    }
}

fn first_covariance() -> [[f64; 3]; 3] {
    from_fn(|row| from_fn(|column| f64::from(row == column) * FIRST_VARIANCES[row]))
}

fn widened(phasor: Complex) -> Complex64 {
    Complex64::new(phasor.re.into(), phasor.im.into())
}

/// Returns each harmonic's turn, when the fundamental turns by this angle.
fn powers_of(angle: f64) -> [Complex64; HARMONICS] {
    let (turn, mut power) = (Complex64::cis(angle), Complex64::ONE);
    from_fn(|_| {
        power *= turn;
        power
    })
}
