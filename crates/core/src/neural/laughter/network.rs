//! An early LSTM runs at the newest frame, and a late one at the frame that is being decided.

use multiversion::multiversion;

use super::Model;
use super::features::{CUES, Features, GROUPS};
use crate::neural::{Dense, Lstm, Reader, relu};
use crate::signal::{DelayLine, math};

pub struct Weights {
    encode: Dense,
    early: Dense,
    merge: Dense,
    late: Dense,
    decode: Dense,
}

impl Weights {
    pub fn read(bytes: &'static [u8]) -> Self {
        let mut file = Reader(bytes);
        Self {
            encode: file.layer(),
            early: file.layer(),
            merge: file.layer(),
            late: file.layer(),
            decode: file.layer(),
        }
    }
}

pub struct Decision {
    /// For each band, the share to keep.
    pub masks: Vec<Vec<f32>>,
    /// Probabilities.
    pub detections: Vec<f32>,
}

pub struct Network {
    pub decision: Decision,
    model: &'static Model,
    features: Features,
    early: Lstm,
    late: Lstm,
    /// A row for each frame after the decided one.
    encoded: DelayLine,
    early_outputs: DelayLine,
    merged: Vec<f32>,
    decoded: Vec<f32>,
    /// One of the decoder's coarse outputs, for each band.
    slopes: Vec<f32>,
    frames: usize,
}

impl Network {
    pub fn new(model: &'static Model) -> Self {
        let weights = &*model.weights;
        let rows = DelayLine::new(model.look_ahead * weights.encode.outputs());
        Self {
            decision: Decision {
                masks: vec![vec![1.0; model.bands]; model.masks],
                detections: vec![0.0; model.detectors],
            },
            model,
            features: Features::new(model),
            early: Lstm::new(&weights.early),
            late: Lstm::new(&weights.late),
            encoded: rows.clone(),
            early_outputs: rows,
            merged: vec![0.0; weights.merge.outputs()],
            decoded: vec![0.0; weights.decode.outputs()],
            slopes: vec![0.0; model.bands],
            frames: 0,
        }
    }

    /// Takes a frame's band powers. Returns whether it has heard enough to decide an earlier frame.
    pub fn step(&mut self, mid: &[f32], side: &[f32]) -> bool {
        let (weights, ahead) = (&*self.model.weights, self.model.look_ahead);
        let width = weights.encode.outputs();
        let encoded = self.encoded.advance(width);
        weights.encode.apply(&[self.features.describe(mid, side)], encoded);
        relu(encoded);
        self.early_outputs.push(self.early.step(encoded));
        if self.frames < ahead {
            self.frames += 1;
            return false;
        }
        let [near, middle, far] =
            [0, ahead / 2, ahead - 1].map(|row| &self.early_outputs.values()[row * width..][..width]);
        weights.merge.apply(&[&self.encoded.values()[..width], near, middle, far], &mut self.merged);
        relu(&mut self.merged);
        weights.decode.apply(&[&self.merged, self.late.step(&self.merged)], &mut self.decoded);
        decide(&mut self.decoded, self.features.cues(), &mut self.slopes, &mut self.decision);
        true
    }

    pub fn reset(&mut self) {
        self.features.reset();
        self.early.reset();
        self.late.reset();
        self.frames = 0;
    }
}

/// The decoder gives a logit for each band, the detectors' logits, a coarse slope for each cue, and
/// a coarse offset for each further mask.
#[multiversion(targets = "simd")]
fn decide(decoded: &mut [f32], cues: [&[f32]; CUES + 1], slopes: &mut [f32], decision: &mut Decision) {
    let (logits, rest) = decoded.split_at_mut(slopes.len());
    let (detections, coarse) = rest.split_at(decision.detections.len());
    let coarse = coarse.as_chunks::<GROUPS>().0;
    for (cue, (source, share)) in cues.into_iter().zip([(0, 1.0), (1, 0.5), (1, 0.5), (2, 1.0), (3, 1.0)]) {
        interpolate(&coarse[source], slopes);
        for ((logit, slope), cue) in logits.iter_mut().zip(&*slopes).zip(cue) {
            *logit += share * slope * cue;
        }
    }
    for (index, mask) in decision.masks.iter_mut().enumerate() {
        interpolate(if index == 0 { &[0.0; GROUPS] } else { &coarse[CUES + index - 1] }, slopes);
        for ((gain, logit), offset) in mask.iter_mut().zip(&*logits).zip(&*slopes) {
            *gain = math::sigmoid(logit + offset);
        }
    }
    for (probability, &logit) in decision.detections.iter_mut().zip(detections) {
        *probability = math::sigmoid(logit);
    }
}

/// A sum of triangles vectorises, which looking up each band's two groups does not.
#[inline(always)]
fn interpolate(groups: &[f32; GROUPS], bands: &mut [f32]) {
    let step = (GROUPS - 1) as f32 / (bands.len() - 1) as f32;
    for (band, value) in bands.iter_mut().enumerate() {
        let place = band as i32 as f32 * step;
        *value = 0.0;
        for (group, weight) in groups.iter().enumerate() {
            *value += weight * math::max(1.0 - (place - group as f32).abs(), 0.0);
        }
    }
}
