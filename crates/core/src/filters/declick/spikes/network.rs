//! How much of each band is a spike. Twin of training/spikes/network.py.

use std::sync::LazyLock;

use super::Shares;
use super::bands::BANDS;
use super::features::FEATURES;
use crate::neural::{Dense, WeightFile, relu};
use crate::signal::math;

const FIRST_WIDTH: usize = 128;
const SECOND_WIDTH: usize = 64;
/// How far the ends of the sensitivity's range move the shares' log-odds.
const BOLDNESS_LOGITS: f32 = 1.5;
/// A sigmoid never reaches zero, and would touch every pulse of the music.
const NEGLIGIBLE_SHARE: f32 = 0.05;

static LAYERS: LazyLock<[Dense; 3]> = LazyLock::new(|| {
    WeightFile::read(
        "spikes.bin",
        include_bytes!("../../../../models/spikes.bin"),
        |file| {
            [
                file.dense(FIRST_WIDTH, FEATURES),
                file.dense(SECOND_WIDTH, FIRST_WIDTH),
                file.dense(BANDS, SECOND_WIDTH),
            ]
        },
    )
});

/// Reads the weights now, so that the streaming thread need not.
pub fn load() {
    LazyLock::force(&LAYERS);
}

/// The damage's share of each band's amplitude. `boldness` runs from -1 to 1.
pub fn judge(features: &[f32; FEATURES], boldness: f32) -> Shares {
    let [first, second, last] = &*LAYERS;
    let mut hidden = [0.0; FIRST_WIDTH];
    first.apply(&[features], &mut hidden);
    relu(&mut hidden);
    let mut deeper = [0.0; SECOND_WIDTH];
    second.apply(&[&hidden], &mut deeper);
    relu(&mut deeper);
    let mut logits = [0.0; BANDS];
    last.apply(&[&deeper], &mut logits);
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
