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

use super::crackle::Wear;
use super::spikes::Condition;
#[cfg(feature = "training")]
use super::trace::Tracer;
use crate::signal::stft::{OverlapAdd, Spectrum, Stft, Window};
use crate::signal::{DelayLine, math};
use images::EMPHASIS;
use images::Images;
pub use levels::Record;
use levels::{AROUND, BANDS, BandEdges, Levels, Row, STRETCH};
use network::Gate;

/// In hops: from the end of the newest stretch back to the end of the output.
const LAG: usize = AROUND * STRETCH + 1;
/// The de-emphasis rings for ever. Below this it is cut off, so that untouched samples keep their
/// bits.
const NEGLIGIBLE: f32 = 1e-7;

/// For one channel.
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
    gate: Gate,
    /// For a channel of several polyphase components.
    images: Option<Images>,
    emphasised_damage: OverlapAdd,
    last_damage: f32,
    #[cfg(feature = "training")]
    tracer: Tracer,
}

impl Pops {
    /// `earlier_latency` is that of the earlier passes.
    pub fn new(rate: u32, hop: usize, phases: usize, earlier_latency: usize) -> Self {
        network::load();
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
            gate: Gate::default(),
            images: (phases > 1).then(|| Images::new(&stft, phases)),
            emphasised_damage: OverlapAdd::new(&stft),
            last_damage: 0.0,
            stft,
            #[cfg(feature = "training")]
            tracer: Tracer::new("pops"),
        }
    }

    /// In samples, on top of the earlier passes'.
    pub fn latency(&self) -> usize {
        LAG * self.hop
    }

    /// Takes whole stretches of input and of the earlier passes' damage. Replaces that damage with
    /// all passes'.
    ///
    /// With no `wear`, it only listens.
    pub fn process(&mut self, input: &[f32], damage: &mut [f32], wear: Option<Wear>) {
        let length = STRETCH * self.hop;
        for (input, damage) in input
            .chunks_exact(length)
            .zip(damage.chunks_exact_mut(length))
        {
            self.listen(input, damage);
            #[cfg(feature = "training")]
            {
                self.tracer.blocks += 1;
            }
            self.gate.pass(self.levels.stretch_seconds());
            let surroundings = self.levels.surroundings();
            for (frame, damage) in damage.chunks_exact_mut(self.hop).enumerate() {
                if let Some(wear) = wear {
                    let damage_shares = self.examine(frame, &surroundings, wear);
                    self.repair(frame, damage_shares);
                }
                self.emphasised_damage.pop(damage);
                self.de_emphasise(damage);
            }
            math::add_scaled(damage, &self.earlier_damage.values()[..length], 1.0);
        }
    }

    /// What this pass has heard of the record, for the next one.
    pub fn condition(&self, wear: Wear) -> Condition<'_> {
        Condition {
            wear,
            record: &self.levels.record,
            worn: self.gate.counted_wear(wear),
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

    /// Each band's share of a pop, if the frame holds one.
    fn examine(&mut self, frame: usize, surroundings: &Row, wear: Wear) -> Option<Row> {
        if !self.levels.stands_out(frame, surroundings, wear.searches) {
            return None;
        }
        let features = features::describe(&self.levels, frame, surroundings, wear);
        #[cfg(feature = "training")]
        self.trace(frame, &features, surroundings);
        let verdict = network::judge(&features, self.levels.record.repaired);
        self.gate
            .accepts(&verdict, wear)
            .then_some(verdict.damage_shares)
    }

    /// After its place, a case has the features, the surroundings and the samples.
    #[cfg(feature = "training")]
    fn trace(&self, frame: usize, features: &[f32], surroundings: &Row) {
        let earlier_latency = self.input.values().len() - STRETCH * self.hop;
        let newest = (self.tracer.blocks - 1) * STRETCH + frame;
        let start = (newest * self.hop) as isize - (self.latency() + earlier_latency) as isize;
        let samples = &self.audio.values()[frame * self.hop..][..2 * self.hop];
        self.tracer.write(start, &[features, surroundings, samples]);
    }

    fn repair(&mut self, frame: usize, damage_shares: Option<Row>) {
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

    /// For a new stream.
    pub fn clear(&mut self) {
        self.input.clear();
        self.earlier_damage.clear();
        self.audio.clear();
        self.last_sample = 0.0;
        self.levels.clear();
        self.gate = Gate::default();
        self.emphasised_damage.clear();
        self.last_damage = 0.0;
    }
}

/// Of the input less the damage.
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
