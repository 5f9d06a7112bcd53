//! The laughter network: whether an audience is heard, and its share of each band. Twin of
//! training/laughter/network.py.
//!
//! An early LSTM runs at the newest frame, and a late one at the frame that is being decided. They
//! give the detections and rough masks. `patterns` corrects those from neighbouring bands and
//! frames, and a small network, which all bands share, refines them from each band's own features.
//! The few layers that depend on the look-ahead are a head, of which there is a normal and a
//! low-latency one.

mod features;
mod patterns;

pub use features::GROUPS;
use features::{BANDS, Row};
use std::array::from_fn;
use std::sync::LazyLock;

use multiversion::multiversion;

use super::bands::{Bands, Latency, Resolution};
use super::dense::{Dense, relu};
use super::lstm::Lstm;
use super::pointwise::{Activation, Pointwise};
use super::weights::{Module, weight_file};
use crate::channel_layout::MidSide;
use crate::signal::stft::{Complex, Spectrum};
use crate::signal::{History, math};
use features::{BAND_FEATURES, CHANGE_FEATURE, CONTRAST_FEATURE, FEATURES, Features, OUTLOOK};
use patterns::{PatternWeights, Patterns};

/// The hop, the bands and the look-ahead of either head.
pub const fn resolution(latency: Latency) -> Resolution {
    Resolution {
        hop_seconds: 512.0 / 24_000.0,
        max_latency: latency.max_latency(),
        look_ahead: match latency {
            Latency::Normal => 9,
            Latency::Low => 2,
        },
        bands: BANDS,
        knee_hz: 2_000.0,
        top_hz: 8_000.0,
    }
}

const WIDTH: usize = 192;
const LATE_WIDTH: usize = 128;
const HEARD: usize = WIDTH + LATE_WIDTH;
const DETAIL_WIDTH: usize = 256;
/// Laughter, applause and action.
const KINDS: usize = 3;
/// The rough masks follow this many of the band features along coarse slopes.
const SLOPES: usize = 5;
/// Coarse inputs of the band network.
const CONTEXT: usize = 7;
/// The rows that the convolutions correct: the logits, and the context.
const ROUGH: usize = 1 + CONTEXT;
/// Brings a logit into the range of the other inputs.
const LOGIT_SCALE: f32 = 4.0;
const COARSE_OUTPUTS: usize = SLOPES + 1 + CONTEXT;
const DECODED: usize = BANDS + COARSE_OUTPUTS * GROUPS;
const FIRST_BAND_WIDTH: usize = 30;
const SECOND_BAND_WIDTH: usize = 18;

struct Weights {
    encode: Dense,
    early: Dense,
    late: Dense,
    detail: Dense,
    decode: Dense,
    steer: Dense,
    band_second: Pointwise,
    band_last: Pointwise,
    patterns: PatternWeights,
    normal: Head,
    low_latency: Head,
}

struct Head {
    merge: Dense,
    detect: Dense,
    band_first: Pointwise,
    pattern_first: Pointwise,
}

static WEIGHTS: LazyLock<Weights> = LazyLock::new(|| weight_file!("laughter").read(read_weights));

fn read_weights(module: &Module<'_>) -> Weights {
    let head = |module: Module<'_>| Head {
        merge: module.dense("merge", WIDTH, 4 * WIDTH),
        detect: module.dense("detect", KINDS + GROUPS, HEARD),
        band_first: module.pointwise(
            "band_first",
            FIRST_BAND_WIDTH,
            BAND_FEATURES + ROUGH,
            Activation::Relu,
        ),
        pattern_first: module.pointwise(
            "pattern_first",
            patterns::CHANNELS,
            (BAND_FEATURES + OUTLOOK + ROUGH) * patterns::GROUP,
            Activation::Linear,
        ),
    };
    Weights {
        encode: module.dense("encode", WIDTH, 3 * FEATURES),
        early: module.dense("early", 4 * WIDTH, 2 * WIDTH),
        late: module.dense("late", 4 * LATE_WIDTH, HEARD),
        detail: module.dense("detail", DETAIL_WIDTH, HEARD + 2 * BANDS),
        decode: module.dense("decode", DECODED, HEARD + DETAIL_WIDTH),
        steer: module.dense("steer", patterns::CHANNELS, HEARD + DETAIL_WIDTH),
        band_second: module.pointwise(
            "band_second",
            SECOND_BAND_WIDTH,
            FIRST_BAND_WIDTH,
            Activation::Relu,
        ),
        band_last: module.pointwise("band_last", 2, SECOND_BAND_WIDTH, Activation::Linear),
        patterns: PatternWeights::read(&module.child("patterns"), ROUGH),
        normal: head(module.child("normal")),
        low_latency: head(module.child("low_latency")),
    }
}

pub struct Detections {
    /// Probabilities.
    pub laughter: f32,
    pub applause: f32,
    /// Talk or a sound effect.
    pub action: f32,
    /// This is each group's share of the power that is room, ambience or music.
    pub background: [f32; GROUPS],
}

pub struct LaughterNetwork {
    weights: &'static Weights,
    head: &'static Head,
    look_ahead: usize,
    bands: Bands,
    bin_powers: Vec<[f32; 2]>,
    features: Features,
    recent_features: History<[f32; FEATURES]>,
    /// There is one for each frame after the decided one.
    encoded: History<[f32; WIDTH]>,
    early_outputs: History<[f32; WIDTH]>,
    early: Lstm,
    merged: [f32; WIDTH],
    late: Lstm,
    patterns: Patterns,
    /// This is true if the last decided frame got masks.
    was_masked: bool,
    frames_ahead: usize,
}

impl LaughterNetwork {
    /// The weights are shared; this holds one stream's state.
    pub fn new(rate: u32, latency: Latency) -> Self {
        let weights = &*WEIGHTS;
        let resolution = resolution(latency);
        let look_ahead = resolution.look_ahead;
        let bands = Bands::new(&resolution, rate);
        Self {
            weights,
            head: match latency {
                Latency::Normal => &weights.normal,
                Latency::Low => &weights.low_latency,
            },
            look_ahead,
            bin_powers: vec![[0.0; 2]; bands.bins()],
            bands,
            features: Features::new(look_ahead),
            recent_features: History::new(3, [0.0; FEATURES]),
            encoded: History::new(look_ahead, [0.0; WIDTH]),
            early_outputs: History::new(look_ahead, [0.0; WIDTH]),
            early: Lstm::new(&weights.early),
            merged: [0.0; WIDTH],
            late: Lstm::new(&weights.late),
            patterns: Patterns::new(&weights.patterns),
            was_masked: false,
            frames_ahead: 0,
        }
    }

    /// The number of bins that [`Self::push`] looks at.
    pub fn bins(&self) -> usize {
        self.bands.bins()
    }

    /// Takes the newest frame. Once it has heard enough, it decides the one that lies the
    /// look-ahead back.
    pub fn push(&mut self, spectra: &MidSide<Spectrum>) -> Option<Detections> {
        let mut powers = [[0.0; 2]; BANDS];
        measure(&spectra.mid, &spectra.side, &mut self.bin_powers);
        self.bands.gather(&self.bin_powers, &mut powers);
        self.features.push(&powers, self.recent_features.advance());

        let encoded = self.encoded.advance();
        self.weights.encode.apply(
            &[2, 1, 0].map(|age| &self.recent_features.back(age)[..]),
            encoded,
        );
        relu(encoded);
        self.early_outputs
            .advance()
            .copy_from_slice(self.early.step(encoded));
        if self.frames_ahead < self.look_ahead {
            self.frames_ahead += 1;
            return None;
        }

        if !std::mem::take(&mut self.was_masked) {
            self.patterns.interrupt();
        }
        let ages = [self.look_ahead - 1, self.look_ahead / 2, 0];
        let [near, middle, far] = ages.map(|age| &self.early_outputs.back(age)[..]);
        self.head.merge.apply(
            &[self.encoded.oldest(), near, middle, far],
            &mut self.merged,
        );
        relu(&mut self.merged);
        let mut logits = [0.0; KINDS + GROUPS];
        self.head
            .detect
            .apply(&[&self.merged, self.late.step(&self.merged)], &mut logits);
        let [laughter, applause, action, background @ ..] = logits.map(math::sigmoid);
        Some(Detections {
            laughter,
            applause,
            action,
            background,
        })
    }

    /// Writes `gain` times the audience's share of each bin's amplitude in the decided frame. It is
    /// called at most once a frame.
    pub fn audience_shares(&mut self, gain: f32, shares: &mut MidSide<Vec<f32>>) {
        // A sigmoid never reaches zero, and would leave a trace of every laugh.
        const TRACE: f32 = 0.015;
        let share = |kept: f32| gain * ((1.0 - kept) / (1.0 - TRACE)).min(1.0);
        for (masks, shares) in self.masks().both().into_iter().zip(shares.both_mut()) {
            self.bands.spread(&masks.map(share), shares);
        }
    }

    fn masks(&mut self) -> MidSide<Row> {
        let weights = self.weights;
        let mut band_features = [[0.0; BANDS]; BAND_FEATURES];
        self.features.band_features(&mut band_features);
        let mut detail = [0.0; DETAIL_WIDTH];
        let late = self.late.output();
        weights.detail.apply(
            &[
                &self.merged,
                late,
                &band_features[CONTRAST_FEATURE],
                &band_features[CHANGE_FEATURE],
            ],
            &mut detail,
        );
        relu(&mut detail);
        let whole = [&self.merged, late, &detail];
        let mut decoded = [0.0; DECODED];
        weights.decode.apply(&whole, &mut decoded);
        let mut steering = [0.0; patterns::CHANNELS];
        weights.steer.apply(&whole, &mut steering);
        let (mut rough, side_offset) = rough_masks(&decoded, &band_features);

        let outlook = self.features.outlook();
        let mut rows = [&band_features[0]; BAND_FEATURES + OUTLOOK + ROUGH];
        for (row, values) in rows
            .iter_mut()
            .zip(band_features.iter().chain(outlook).chain(&rough))
        {
            *row = values;
        }
        let corrections: [Row; ROUGH] =
            self.patterns
                .find(&self.head.pattern_first, &rows, &steering);
        math::add_scaled(rough.as_flattened_mut(), corrections.as_flattened(), 1.0);
        self.was_masked = true;

        let layers = [
            &self.head.band_first,
            &weights.band_second,
            &weights.band_last,
        ];
        refine(&rough, &side_offset, &band_features, layers)
    }

    pub fn reset(&mut self) {
        self.features.reset();
        for features in self.recent_features.iter_mut() {
            features.fill(0.0);
        }
        self.early.reset();
        self.late.reset();
        self.was_masked = false;
        self.frames_ahead = 0;
    }
}

#[multiversion(targets = "simd")]
fn measure(mid: &[Complex], side: &[Complex], powers: &mut [[f32; 2]]) {
    for ((powers, mid), side) in powers.iter_mut().zip(mid).zip(side) {
        *powers = [mid.norm_sqr(), side.norm_sqr()];
    }
}

/// The decoder gives a logit for each band, and then coarsely: the slopes, the side's offset, and
/// the context. Returns the scaled logits with the context, and that offset.
#[multiversion(targets = "simd")]
fn rough_masks(decoded: &[f32], band_features: &[Row; BAND_FEATURES]) -> ([Row; ROUGH], Row) {
    let mut spread = [[0.0; BANDS]; COARSE_OUTPUTS];
    let (logits, coarse) = decoded
        .split_first_chunk::<BANDS>()
        .expect("a logit for each band");
    for (groups, bands) in coarse.as_chunks().0.iter().zip(&mut spread) {
        interpolate(groups, bands);
    }
    let slopes = &spread[..SLOPES];

    let mut logits = *logits;
    for (slopes, feature) in slopes.iter().zip(band_features) {
        for ((logit, slope), feature) in logits.iter_mut().zip(slopes).zip(feature) {
            *logit += slope * feature;
        }
    }

    let mut rough = [logits.map(|logit| logit / LOGIT_SCALE); ROUGH];
    rough[1..].copy_from_slice(&spread[SLOPES + 1..]);
    (rough, spread[SLOPES])
}

#[multiversion(targets = "simd")]
fn refine(
    rough: &[Row; ROUGH],
    side_offset: &Row,
    band_features: &[Row; BAND_FEATURES],
    layers: [&Pointwise; 3],
) -> MidSide<Row> {
    let inputs: [&Row; BAND_FEATURES + ROUGH] = from_fn(|row| {
        band_features
            .get(row)
            .unwrap_or_else(|| &rough[row - BAND_FEATURES])
    });
    let mut first = [[0.0; BANDS]; FIRST_BAND_WIDTH];
    let mut second = [[0.0; BANDS]; SECOND_BAND_WIDTH];
    let mut corrections = [[0.0; BANDS]; 2];
    layers[0].apply(&inputs, &mut first);
    layers[1].apply(&first.each_ref(), &mut second);
    layers[2].apply(&second.each_ref(), &mut corrections);

    let [mut mid, mut side] = corrections;
    for band in 0..BANDS {
        let logit = rough[0][band] * LOGIT_SCALE;
        mid[band] = math::sigmoid(logit + mid[band]);
        side[band] = math::sigmoid(logit + side_offset[band] + side[band]);
    }
    MidSide { mid, side }
}

/// Eight bands lie among at most three groups' centres, so each is a sum of three triangles. That
/// vectorises.
#[inline(always)]
fn interpolate(groups: &[f32; GROUPS], bands: &mut Row) {
    const STEP: f32 = (GROUPS - 1) as f32 / (BANDS - 1) as f32;
    for (chunk, bands) in bands.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let first = (((8 * chunk) as f32 * STEP) as usize).min(GROUPS - 3);
        for (band, value) in (8 * chunk as i32..).zip(bands) {
            let weight =
                |group: usize| math::max(1.0 - (band as f32 * STEP - group as f32).abs(), 0.0);
            *value = (first..first + 3)
                .map(|group| groups[group] * weight(group))
                .sum();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, mid_side_frames, read_fixture};

    fn assert_matches(
        latency: Latency,
        audio: &[f32],
        expected_masks: &[f32],
        expected_detections: &[f32],
    ) {
        let mut network = LaughterNetwork::new(24_000, latency);
        let mut masks = Vec::new();
        let mut detections = Vec::new();
        for frame in mid_side_frames(audio, resolution(latency).hop(24_000)) {
            if let Some(Detections {
                laughter,
                applause,
                action,
                background,
            }) = network.push(&frame)
            {
                masks.extend(network.masks().both().into_iter().flatten());
                detections.extend([laughter, applause, action].into_iter().chain(background));
            }
        }
        assert!(masks.len() > 60 * BANDS);
        assert_close(&masks, &expected_masks[..masks.len()], 1e-2);
        assert_close(&detections, &expected_detections[..detections.len()], 1e-2);
    }

    #[test]
    fn inference_matches_the_trainer() {
        let [
            audio,
            masks,
            detections,
            low_latency_masks,
            low_latency_detections,
        ] = read_fixture(include_bytes!("../../../fixtures/laughter.bin"));
        assert_matches(Latency::Normal, &audio, &masks, &detections);
        assert_matches(
            Latency::Low,
            &audio,
            &low_latency_masks,
            &low_latency_detections,
        );
    }
}
