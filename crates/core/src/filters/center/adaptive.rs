//! In each bin, a tiny network weighs three guesses at the centre: the louder channel, the quieter,
//! and nothing.
//!
//! Whatever it has learnt, a bin in one channel has no centre, and a bin that is the same in both
//! is all centre.

use std::sync::LazyLock;

use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use fearless_simd_macros::simd;
use multiversion::multiversion;

use super::balance::Balance;
use super::features::{Cell, DIFFERENCE, FEATURES, Features, LEFT, RIGHT, UNIT};
use super::settings::CenterCut;
use super::splitter::{Estimator, Splitter};
use crate::filters::flaws;
use crate::neural::{LanePerceptron, weight_file};
use crate::processor::{Format, Processor};
use crate::signal::math::LANES;
use crate::signal::stft::{Complex, Spectrum, Window};
use crate::signal::{Aligned, aligned};

/// Above this there is too little to hear to be worth the network, and fixed logits stand in for
/// it.
const HIGHEST_HZ: f32 = 16_000.0;
const TREBLE_LOGITS: [f32; 2] = [0.0, 1.0];

/// Its logits are for the louder channel and for nothing, each against the quieter channel.
type Network = LanePerceptron<{ FEATURES / 2 }>;

static NETWORK: LazyLock<Network> =
    LazyLock::new(|| weight_file!("center").read(|module| Network::read(module, UNIT)));

/// Makes the method for transforms of `size` samples.
pub fn processor(format: Format, pair: [usize; 2], size: usize) -> Box<dyn Processor<CenterCut>> {
    let splitter = Splitter::new(Adaptive::new(format.rate, size), format, pair, size);
    let hop = splitter.hop();
    flaws::in_hops(splitter, hop, Adaptive::latency(size), format)
}

pub fn latency(format: Format, size: usize) -> usize {
    Adaptive::latency(size) + flaws::added_latency(format)
}

struct Adaptive {
    network: &'static Network,
    /// The cells of bins that the network hears.
    network_cells: usize,
    balance: Balance,
    history: Features,
    /// The balanced spectra of the frame that is being decided, and the gains that were taken out
    /// of them.
    decided: [Spectrum; 2],
    gains: [f32; 2],
    /// These are the centre's shares of left and of right.
    shares: [Aligned<Cell>; 2],
}

impl Adaptive {
    fn new(rate: u32, size: usize) -> Self {
        let bins = size / 2 + 1;
        let network_cells = (HIGHEST_HZ * size as f32 / rate as f32) as usize / LANES;
        Self {
            network: &NETWORK,
            network_cells,
            balance: Balance::new(
                rate as f32 / size as f32,
                (size / Self::HOPS_PER_WINDOW) as f32 / rate as f32,
            ),
            history: Features::new(bins, network_cells),
            decided: std::array::from_fn(|_| aligned(bins)),
            gains: [1.0; 2],
            shares: std::array::from_fn(|_| aligned(bins.div_ceil(LANES))),
        }
    }
}

impl Estimator for Adaptive {
    const WINDOW: Window = Window::Sine;
    const HOPS_PER_WINDOW: usize = 2;
    const LOOK_AHEAD: usize = 1;

    fn estimate(
        &mut self,
        settings: &CenterCut,
        pair: &mut [Spectrum; 2],
        center: &mut [Complex],
    ) -> [f32; 2] {
        let gains = self.balance.follow(pair, settings.auto_balance);
        if gains != [1.0; 2] {
            for (spectrum, gain) in pair.iter_mut().zip(gains) {
                for bin in spectrum.iter_mut() {
                    *bin *= 1.0 / gain;
                }
            }
        }
        self.history.push(pair);
        let [left, right] = &mut self.shares;
        dispatch!(Level::new(), simd => center_shares(simd, self.network, &self.history, self.network_cells, left, right));
        combine(
            &self.decided,
            left.as_flattened(),
            right.as_flattened(),
            center,
        );
        std::mem::swap(&mut self.decided, pair);
        std::mem::replace(&mut self.gains, gains)
    }

    fn reset(&mut self) {
        self.balance.reset();
        self.history.clear();
        for spectrum in &mut self.decided {
            spectrum.fill(Complex::ZERO);
        }
        self.gains = [1.0; 2];
    }
}

#[simd]
fn center_shares<S: Simd>(
    simd: S,
    network: &Network,
    history: &Features,
    network_cells: usize,
    left_shares: &mut [Cell],
    right_shares: &mut [Cell],
) {
    let splat = |value: f32| f32x16::splat(simd, value);
    // The logits wait in the place of the shares: in one loop, each cell would wait for its divisions.
    let cells = left_shares.iter_mut().zip(&mut *right_shares);
    for (cell, (louder_logit, nothing_logit)) in cells.enumerate() {
        let logits = if cell < network_cells {
            network.logits(simd, &history.describe(simd, cell))
        } else {
            [splat(TREBLE_LOGITS[0]), splat(TREBLE_LOGITS[1])]
        };
        logits[0].store_array(louder_logit);
        logits[1].store_array(nothing_logit);
    }
    for (cell, (left_share, right_share)) in left_shares.iter_mut().zip(right_shares).enumerate() {
        let logits = [
            f32x16::load_array_ref(simd, left_share),
            f32x16::load_array_ref(simd, right_share),
        ];
        let left = history.power(simd, LEFT, cell);
        let right = history.power(simd, RIGHT, cell);
        let difference = history.power(simd, DIFFERENCE, cell);

        let scale = splat(1.0) / (left + right);
        let for_louder = odds(logits[0]) * (left.min(right) * scale).sqrt();
        let for_nothing = odds(logits[1]) * (difference * scale).sqrt();
        let quieter = splat(1.0) / (for_louder + for_nothing + 1.0);
        let swapped = right.simd_gt(left);
        swapped
            .select(quieter, quieter * for_louder)
            .store_array(left_share);
        swapped
            .select(quieter * for_louder, quieter)
            .store_array(right_share);
    }
}

/// The exponential of a logit that is limited to 6 in size: a short series, squared four times.
#[inline(always)]
fn odds<S: Simd>(logit: f32x16<S>) -> f32x16<S> {
    let x = logit.max(-6.0).min(6.0) * (1.0 / 16.0);
    let mut odds = x
        .mul_add(1.0 / 24.0, 1.0 / 6.0)
        .mul_add(x, 0.5)
        .mul_add(x, 1.0)
        .mul_add(x, 1.0);
    for _ in 0..4 {
        odds *= odds;
    }
    odds
}

#[multiversion(targets = "simd")]
fn combine(
    pair: &[Spectrum; 2],
    left_shares: &[f32],
    right_shares: &[f32],
    center: &mut [Complex],
) {
    let left = pair[0].iter().zip(left_shares);
    let right = pair[1].iter().zip(right_shares);
    for ((center, left), right) in center.iter_mut().zip(left).zip(right) {
        *center = left.0 * left.1 + right.0 * right.1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::setting::Typed;
    use crate::signal::stft::Stft;
    use crate::testing::{assert_close, read_fixture};

    #[test]
    fn center_inference_matches_the_trainer() {
        let [audio, expected] = read_fixture(include_bytes!("../../../fixtures/center.bin"));
        let channels: Vec<Vec<f32>> = audio
            .chunks(audio.len() / 2)
            .map(|x| [&[0.0; 2048], x].concat())
            .collect();
        let mut stft = Stft::new(4096, 2048, Window::Sine);
        let mut estimator = Adaptive::new(44_100, 4096);
        let mut pair = [stft.new_spectrum(), stft.new_spectrum()];
        let mut center = stft.new_spectrum();
        let settings = CenterCut {
            auto_balance: false,
            ..CenterCut::from_values(crate::Settings::defaults(&crate::filters::CENTERCUT).values())
        };
        for start in (0..=channels[0].len() - 4096).step_by(2048) {
            for (spectrum, x) in pair.iter_mut().zip(&channels) {
                stft.analyse(&x[start..], spectrum);
            }
            estimator.estimate(&settings, &mut pair, &mut center);
        }
        let actual: Vec<f32> = center[..estimator.network_cells * LANES]
            .iter()
            .flat_map(|bin| [bin.re, bin.im])
            .collect();
        assert_close(&actual, &expected[..actual.len()], 1e-6);
    }
}
