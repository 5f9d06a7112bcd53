//! Learned time-frequency masks: from a mid and a side signal to a gain for each band.
//!
//! The files here have twins in training/masking, and fixtures keep the two in step.

mod bands;
mod features;
mod network;

use std::sync::LazyLock;

use multiversion::multiversion;

use crate::Format;
use crate::channel_layout::MidSide;
use crate::signal::stft::{Complex, Stft, Window, fast_fft_size};
use crate::signal::{DelayLine, math};
use bands::Bands;
pub use network::Decision;
use network::{Network, Weights};

/// The shape that a network was trained for.
pub struct Model {
    hop_seconds: f64,
    bands: usize,
    /// Bands are evenly spaced well below this frequency, and logarithmically above it.
    knee_hz: f64,
    top_hz: f64,
    width_groups: usize,
    look_ahead: usize,
    masks: usize,
    detectors: usize,
    weights: LazyLock<Weights>,
}

/// One mask, which keeps all but the audience. Detects laughter, then applause.
pub static LAUGHTER: Model = Model {
    hop_seconds: 512.0 / 24_000.0,
    bands: 128,
    knee_hz: 2_000.0,
    top_hz: 8_000.0,
    width_groups: 16,
    look_ahead: 9,
    masks: 1,
    detectors: 2,
    weights: LazyLock::new(|| Weights::read(include_bytes!("../../../models/laughter.bin"))),
};

/// Masks for mid and for side, which keep the backing.
pub static VOCALS: Model = Model {
    hop_seconds: 768.0 / 24_000.0,
    bands: 192,
    knee_hz: 1_500.0,
    top_hz: 11_000.0,
    width_groups: 96,
    look_ahead: 5,
    masks: 2,
    detectors: 0,
    weights: LazyLock::new(|| Weights::read(include_bytes!("../../../models/vocals.bin"))),
};

impl Model {
    /// Frames are two hops long.
    pub fn hop(&self, format: Format) -> usize {
        // Counted from the first sample of a frame to the moment of its decision.
        const LONGEST_HOLD: f64 = 0.25;
        let longest = LONGEST_HOLD * f64::from(format.rate) / (self.look_ahead + 2) as f64;
        let wanted = self.hop_seconds * f64::from(format.rate);
        let sizes = [1.0, 0.93, 0.86].into_iter().map(|share| fast_fft_size(2.0 * share * wanted) / 2);
        sizes.into_iter().find(|&hop| hop as f64 <= longest).expect("quick sizes lie closer than that")
    }
}

/// Of mid and of side.
#[derive(Clone)]
struct Frame {
    spectra: [Vec<Complex>; 2],
    powers: [Vec<f32>; 2],
}

/// Listens a hop at a time, and decides about the frame that lies `look_ahead` hops back.
pub struct MaskEstimator {
    pub stft: Stft,
    model: &'static Model,
    bands: Bands,
    network: Network,
    signals: [DelayLine; 2],
    /// Those that are not yet decided, as a ring.
    frames: Vec<Frame>,
    /// For each band.
    removed: Vec<f32>,
    hops: usize,
}

impl MaskEstimator {
    pub fn new(model: &'static Model, format: Format) -> Self {
        let hop = model.hop(format);
        let stft = Stft::new(2 * hop, hop, Window::Sine);
        let frame = Frame {
            spectra: [stft.new_spectrum(), stft.new_spectrum()],
            powers: [vec![0.0; model.bands], vec![0.0; model.bands]],
        };
        Self {
            model,
            bands: Bands::new(model, f64::from(format.rate) / stft.size() as f64, stft.bins()),
            network: Network::new(model),
            signals: [DelayLine::new(2 * hop), DelayLine::new(2 * hop)],
            frames: vec![frame; model.look_ahead + 1],
            removed: vec![0.0; model.bands],
            hops: 0,
            stft,
        }
    }

    pub fn hop(&self) -> usize {
        self.stft.size() / 2
    }

    /// How far the start of the decided frame lies behind the start of the newest hop.
    pub fn latency(&self) -> usize {
        (self.model.look_ahead + 1) * self.hop()
    }

    /// Takes a hop of channels, each with its gains in mid and in side. Returns whether a frame was decided.
    pub fn listen<'a>(&mut self, channels: impl Iterator<Item = (&'a [f32], MidSide<f32>)>) -> bool {
        let hop = self.hop();
        let [mid, side] = self.signals.each_mut().map(|signal| signal.advance(hop));
        mid.fill(0.0);
        side.fill(0.0);
        for (samples, gains) in channels {
            add_to_both(mid, side, samples, gains);
        }
        let slot = self.hops % self.frames.len();
        let frame = &mut self.frames[slot];
        for ((signal, spectrum), powers) in self.signals.iter().zip(&mut frame.spectra).zip(&mut frame.powers) {
            if signal.values().chunks(256).all(|part| part.iter().fold(true, |silent, &x| silent & (x == 0.0))) {
                spectrum.fill(Complex::ZERO);
                powers.fill(0.0);
            } else {
                self.stft.analyse(signal.values(), spectrum);
                self.bands.gather(spectrum, powers);
            }
        }
        self.hops += 1;
        self.network.step(&frame.powers[0], &frame.powers[1])
    }

    pub fn decision(&self) -> &Decision {
        &self.network.decision
    }

    /// The mid and side spectra of the decided frame.
    pub fn spectra(&self) -> &[Vec<Complex>; 2] {
        &self.decided().spectra
    }

    fn decided(&self) -> &Frame {
        &self.frames[self.hops % self.frames.len()]
    }

    /// The share of the decided frame's power that the first mask keeps.
    pub fn kept_share(&self) -> f32 {
        let ([mid, side], mask) = (&self.decided().powers, &self.decision().masks[0]);
        (math::dot(mid, mask) + math::dot(side, mask)) / (math::sum(mid) + math::sum(side) + 1e-20)
    }

    /// For each bin of the decided frame, the share that a mask takes out.
    pub fn removed_shares(&mut self, mask: usize, shaping: Shaping, shares: &mut [f32]) {
        shape(&self.network.decision.masks[mask], shaping, &mut self.removed);
        self.bands.spread(&self.removed, shares);
    }

    pub fn reset(&mut self) {
        self.signals.iter_mut().for_each(DelayLine::clear);
        self.network.reset();
        self.hops = 0;
    }
}

/// A network hedges where it is unsure, which leaves a trace of what should go. This leans the other way.
#[derive(Clone, Copy)]
pub struct Shaping {
    /// What is kept is the mask to this power, times `kept`.
    pub exponent: f32,
    pub kept: f32,
    /// Scales what is then taken out.
    pub removed: f32,
}

#[multiversion(targets = "simd")]
fn shape(mask: &[f32], shaping: Shaping, removed: &mut [f32]) {
    for (removed, &gain) in removed.iter_mut().zip(mask) {
        *removed = shaping.removed * (1.0 - shaping.kept * math::exp(shaping.exponent * math::ln(gain)));
    }
}

#[multiversion(targets = "simd")]
fn add_to_both(mid: &mut [f32], side: &mut [f32], samples: &[f32], gains: MidSide<f32>) {
    for ((mid, side), sample) in mid.iter_mut().zip(side).zip(samples) {
        *mid += gains.mid * sample;
        *side += gains.side * sample;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ChannelLayout;
    use crate::testing::{assert_close, read_fixture};

    fn assert_matches_trainer(model: &'static Model, fixture: &'static [u8]) {
        let [audio, expected_masks, expected_detections] = read_fixture(fixture);
        let mut estimator = MaskEstimator::new(model, Format { rate: 24_000, layout: ChannelLayout::STEREO });
        let (mut masks, mut detections) = (Vec::new(), Vec::new());
        for hop in audio.chunks_exact(2 * estimator.hop()) {
            let [left, right] = [0, 1].map(|channel| hop[channel..].iter().step_by(2).copied().collect::<Vec<_>>());
            if estimator.listen(
                [(&left[..], MidSide { mid: 1.0, side: 1.0 }), (&right[..], MidSide { mid: 1.0, side: -1.0 })]
                    .into_iter(),
            ) {
                masks.extend(estimator.decision().masks.concat());
                detections.extend_from_slice(&estimator.decision().detections);
            }
        }
        assert!(masks.len() > 20 * model.bands);
        assert_close(&masks, &expected_masks[..masks.len()], 5e-3);
        assert_close(&detections, &expected_detections[..detections.len()], 5e-3);
    }

    #[test]
    fn laughter_inference_matches_the_trainer() {
        assert_matches_trainer(&LAUGHTER, include_bytes!("../../../fixtures/laughter.bin"));
    }

    #[test]
    fn vocal_inference_matches_the_trainer() {
        assert_matches_trainer(&VOCALS, include_bytes!("../../../fixtures/vocals.bin"));
    }

    #[test]
    fn every_rate_has_a_hop_near_the_trained_one() {
        for rate in (4_000..8_000).step_by(13).chain((8_000..=768_000).step_by(1_487)) {
            for model in [&LAUGHTER, &VOCALS] {
                let seconds = model.hop(Format { rate, layout: ChannelLayout::MONO }) as f64 / f64::from(rate);
                assert!((seconds / model.hop_seconds - 1.0).abs() < 0.12, "{rate} Hz");
            }
        }
    }
}
