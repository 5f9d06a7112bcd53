//! How much of each band is a spike. Twin of training/spikes/network.py.

use std::sync::LazyLock;

use super::bands::BANDS;
use super::features::FEATURES;
use crate::neural::{Perceptron, weight_file};
use crate::signal::math;

/// The damage's share of each band's amplitude.
pub type Shares = [f32; BANDS];

const WIDTHS: [usize; 4] = [FEATURES, 128, 64, BANDS];
/// How far the ends of the sensitivity's range move the shares' log-odds.
const BOLDNESS_LOGITS: f32 = 1.5;
/// A sigmoid never reaches zero, and would touch every pulse of the music.
const NEGLIGIBLE_SHARE: f32 = 0.05;

static NETWORK: LazyLock<Perceptron> =
    LazyLock::new(|| Perceptron::read(weight_file!("spikes"), &WIDTHS));

/// Reads the weights now, so that the streaming thread need not.
pub fn load() {
    LazyLock::force(&NETWORK);
}

/// Runs the network on one knot. `boldness` runs from -1 to 1.
pub fn judge(features: &[f32; FEATURES], boldness: f32) -> Shares {
    let mut logits = [0.0; BANDS];
    NETWORK.apply(features, &mut logits);
    logits.map(|logit| {
        let share = math::sigmoid(logit + boldness * BOLDNESS_LOGITS);
        math::max(share - NEGLIGIBLE_SHARE, 0.0) / (1.0 - NEGLIGIBLE_SHARE)
    })
}

#[test]
fn inference_matches_the_trainer() {
    let [features, expected] =
        crate::testing::read_fixture(include_bytes!("../../../../fixtures/spikes.bin"));
    crate::testing::assert_close(&judge(&features.try_into().unwrap(), 0.0), &expected, 0.02);
}
