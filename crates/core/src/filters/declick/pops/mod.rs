//! A third pass, for a worn record: turns down the bands in which a pop or a burst still stands
//! out.
//!
//! The predictors need a click with a clear start and end, and intact music on both sides. Long
//! pops, clusters and clicks that a codec has smeared have neither. Here `levels` follows a
//! spectrum of 3 ms frames, `features` describes each frame that rises above its surroundings, and
//! a network gives each band a gain. The network also hears what kind of record is playing, so it
//! is bold where the treble holds only hiss, and wary where there is music.

mod features;
mod images;
mod levels;
mod network;

use super::trace;
use super::wear::{self, BANDS, BandLevels, Wear};
use crate::signal::stft::{OverlapAdd, Spectrum, Stft, Window};
use crate::signal::{DelayLine, math};
use images::{EMPHASIS, Images};
use levels::{AROUND, BandEdges, Levels, STRETCH};

/// The hop, in samples of a polyphase component, is half as long below this rate of a component.
const HOP: usize = 64;
const LOWEST_FULL_HOP_RATE: usize = 36_000;
/// The output ends this many hops before the newest stretch does.
const LAG: usize = AROUND * STRETCH + 1;
/// The de-emphasis rings for ever. Below this it is cut off, so that untouched samples stay
/// bit-exact.
const NEGLIGIBLE: f32 = 1e-7;

fn hop_at(rate: u32, phases: usize) -> usize {
    let is_low = (rate as usize) < LOWEST_FULL_HOP_RATE * phases;
    phases * if is_low { HOP / 2 } else { HOP }
}

/// Returns the frames that this pass adds to the latency.
pub fn latency(rate: u32, phases: usize) -> usize {
    LAG * hop_at(rate, phases)
}

/// The pass's state for one channel.
pub struct Pops {
    hop: usize,
    stft: Stft,
    edges: BandEdges,
    spectrum: Spectrum,
    /// The channel's input, which waits for the earlier passes' damage.
    input: DelayLine,
    /// What they have taken out, and the emphasised audio that they have left.
    earlier_damage: DelayLine,
    audio: DelayLine,
    last_sample: f32,
    levels: Levels,
    /// Only a channel of several polyphase components has any.
    images: Option<Images>,
    emphasised_damage: OverlapAdd,
    last_damage: f32,
}

impl Pops {
    /// `earlier_latency` is that of the earlier passes.
    pub fn new(rate: u32, phases: usize, earlier_latency: usize) -> Self {
        network::load();
        wear::load();
        let hop = hop_at(rate, phases);
        let stft = Stft::new(2 * hop, hop, Window::Sine);
        Self {
            hop,
            edges: BandEdges::new(rate, stft.size()),
            spectrum: stft.new_spectrum(),
            input: DelayLine::new(earlier_latency + STRETCH * hop),
            earlier_damage: DelayLine::new((LAG + STRETCH) * hop),
            audio: DelayLine::new((LAG + STRETCH) * hop),
            last_sample: 0.0,
            levels: Levels::new((STRETCH * hop) as f32 / rate as f32),
            images: (phases > 1).then(|| Images::new(&stft, phases)),
            emphasised_damage: OverlapAdd::new(&stft),
            last_damage: 0.0,
            stft,
        }
    }

    /// Takes whole stretches of input and of the earlier passes' damage. Replaces that damage with
    /// all passes'.
    ///
    /// Unless it `repairs`, it only measures the record's surface.
    pub fn process(&mut self, input: &[f32], damage: &mut [f32], wear: &mut Wear, repairs: bool) {
        let length = STRETCH * self.hop;
        let stretches = input
            .chunks_exact(length)
            .zip(damage.chunks_exact_mut(length));
        for (index, (stretch, damage)) in stretches.enumerate() {
            self.listen(stretch, damage);
            self.levels.update(&mut wear.surface);
            wear.end_stretch(self.levels.stretch_seconds);
            let surroundings = self.levels.surroundings();
            let age =
                input.len() - (index + 1) * length + self.input.values().len() + LAG * self.hop;
            for (frame, damage) in damage.chunks_exact_mut(self.hop).enumerate() {
                if repairs {
                    let damage_shares = self.examine(frame, &surroundings, wear, age);
                    self.repair(frame, damage_shares);
                }
                self.emphasised_damage.pop(damage);
                self.de_emphasise(damage);
            }
            math::add_scaled(damage, &self.earlier_damage.values()[..length], 1.0);
        }
    }

    fn listen(&mut self, input: &[f32], damage: &[f32]) {
        self.input.push(input);
        self.earlier_damage.push(damage);
        let input = &self.input.values()[..damage.len()];
        emphasise(
            self.audio.advance(damage.len()),
            input,
            damage,
            &mut self.last_sample,
        );

        let frames = self
            .audio
            .latest((STRETCH + 1) * self.hop)
            .windows(2 * self.hop)
            .step_by(self.hop);
        let mut powers = [[0.0; BANDS]; STRETCH];
        for (samples, powers) in frames.zip(&mut powers) {
            self.stft.analyse(samples, &mut self.spectrum);
            self.edges.mean_powers(&self.spectrum, powers);
        }
        self.levels
            .push(&powers, self.audio.latest(damage.len() + 1), input, damage);
    }

    /// Returns each band's share of a pop, if the frame holds one. Its stretch is `age` frames old.
    fn examine(
        &self,
        frame: usize,
        surroundings: &BandLevels,
        wear: &mut Wear,
        age: usize,
    ) -> Option<[f32; BANDS]> {
        if !self
            .levels
            .stands_out(frame, surroundings, wear.is_crackly())
        {
            return None;
        }
        let features = features::describe(&self.levels, frame, surroundings, wear);
        let samples = &self.audio.values()[frame * self.hop..][..2 * self.hop];
        trace::write(
            "pops",
            age - frame * self.hop,
            &[&features, surroundings, samples],
        );
        let verdict = network::judge(&features, wear.surface.repaired);
        wear.count_frame(verdict.logit);
        verdict.is_pop(wear).then_some(verdict.damage_shares)
    }

    fn repair(&mut self, frame: usize, damage_shares: Option<[f32; BANDS]>) {
        let earlier_damage = &self.earlier_damage.values()[frame * self.hop..][..2 * self.hop];
        let is_audible = self.levels.is_audible_around(frame);
        let mut images = self
            .images
            .as_mut()
            .filter(|_| is_audible && math::peak(earlier_damage) > 0.0);
        if damage_shares.is_none() && images.is_none() {
            return;
        }
        self.stft
            .analyse(&self.audio.values()[frame * self.hop..], &mut self.spectrum);
        if let Some(images) = &mut images {
            images.find(&mut self.stft, earlier_damage, &self.spectrum);
            for (bin, image) in self.spectrum.iter_mut().zip(images.spectrum.iter()) {
                *bin += image;
            }
        }
        self.edges
            .scale(&mut self.spectrum, &damage_shares.unwrap_or_default());
        if let Some(images) = images {
            for (bin, image) in self.spectrum.iter_mut().zip(images.spectrum.iter()) {
                *bin -= image;
            }
        }
        self.stft
            .synthesise(&self.spectrum, &mut self.emphasised_damage);
    }

    fn de_emphasise(&mut self, damage: &mut [f32]) {
        if self.last_damage == 0.0 && math::peak(damage) == 0.0 {
            return;
        }
        for sample in damage {
            *sample += EMPHASIS * self.last_damage;
            self.last_damage = *sample;
        }
        if self.last_damage.abs() < NEGLIGIBLE {
            self.last_damage = 0.0;
        }
    }

    pub fn clear(&mut self) {
        self.input.clear();
        self.earlier_damage.clear();
        self.audio.clear();
        self.last_sample = 0.0;
        self.levels.clear();
        self.emphasised_damage.clear();
        self.last_damage = 0.0;
    }
}

/// Pre-emphasises the input less the damage.
#[multiversion::multiversion(targets = "simd")]
fn emphasise(out: &mut [f32], input: &[f32], damage: &[f32], last_sample: &mut f32) {
    out[0] = input[0] - damage[0] - EMPHASIS * *last_sample;
    for ((out, x), d) in out[1..]
        .iter_mut()
        .zip(input.array_windows::<2>())
        .zip(damage.array_windows::<2>())
    {
        *out = x[1] - d[1] - EMPHASIS * (x[0] - d[0]);
    }
    *last_sample = input[out.len() - 1] - damage[out.len() - 1];
}
