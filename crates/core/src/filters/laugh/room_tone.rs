//! Room tone: where taking out a laugh leaves a band below the programme's background, noise fills
//! it up again.
//!
//! The noise is new. What the mask leaves of the laugh, turned up, would whisper in its rhythm.

use std::ops::Range;

use multiversion::multiversion;

use super::noise_floor::NoiseFloor;
use crate::neural::bands::{Latency, Resolution};
use crate::neural::laughter::{self, GROUPS};
use crate::processor::Format;
use crate::signal::aligned;
use crate::signal::masking::{Group, SpectralMasker};
use crate::signal::stft::{Complex, Spectrum, power_of};
use crate::signal::{History, math};

/// A band is this many bins wide, or this share of its frequency.
const NARROWEST_BAND: usize = 4;
const RELATIVE_WIDTH: f32 = 0.16;
/// Noise seldom differs from one band to the next by more than this many nepers of power.
const STEEPEST_STEP: f32 = 1.85;
/// Between these shares of the power, a frame goes from not being background alone to surely being
/// so.
const BACKGROUND_SHARES: Range<f32> = 0.5..0.8;
/// A frame this far (25 dB) below the floor is a dropout or an edit, and says nothing about the
/// room.
const DROPOUT_DEPTH: f32 = 300.0;
/// Nor do the fades on its sides, of this many frames before it and after it. With less look-ahead
/// than that, a frame waits before it is learnt from.
const FADE_OUT_FRAMES: usize = 9;
const _: () = assert!(
    FADE_OUT_FRAMES >= laughter::resolution(Latency::Normal).look_ahead,
    "the fade is counted from the newest frame, so it has to reach the decided one"
);
const FADE_IN_FRAMES: usize = 7;
/// After two seconds of that, the room has gone. Other frames make up for it at a quarter of the
/// rate.
const LONGEST_DROPOUT: f32 = 94.0;
const DROPOUT_RECOVERY: f32 = 0.25;
/// The background cannot be much louder than the whole.
const MOST_OVER_INPUT: f32 = 4.0;

struct Band {
    bins: Range<usize>,
    /// The band lies in this one of the network's groups.
    group: usize,
    /// The background's left and right correlate this much, on average over that many frames.
    correlation: f32,
    correlation_weight: f32,
}

/// What one frame says of the room, in each band.
#[derive(Clone)]
struct Observation {
    /// Each channel has its own levels.
    levels: Vec<Vec<f32>>,
    /// How surely it is background alone.
    certainties: Vec<f32>,
    is_laugh: bool,
}

/// Follows the background of one channel, or of a pair.
pub struct RoomTone {
    pub group: Group,
    bands: Vec<Band>,
    floors: Vec<NoiseFloor>,
    dropout_frames: f32,
    /// The frames from the decided one back to the one that is learnt from.
    waiting: History<Observation>,
    frames_until_first: usize,
    /// These are the powers of that frame, and of a fade on each side.
    powers: History<f32>,
    /// Counts the random numbers that have been drawn.
    noise_position: u32,
    noise: [Spectrum; 2],
    /// A value for each bin, and one for each band.
    bin_values: Vec<f32>,
    shortfalls: Vec<f32>,
}

impl RoomTone {
    /// Follows the channels of one group, in the network's bands.
    pub fn new(group: Group, format: Format, resolution: &Resolution) -> Self {
        let rate = format.rate;
        let is_surround = format.layout.is_surround(group.channels()[0]);
        let hop = resolution.hop(rate);
        let mut bands = Vec::new();
        // The first and the last bin are real, and hold no sound.
        let mut start = 1;
        while start < hop {
            let end = start + NARROWEST_BAND.max((start as f32 * RELATIVE_WIDTH) as usize);
            let end = if end + NARROWEST_BAND > hop { hop } else { end };
            let hertz = (start + end) as f64 / 2.0 * f64::from(rate) / (2 * hop) as f64;
            let group = (resolution.position_of(hertz) as usize * GROUPS / resolution.bands)
                .min(GROUPS - 1);
            bands.push(Band {
                bins: start..end,
                group,
                correlation: 0.0,
                correlation_weight: 0.0,
            });
            start = end;
        }
        let floor = |_| NoiseFloor::new(bands.iter().map(|band| band.bins.len()), is_surround);
        let observation = Observation {
            levels: vec![vec![0.0; bands.len()]; group.channels().len()],
            certainties: vec![0.0; bands.len()],
            is_laugh: false,
        };
        let mut room = Self {
            group,
            floors: group.channels().iter().map(floor).collect(),
            dropout_frames: 0.0,
            waiting: History::new(FADE_OUT_FRAMES - resolution.look_ahead + 1, observation),
            frames_until_first: 0,
            powers: History::new(FADE_OUT_FRAMES + 1 + FADE_IN_FRAMES, f32::MAX),
            noise_position: 0,
            noise: std::array::from_fn(|_| aligned(hop + 1)),
            bin_values: vec![0.0; hop + 1],
            shortfalls: vec![0.0; bands.len()],
            bands,
        };
        room.reset();
        room
    }

    /// Follows the decided frame. `background` is the network's estimate, or nothing during a
    /// laugh.
    pub fn track(&mut self, masker: &SpectralMasker, background: Option<&[f32; GROUPS]>) {
        *self.powers.advance() = self
            .group
            .channels()
            .iter()
            .map(|&channel| power_of(masker.newest(channel)))
            .sum();
        self.observe(masker, background);
        if self.frames_until_first > 0 {
            self.frames_until_first -= 1;
            return;
        }
        if self.is_near_dropout() {
            self.dropout_frames += 1.0;
            if self.dropout_frames >= LONGEST_DROPOUT {
                self.dropout_frames = 0.0;
                for floor in &mut self.floors {
                    floor.reset();
                }
            }
            return;
        }
        self.dropout_frames = math::max(self.dropout_frames - DROPOUT_RECOVERY, 0.0);

        let oldest = self.waiting.oldest();
        let certainties = (!oldest.is_laugh).then_some(&oldest.certainties[..]);
        for (floor, levels) in self.floors.iter_mut().zip(&oldest.levels) {
            floor.push(levels, certainties);
        }
        if let Group::Pair(pair) = self.group {
            track_correlations(
                pair.map(|channel| masker.decided(channel)),
                &self.waiting.back(0).certainties,
                &mut self.bands,
            );
        }
    }

    fn observe(&mut self, masker: &SpectralMasker, background: Option<&[f32; GROUPS]>) {
        let observation = self.waiting.advance();
        observation.is_laugh = background.is_none();
        for (certainty, band) in observation.certainties.iter_mut().zip(&self.bands) {
            let share = background.map_or(0.0, |shares| shares[band.group]);
            *certainty = ((share - BACKGROUND_SHARES.start)
                / (BACKGROUND_SHARES.end - BACKGROUND_SHARES.start))
                .clamp(0.0, 1.0);
        }
        for (&channel, levels) in self.group.channels().iter().zip(&mut observation.levels) {
            noise_levels(
                masker.decided(channel),
                &self.bands,
                &mut self.bin_values,
                levels,
            );
        }
    }

    fn is_near_dropout(&self) -> bool {
        let power = self.powers.iter().copied().fold(f32::MAX, math::min);
        let floors = self
            .floors
            .iter()
            .flat_map(|floor| floor.levels.iter().zip(&self.bands));
        let floor_power: f32 = floors
            .map(|(level, band)| level.exp() * band.bins.len() as f32)
            .sum();
        power * DROPOUT_DEPTH <= floor_power
    }

    /// Takes noise off the group's extract, which adds it to what is kept.
    pub fn fill(&mut self, masker: &mut SpectralMasker) {
        for noise in &mut self.noise[..self.floors.len()] {
            white_noise(self.noise_position, noise);
            self.noise_position = self.noise_position.wrapping_add(noise.len() as u32);
        }
        if self.floors.len() == 2 {
            let [left, right] = &mut self.noise;
            correlate_noise(left, right, &self.bands);
        }
        for (side, &channel) in self.group.channels().iter().enumerate() {
            let input = masker.decided(channel);
            let extract = &masker.extracted[side];
            let floor = self.floors[side].smoothed_levels();
            shortfalls(
                input,
                extract,
                floor,
                &self.bands,
                &mut self.bin_values,
                &mut self.shortfalls,
            );
            subtract_noise(
                &mut masker.extracted[side],
                &self.noise[side],
                &self.bands,
                &self.shortfalls,
            );
        }
    }

    /// Forgets the background.
    pub fn reset(&mut self) {
        for floor in &mut self.floors {
            floor.reset();
        }
        for band in &mut self.bands {
            band.correlation = 0.0;
            band.correlation_weight = 0.0;
        }
        self.rewind();
    }

    /// Forgets the recent frames, but keeps the room.
    pub fn rewind(&mut self) {
        self.powers.fill(f32::MAX);
        self.dropout_frames = 0.0;
        self.frames_until_first = self.waiting.iter().count() - 1;
        // Far apart for different channels, so that their noises are unrelated.
        self.noise_position = (self.group.channels()[0] as u32) << 29;
    }
}

/// The mean logarithm, unlike the mean power, takes little notice of a note's partials.
#[multiversion(targets = "simd")]
fn noise_levels(spectrum: &[Complex], bands: &[Band], logs: &mut [f32], levels: &mut [f32]) {
    // By this much, the mean logarithm of a noise's power lies below the logarithm of its mean.
    const EULER_GAMMA: f32 = 0.577_215_7;
    for (log, bin) in logs.iter_mut().zip(spectrum) {
        *log = math::rough_ln(bin.norm_sqr() + 1e-26);
    }
    for (level, band) in levels.iter_mut().zip(bands) {
        *level = math::sum(&logs[band.bins.clone()]) / band.bins.len() as f32 + EULER_GAMMA;
    }
    // A narrow band may be all partial, and noise must not stand in for a note.
    let mut below = f32::MAX;
    for band in 1..levels.len().saturating_sub(1) {
        let valley = math::min(below, levels[band + 1]);
        below = levels[band];
        levels[band] = math::min(levels[band], valley + STEEPEST_STEP);
    }
}

#[multiversion(targets = "simd")]
fn track_correlations(pair: [&[Complex]; 2], certainties: &[f32], bands: &mut [Band]) {
    const AVERAGED_FRAMES: f32 = 20.0;
    for (band, &certainty) in bands.iter_mut().zip(certainties) {
        // Until some background has been heard, a few frames of anything are the best guess.
        let certainty = if band.correlation_weight < 0.1 {
            math::max(certainty, 0.01)
        } else {
            certainty
        };
        if certainty > 0.0 {
            let [left, right] =
                pair.map(|spectrum| bytemuck::cast_slice(&spectrum[band.bins.clone()]));
            let sizes = math::dot(left, left).sqrt() * math::dot(right, right).sqrt();
            let correlation = math::dot(left, right) / (sizes + 1e-30);
            band.correlation_weight =
                math::min(band.correlation_weight + certainty, AVERAGED_FRAMES);
            band.correlation = math::approach(
                band.correlation,
                correlation,
                certainty / band.correlation_weight,
            );
        }
    }
}

/// Writes noise of unit power. Each bin is a hash of its position, so that this vectorises.
#[multiversion(targets = "simd")]
fn white_noise(position: u32, noise: &mut [Complex]) {
    const SCALE: f32 = 1.224_744_9 / 32_768.0;
    for (bin, offset) in noise.iter_mut().zip(0_u32..) {
        // The finaliser of MurmurHash3.
        let hash = position.wrapping_add(offset);
        let hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
        let hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
        let hash = (hash ^ hash >> 16) as i32;
        *bin = Complex::new((hash >> 16) as f32, (hash << 16 >> 16) as f32) * SCALE;
    }
}

/// Makes the two noises as alike as the background's left and right are.
#[multiversion(targets = "simd")]
fn correlate_noise(left: &[Complex], right: &mut [Complex], bands: &[Band]) {
    for band in bands {
        // Mono that is stored as stereo stays exactly that.
        let shared = if band.correlation > 0.999 {
            1.0
        } else {
            math::max(band.correlation, -1.0)
        };
        let own = (1.0 - shared * shared).sqrt();
        for (right, left) in right[band.bins.clone()]
            .iter_mut()
            .zip(&left[band.bins.clone()])
        {
            *right = left * shared + *right * own;
        }
    }
}

/// Writes, for each band, the power per bin by which what is kept falls short of the floor.
#[multiversion(targets = "simd")]
fn shortfalls(
    input: &[Complex],
    extract: &[Complex],
    floor: &[f32],
    bands: &[Band],
    kept: &mut [f32],
    out: &mut [f32],
) {
    for ((kept, input), extract) in kept.iter_mut().zip(input).zip(extract) {
        *kept = (input - extract).norm_sqr();
    }
    for ((out, band), floor) in out.iter_mut().zip(bands).zip(floor) {
        let parts = bytemuck::cast_slice(&input[band.bins.clone()]);
        let bins = band.bins.len() as f32;
        let wanted = math::min(
            floor.exp(),
            MOST_OVER_INPUT * math::dot(parts, parts) / bins,
        );
        *out = math::max(wanted - math::sum(&kept[band.bins.clone()]) / bins, 0.0);
    }
}

#[multiversion(targets = "simd")]
fn subtract_noise(extract: &mut [Complex], noise: &[Complex], bands: &[Band], powers: &[f32]) {
    for (band, power) in bands.iter().zip(powers) {
        // Unrelated frames add up to half of the power that the frames of one signal do.
        let gain = (2.0 * power).sqrt();
        for (extract, noise) in extract[band.bins.clone()]
            .iter_mut()
            .zip(&noise[band.bins.clone()])
        {
            *extract -= noise * gain;
        }
    }
}
