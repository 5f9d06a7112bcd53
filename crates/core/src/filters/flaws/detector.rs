//! Decides whether a stereo pair has a flaw.
//!
//! Good stereo can look flawed: spaced microphones and a delayed double both move the correlation's
//! peak. So a flaw has to last, to explain the phase at every frequency, and to leave nothing in
//! the middle.

use std::array::from_fn;

use multiversion::multiversion;

use super::correlation::{Correlation, Evidence, Peak};
use super::dead_channel::DeadChannel;
use crate::signal::stft::{Spectrum, Stft, Window, fast_fft_size};
use crate::signal::{DelayLine, Planes, math};

const LONGEST_LAG_SECONDS: f64 = 0.0155;
const FRAME_SECONDS: f64 = 0.085;
/// Frames are this far apart. Most of the audio is never looked at, which keeps this cheap.
const INTERVAL_SECONDS: f64 = 0.2;
/// A flaw has to show for this long before it is believed.
const PATIENCE_SECONDS: f32 = 0.9;
const SILENT_POWER: f32 = 1e-12;

/// A lower peak of the correlation is no sign of a flaw, nor of good stereo.
const CONVINCING: f32 = 0.2;
/// Beside a flaw's peak, the correlation at no lag is below this share of it. An echo leaves more.
const MOST_LEFT_IN_PLACE: f32 = 0.3;
/// Within this many seconds, two peaks are one. Moving it has to gain this much, or half of that
/// once moved.
const SAME_PEAK_SECONDS: f32 = 0.000_12;
const WORTH_MOVING: f32 = 0.04;
/// A smaller error leaves the voice band cancelled by 30 dB.
const NEGLIGIBLE_SECONDS: f32 = 2e-6;

/// More lasting phase across a peak's line than this share of that along it comes from a room.
/// Twice as much ends a flaw that is believed.
const MOST_QUADRATURE: f32 = 0.07;
/// A tape's azimuth error is shorter than this. It is the commonest flaw, and a source with such a
/// lag is nearly in the middle anyway, so unless the detector is strict, three times as much passes.
const AZIMUTH_SECONDS: f32 = 0.000_25;
/// A room puts a sixth of the bins that are near a line on it. More is a source in the middle.
const SHARP_SHARE: f32 = 0.24;
const EVIDENCE_MEMORY_SECONDS: f32 = 3.0;
/// A frame with these shares of centred bins and amplitude has a source in the middle.
const CENTRE_BINS: f32 = 0.012;
const CENTRE_AMPLITUDE: f32 = 0.04;
/// A peak is a double in the mix if two frames have it this high beside a source in the middle.
const DOUBLE_HEIGHT: f32 = 0.15;
const DOUBLE_FRAMES: f32 = 1.5;
/// This outlasts a solo between two verses.
const DOUBLE_MEMORY_SECONDS: f32 = 60.0;
/// The side lobes of a centre's own peak end here.
const SHORTEST_DOUBLE_SECONDS: f32 = 0.000_5;

/// What is wrong with a pair.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Flaw {
    #[default]
    None,
    Dead {
        live: usize,
    },
    Misaligned {
        /// The delay of the right channel in frames, which is negative if the left one is late.
        right_lag: f32,
        is_inverted: bool,
    },
}

/// Returns the longest lag that a [`Flaw`] can have, in frames.
pub fn longest_lag(rate: u32) -> usize {
    (LONGEST_LAG_SECONDS * f64::from(rate)) as usize
}

/// The misalignment that the correlation points to, with the evidence so far.
#[derive(Default)]
struct Suspect {
    flaw: Flaw,
    seconds: f32,
    in_phase: f32,
    quadrature: f32,
    on_line: f32,
    near_line: f32,
}

/// Follows one pair.
pub struct Detector {
    /// This is true if a false alarm costs more than a missed flaw, as when a split has to fold
    /// down.
    pub is_strict: bool,
    rate: u32,
    stft: Stft,
    lines: [DelayLine; 2],
    spectra: [Spectrum; 2],
    /// The hops from one frame to the next, and those since the last.
    interval: usize,
    waited: usize,
    interval_seconds: f32,
    correlation: Correlation,
    dead_channel: DeadChannel,
    misalignment: Flaw,
    suspect: Suspect,
    /// A peak that has sounded beside a centre, with a fading count of the frames in which it did.
    double: (Flaw, f32),
}

impl Detector {
    /// It will be given `hop` frames at a time.
    pub fn new(rate: u32, hop: usize) -> Self {
        let size = fast_fft_size(FRAME_SECONDS * f64::from(rate));
        let stft = Stft::new(size, size / 4, Window::RaisedCosine);
        let interval = ((INTERVAL_SECONDS * f64::from(rate)) as usize / hop).max(1);
        let interval_seconds = (interval * hop) as f32 / rate as f32;
        Self {
            is_strict: false,
            rate,
            lines: from_fn(|_| DelayLine::new(size.max(hop))),
            spectra: [stft.new_spectrum(), stft.new_spectrum()],
            stft,
            interval,
            waited: 0,
            interval_seconds,
            correlation: Correlation::new(rate, size, interval_seconds),
            dead_channel: DeadChannel::default(),
            misalignment: Flaw::None,
            suspect: Suspect::default(),
            double: (Flaw::None, 0.0),
        }
    }

    /// Takes a hop, and returns the flaw that is believed.
    pub fn push(&mut self, pair: &Planes) -> Flaw {
        if self.dead_channel.live_channel(0.0).is_some() {
            self.dead_channel
                .check_for_life(from_fn(|channel| mean_power(&pair[channel])));
        }
        self.waited += 1;
        let is_in_frame = (self.interval - self.waited) * pair.frames() < self.stft.size();
        if is_in_frame {
            for (line, plane) in self.lines.iter_mut().zip(pair.iter()) {
                line.push(plane);
            }
        }
        if self.waited == self.interval {
            self.waited = 0;
            self.examine_frame();
        }
        match self.dead_channel.live_channel(PATIENCE_SECONDS) {
            Some(live) => Flaw::Dead { live },
            None => self.misalignment,
        }
    }

    fn examine_frame(&mut self) {
        let samples = self
            .lines
            .each_ref()
            .map(|line| line.latest(self.stft.size()));
        let powers = samples.map(mean_power);
        if powers[0] + powers[1] < SILENT_POWER {
            return;
        }
        self.dead_channel.observe(powers, self.interval_seconds);
        if self.dead_channel.live_channel(0.0).is_some() {
            return;
        }
        for (samples, spectrum) in samples.into_iter().zip(&mut self.spectra) {
            self.stft.analyse(samples, spectrum);
        }
        self.correlation.push(&self.spectra, powers);
        self.double.1 = (self.double.1 * self.decay(DOUBLE_MEMORY_SECONDS)).max(f32::EPSILON);

        let longest = longest_lag(self.rate) as f32;
        let Some(peak) = self.correlation.highest_peak(0.0, longest, CONVINCING) else {
            return;
        };
        if self.looks_flawed(peak) {
            return self.weigh(peak);
        }
        self.misalignment = Flaw::None;
        self.suspect = Suspect::default();
        let shortest = SHORTEST_DOUBLE_SECONDS * self.rate as f32;
        if let Some(peak) = self
            .correlation
            .highest_peak(shortest, longest, DOUBLE_HEIGHT)
        {
            let evidence = self.correlation.evidence(&self.spectra, peak);
            self.notice_centre(peak, &evidence);
        }
    }

    fn looks_flawed(&self, peak: Peak) -> bool {
        let in_place = self.correlation.at_no_lag();
        if peak.is_inverted || peak.right_lag.abs() >= SAME_PEAK_SECONDS * self.rate as f32 {
            return in_place < MOST_LEFT_IN_PLACE * peak.height;
        }
        let is_moved = self.misalignment != Flaw::None;
        peak.height - in_place
            > if is_moved {
                WORTH_MOVING / 2.0
            } else {
                WORTH_MOVING
            }
    }

    /// Returns whether the newest frame has a source in the middle, which no flaw allows.
    fn notice_centre(&mut self, peak: Peak, evidence: &Evidence) -> bool {
        let has_centre =
            evidence.centred_bins > CENTRE_BINS && evidence.centred_amplitude > CENTRE_AMPLITUDE;
        if has_centre && evidence.support > DOUBLE_HEIGHT {
            let flaw = self.flaw_of(peak);
            let (known, frames) = self.double;
            self.double = (
                flaw,
                1.0 + if self.are_alike(known, flaw) {
                    frames
                } else {
                    0.0
                },
            );
        }
        has_centre
    }

    /// A drift of the lag and any sign of good stereo are followed at once. A new flaw has to last.
    fn weigh(&mut self, peak: Peak) {
        let flaw = self.flaw_of(peak);
        let evidence = self.correlation.evidence(&self.spectra, peak);
        let has_centre = self.notice_centre(peak, &evidence);
        let is_double = self.are_alike(self.double.0, flaw) && self.double.1 > DOUBLE_FRAMES;
        if !self.are_alike(self.suspect.flaw, flaw) || has_centre || is_double {
            self.suspect = Suspect::default();
        }
        let decay = self.decay(EVIDENCE_MEMORY_SECONDS);
        let suspect = Suspect {
            flaw,
            seconds: self.suspect.seconds + self.interval_seconds,
            in_phase: self.suspect.in_phase * decay + evidence.lasting_in_phase,
            quadrature: self.suspect.quadrature * decay + evidence.lasting_quadrature,
            on_line: self.suspect.on_line * decay + evidence.on_line,
            near_line: self.suspect.near_line * decay + evidence.near_line,
        };

        let is_believed = self.are_alike(self.misalignment, flaw);
        let has_lasted = suspect.seconds >= PATIENCE_SECONDS;
        let is_room = has_lasted && self.sounds_like_room(&suspect, peak, is_believed);
        if has_centre || is_double || is_room {
            self.misalignment = Flaw::None;
        } else if (is_believed || has_lasted)
            && self.distance(self.misalignment, flaw) > NEGLIGIBLE_SECONDS
        {
            self.misalignment = flaw;
        }
        self.suspect = suspect;
    }

    fn sounds_like_room(&self, suspect: &Suspect, peak: Peak, is_believed: bool) -> bool {
        let is_short = peak.right_lag.abs() < AZIMUTH_SECONDS * self.rate as f32;
        // No placing of microphones turns the peak over and leaves it in place.
        if is_short && peak.is_inverted {
            return false;
        }
        if !self.is_strict && suspect.on_line > SHARP_SHARE * suspect.near_line {
            return false;
        }
        // At a long lag the two windows hold different audio, which bends the phase too.
        let allowed = if is_short && !self.is_strict {
            3.0 * MOST_QUADRATURE
        } else {
            MOST_QUADRATURE + 3.0 * (peak.right_lag / self.stft.size() as f32).powi(2)
        };
        suspect.quadrature > if is_believed { 2.0 } else { 1.0 } * allowed * suspect.in_phase
    }

    fn flaw_of(&self, peak: Peak) -> Flaw {
        let is_late = peak.right_lag.abs() >= NEGLIGIBLE_SECONDS * self.rate as f32;
        Flaw::Misaligned {
            right_lag: if is_late { peak.right_lag } else { 0.0 },
            is_inverted: peak.is_inverted,
        }
    }

    fn decay(&self, memory_seconds: f32) -> f32 {
        (-self.interval_seconds / memory_seconds).exp()
    }

    /// Returns true if the two differ by no more than a drift of the lag.
    pub fn are_alike(&self, one: Flaw, other: Flaw) -> bool {
        self.distance(one, other) < SAME_PEAK_SECONDS
    }

    /// Returns the difference in seconds of lag. Flaws of different kinds are infinitely far apart.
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

    /// Forgets the audio, but still believes in its flaw.
    pub fn rewind(&mut self) {
        for line in &mut self.lines {
            line.clear();
        }
        self.waited = 0;
    }

    pub fn reset(&mut self) {
        self.rewind();
        self.correlation.reset();
        self.dead_channel = DeadChannel::default();
        self.misalignment = Flaw::None;
        self.suspect = Suspect::default();
        self.double = (Flaw::None, 0.0);
    }
}

#[multiversion(targets = "simd")]
fn mean_power(samples: &[f32]) -> f32 {
    math::dot(samples, samples) / samples.len() as f32
}
