//! Whether a frame holds a pop, and how much of each band it is. Twin of training/pops/network.py.

use std::sync::LazyLock;

use super::features::FEATURES;
use crate::filters::declick::wear::{BANDS, Wear};
use crate::neural::{Perceptron, weight_file};
use crate::signal::math;

const WIDTHS: [usize; 4] = [FEATURES, 128, 96, 2 + BANDS];

/// The log-odds that a frame needs on a record that has had no clicks, and on one that has had
/// many.
const CLEAN_LOGIT: f32 = 9.0;
const WORN_LOGIT: f32 = -3.0;
/// How far the ends of the sensitivity's range move both.
const BOLDNESS_LOGITS: f32 = 3.0;
/// Besides the count of pops and clicks, the network's own log-odds of a worn record lower the
/// threshold, between these values. A crackling surface reaches them at once.
const MAYBE_WORN: f32 = 6.0;
const SURELY_WORN: f32 = 11.0;
/// Where wear is absent, those log-odds have to be this much higher.
const UNWORN_LOGITS: f32 = 5.0;

/// The network gives the shares with the least error. But in dense crackle, a trace of a click is
/// heard more than a dip in the treble, so from this band up their log-odds are raised.
const FIRST_TREBLE_BAND: usize = 5;
const DENSE_CRACKLE_LOGITS: f32 = 0.7;
/// Crackle turns dense between these shares of the frames that the earlier passes repair.
const SPARSE: f32 = 0.05;
const DENSE: f32 = 0.1;

static NETWORK: LazyLock<Perceptron> =
    LazyLock::new(|| Perceptron::read(weight_file!("pops"), &WIDTHS));

/// Reads the weights now, so that the streaming thread need not.
pub fn load() {
    LazyLock::force(&NETWORK);
}

pub struct Verdict {
    /// The log-odds of a pop, and those of a worn record.
    pub logit: f32,
    pub wear_logit: f32,
    /// The pop's share of each band's amplitude.
    pub damage_shares: [f32; BANDS],
}

/// Runs the network on one frame, of a record on which the earlier passes repair this share.
pub fn judge(features: &[f32; FEATURES], repaired: f32) -> Verdict {
    let mut outputs = [0.0; 2 + BANDS];
    NETWORK.apply(features, &mut outputs);
    let [logit, wear_logit, mut shares @ ..] = outputs;
    let density = ((repaired - SPARSE) / (DENSE - SPARSE)).clamp(0.0, 1.0);
    for share in &mut shares[FIRST_TREBLE_BAND..] {
        *share += density * DENSE_CRACKLE_LOGITS;
    }
    Verdict {
        logit,
        wear_logit,
        damage_shares: shares.map(math::sigmoid),
    }
}

impl Verdict {
    /// Clean music stays bit-exact, since the network has to be very sure until the record has
    /// shown its wear.
    pub fn is_pop(&self, wear: &Wear) -> bool {
        let wear_logit = self.wear_logit - UNWORN_LOGITS * wear.absence;
        let heard = (wear_logit - MAYBE_WORN) / (SURELY_WORN - MAYBE_WORN);
        let worn = heard.clamp(wear.certainty(), 1.0);
        self.logit > math::approach(CLEAN_LOGIT, WORN_LOGIT, worn) - wear.boldness * BOLDNESS_LOGITS
    }
}

#[test]
fn inference_matches_the_trainer() {
    let [features, expected] =
        crate::testing::read_fixture(include_bytes!("../../../../fixtures/pops.bin"));
    let verdict = judge(&features.try_into().unwrap(), 0.0);
    crate::testing::assert_close(&[verdict.logit, verdict.wear_logit], &expected[..2], 0.1);
    crate::testing::assert_close(&verdict.damage_shares, &expected[2..], 0.02);
}
