//! The laughter network: whether an audience is heard, and its share of each band. Twin of training/laughter/network.py.
//!
//! An early LSTM runs at the newest frame, and a late one at the frame that is being decided. They give the
//! detections and rough masks. A small network, which all bands share, refines the masks from each band's own cues.

mod features;

use std::sync::LazyLock;

use multiversion::multiversion;

use super::bands::{Bands, Resolution};
use super::{Activation, Dense, Lstm, Pointwise, WeightFile, relu};
use crate::channel_layout::MidSide;
use crate::signal::stft::Complex;
use crate::signal::{History, math};
use features::{CUES, FEATURES, Features};

const BANDS: usize = 128;
/// Coarse outputs have one value for each group of bands.
pub const GROUPS: usize = 16;
const LOOK_AHEAD: usize = 9;
pub static RESOLUTION: Resolution = Resolution {
    hop_seconds: 512.0 / 24_000.0,
    look_ahead: LOOK_AHEAD,
    bands: BANDS,
    knee_hz: 2_000.0,
    top_hz: 8_000.0,
};

const WIDTH: usize = 192;
const LATE_WIDTH: usize = 128;
/// The first cues, which the rough masks follow along coarse slopes.
const SLOPES: usize = 5;
/// Coarse inputs of the band network.
const CONTEXT: usize = 7;
const COARSE_OUTPUTS: usize = SLOPES + 1 + CONTEXT;
const BAND_WIDTH: usize = 16;

/// A value for each band.
type Row = [f32; BANDS];

struct Weights {
    encode: Dense,
    early: Dense,
    merge: Dense,
    late: Dense,
    detect: Dense,
    decode: Dense,
    band_layers: [Pointwise; 3],
}

static WEIGHTS: LazyLock<Weights> = LazyLock::new(|| {
    WeightFile::read("laughter.bin", include_bytes!("../../../models/laughter.bin"), |file| Weights {
        encode: file.dense(WIDTH, 3 * FEATURES),
        early: file.dense(4 * WIDTH, 2 * WIDTH),
        merge: file.dense(WIDTH, 4 * WIDTH),
        late: file.dense(4 * LATE_WIDTH, WIDTH + LATE_WIDTH),
        detect: file.dense(2 + GROUPS, WIDTH + LATE_WIDTH),
        decode: file.dense(BANDS + COARSE_OUTPUTS * GROUPS, WIDTH + LATE_WIDTH),
        band_layers: [
            Pointwise::new(file.float_layer(BAND_WIDTH, CUES + 1 + CONTEXT), Activation::Relu),
            Pointwise::new(file.float_layer(BAND_WIDTH, BAND_WIDTH), Activation::Relu),
            Pointwise::new(file.float_layer(2, BAND_WIDTH), Activation::Linear),
        ],
    })
});

pub struct Detections {
    /// Probabilities.
    pub laughter: f32,
    pub applause: f32,
    /// In each group, the share of the power that is room, ambience or music.
    pub background: [f32; GROUPS],
}

pub struct LaughterNetwork {
    weights: &'static Weights,
    bands: Bands,
    bin_powers: Vec<[f32; 2]>,
    features: Features,
    recent_features: History<[f32; FEATURES]>,
    /// For each frame after the decided one.
    encoded: History<[f32; WIDTH]>,
    early_outputs: History<[f32; WIDTH]>,
    early: Lstm,
    merged: [f32; WIDTH],
    late: Lstm,
    frames_ahead: usize,
}

impl LaughterNetwork {
    pub fn new(rate: u32) -> Self {
        let (weights, bands) = (&*WEIGHTS, Bands::new(&RESOLUTION, rate));
        Self {
            weights,
            bin_powers: vec![[0.0; 2]; bands.bins()],
            bands,
            features: Features::new(),
            recent_features: History::new(3, [0.0; FEATURES]),
            encoded: History::new(LOOK_AHEAD, [0.0; WIDTH]),
            early_outputs: History::new(LOOK_AHEAD, [0.0; WIDTH]),
            early: Lstm::new(&weights.early),
            merged: [0.0; WIDTH],
            late: Lstm::new(&weights.late),
            frames_ahead: 0,
        }
    }

    /// The number of bins that [`Self::push`] looks at.
    pub fn bins(&self) -> usize {
        self.bands.bins()
    }

    /// Takes the newest frame. Once it has heard enough, it decides the one that lies the look-ahead back.
    pub fn push(&mut self, spectra: &MidSide<Vec<Complex>>) -> Option<Detections> {
        let mut powers = [[0.0; 2]; BANDS];
        measure(&spectra.mid, &spectra.side, &mut self.bin_powers);
        self.bands.gather(&self.bin_powers, &mut powers);
        self.features.push(&powers, self.recent_features.advance());

        let encoded = self.encoded.advance();
        self.weights.encode.apply(&[2, 1, 0].map(|age| &self.recent_features.back(age)[..]), encoded);
        relu(encoded);
        self.early_outputs.advance().copy_from_slice(self.early.step(encoded));
        if self.frames_ahead < LOOK_AHEAD {
            self.frames_ahead += 1;
            return None;
        }

        let [near, middle, far] = [LOOK_AHEAD - 1, LOOK_AHEAD / 2, 0].map(|age| &self.early_outputs.back(age)[..]);
        self.weights.merge.apply(&[self.encoded.oldest(), near, middle, far], &mut self.merged);
        relu(&mut self.merged);
        let mut logits = [0.0; 2 + GROUPS];
        self.weights.detect.apply(&[&self.merged, self.late.step(&self.merged)], &mut logits);
        let [laughter, applause, background @ ..] = logits.map(math::sigmoid);
        Some(Detections { laughter, applause, background })
    }

    /// For each bin of the decided frame: `gain` times the audience's share of the amplitude.
    pub fn audience_shares(&self, gain: f32, shares: &mut MidSide<Vec<f32>>) {
        for (masks, shares) in self.masks().both().into_iter().zip(shares.both_mut()) {
            self.bands.spread(&masks.map(|kept| gain * (1.0 - kept)), shares);
        }
    }

    fn masks(&self) -> MidSide<Row> {
        let mut decoded = [0.0; BANDS + COARSE_OUTPUTS * GROUPS];
        self.weights.decode.apply(&[&self.merged, self.late.output()], &mut decoded);
        refine(&decoded, &self.features, &self.weights.band_layers)
    }

    pub fn reset(&mut self) {
        self.features.reset();
        self.recent_features.iter_mut().for_each(|features| features.fill(0.0));
        self.early.reset();
        self.late.reset();
        self.frames_ahead = 0;
    }
}

#[multiversion(targets = "simd")]
fn measure(mid: &[Complex], side: &[Complex], powers: &mut [[f32; 2]]) {
    for ((powers, mid), side) in powers.iter_mut().zip(mid).zip(side) {
        *powers = [mid.norm_sqr(), side.norm_sqr()];
    }
}

/// The decoder gives a logit for each band, and then coarsely: the slopes, the side's offset, and the context.
#[multiversion(targets = "simd")]
fn refine(decoded: &[f32], features: &Features, layers: &[Pointwise; 3]) -> MidSide<Row> {
    let (mut cues, mut spread) = ([[0.0; BANDS]; CUES], [[0.0; BANDS]; COARSE_OUTPUTS]);
    features.cues(&mut cues);
    let (logits, coarse) = decoded.split_first_chunk::<BANDS>().expect("a logit for each band");
    for (groups, bands) in coarse.as_chunks().0.iter().zip(&mut spread) {
        interpolate(groups, bands);
    }
    let (slopes, side_offset, context) = (&spread[..SLOPES], &spread[SLOPES], &spread[SLOPES + 1..]);

    let mut logits = *logits;
    for (slopes, cue) in slopes.iter().zip(&cues) {
        logits.iter_mut().zip(slopes).zip(cue).for_each(|((logit, slope), cue)| *logit += slope * cue);
    }

    let scaled_logits = logits.map(|logit| logit / 4.0);
    let mut inputs = [&scaled_logits; CUES + 1 + CONTEXT];
    inputs[..CUES].copy_from_slice(&cues.each_ref());
    inputs[CUES + 1..].iter_mut().zip(context).for_each(|(input, row)| *input = row);
    let ([mut first, mut second], mut corrections) = ([[[0.0; BANDS]; BAND_WIDTH]; 2], [[0.0; BANDS]; 2]);
    layers[0].apply(&inputs, &mut first);
    layers[1].apply(&first.each_ref(), &mut second);
    layers[2].apply(&second.each_ref(), &mut corrections);

    let [mut mid, mut side] = corrections;
    for band in 0..BANDS {
        mid[band] = math::sigmoid(logits[band] + mid[band]);
        side[band] = math::sigmoid(logits[band] + side_offset[band] + side[band]);
    }
    MidSide { mid, side }
}

/// Eight bands lie among at most three groups' centres, so each is a sum of three triangles. That vectorises.
#[inline(always)]
fn interpolate(groups: &[f32; GROUPS], bands: &mut Row) {
    const STEP: f32 = (GROUPS - 1) as f32 / (BANDS - 1) as f32;
    for (chunk, bands) in bands.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let first = (((8 * chunk) as f32 * STEP) as usize).min(GROUPS - 3);
        for (band, value) in (8 * chunk as i32..).zip(bands) {
            let weight = |group: usize| math::max(1.0 - (band as f32 * STEP - group as f32).abs(), 0.0);
            *value = (first..first + 3).map(|group| groups[group] * weight(group)).sum();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, mid_side_frames, read_fixture};

    #[test]
    fn inference_matches_the_trainer() {
        let [audio, expected_masks, expected_detections] =
            read_fixture(include_bytes!("../../../fixtures/laughter.bin"));
        let (mut network, mut masks, mut detections) = (LaughterNetwork::new(24_000), Vec::new(), Vec::new());
        for frame in mid_side_frames(&audio, RESOLUTION.hop(24_000)) {
            if let Some(Detections { laughter, applause, background }) = network.push(&frame) {
                masks.extend(network.masks().both().into_iter().flatten());
                detections.extend([laughter, applause].into_iter().chain(background));
            }
        }
        assert!(masks.len() > 60 * BANDS);
        assert_close(&masks, &expected_masks[..masks.len()], 1e-2);
        assert_close(&detections, &expected_detections[..detections.len()], 1e-2);
    }
}
