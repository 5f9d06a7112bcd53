//! A residual block that hears a draft of the decision over the whole spectrum, and remembers it.

use super::features::POSITIONS;
use super::{CONTEXT, DECODER_CHANNELS, Row, WIDTH, transposed};
use crate::neural::dense::{Dense, relu};
use crate::neural::lstm::Lstm;
use crate::neural::pointwise::{Activation, Pointwise};
use crate::neural::weights::Module;
use crate::signal::math;

const SUMMARY: usize = 8;

pub struct ReviewerWeights {
    encode: Dense,
    lstm: Dense,
    decode: Dense,
    summarise: Pointwise,
    merge: Pointwise,
}

impl ReviewerWeights {
    pub fn read(module: &Module<'_>) -> Self {
        use Activation::Linear;
        Self {
            encode: module.dense("encode", WIDTH, POSITIONS * SUMMARY),
            lstm: module.dense("lstm", 4 * WIDTH, 2 * WIDTH),
            decode: module.dense("decode", POSITIONS * CONTEXT, 2 * WIDTH),
            summarise: module.pointwise("summarise", SUMMARY, DECODER_CHANNELS, Linear),
            merge: module.pointwise("merge", DECODER_CHANNELS, CONTEXT, Linear),
        }
    }
}

pub struct Reviewer {
    weights: &'static ReviewerWeights,
    lstm: Lstm,
}

impl Reviewer {
    pub fn new(weights: &'static ReviewerWeights) -> Self {
        Self {
            weights,
            lstm: Lstm::new(&weights.lstm),
        }
    }

    /// Takes the next frame, and adds to it.
    pub fn review(&mut self, rows: &mut [Row; DECODER_CHANNELS]) {
        let weights = self.weights;
        let mut summary = [[0.0; POSITIONS]; SUMMARY];
        weights.summarise.apply(&rows.each_ref(), &mut summary);
        let mut encoded = [0.0; WIDTH];
        weights
            .encode
            .apply(&[transposed(&summary).as_flattened()], &mut encoded);
        relu(&mut encoded);
        let heard = self.lstm.step(&encoded);

        let mut context = [[0.0; CONTEXT]; POSITIONS];
        weights
            .decode
            .apply(&[&encoded, heard], context.as_flattened_mut());
        let mut change = [[0.0; POSITIONS]; DECODER_CHANNELS];
        weights
            .merge
            .apply(&transposed(&context).each_ref(), &mut change);
        math::add_scaled(rows.as_flattened_mut(), change.as_flattened(), 1.0);
    }

    /// Empties the memory.
    pub fn reset(&mut self) {
        self.lstm.reset();
    }
}
