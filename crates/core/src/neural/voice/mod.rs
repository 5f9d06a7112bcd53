//! The voice network: a voice's share of each band of mid and side. Twin of training/voice/network.py.
//!
//! Two convolutions find local patterns, an LSTM hears the whole spectrum, and each band then decides. All but the
//! LSTM and its neighbours share their weights across frequency.

mod features;

use std::array::from_fn;
use std::sync::LazyLock;

use multiversion::multiversion;

use super::bands::Resolution;
use super::{Activation, Dense, Lstm, Pointwise, WeightFile, relu};
use crate::channel_layout::MidSide;
use crate::signal::stft::Complex;
use crate::signal::{History, math};
use features::{FEATURES, Feature, Features};

const BANDS: usize = 256;
const LOOK_AHEAD: usize = 5;
pub static RESOLUTION: Resolution = Resolution {
    hop_seconds: 768.0 / 24_000.0,
    latency: super::bands::Latency::Normal,
    look_ahead: LOOK_AHEAD,
    bands: BANDS,
    knee_hz: 2_200.0,
    top_hz: 12_000.0,
};

/// Most layers work on groups of this many bands.
const GROUP: usize = 4;
const POSITIONS: usize = BANDS / GROUP;
const CHANNELS: usize = 24;
const SUMMARY: usize = 6;
const WIDTH: usize = 192;
const CONTEXT: usize = 8;
const DECODER_CHANNELS: usize = 32;
const BAND_CONTEXT: usize = 8;
const BAND_WIDTH: usize = 16;

/// A value for each group.
type Row = [f32; POSITIONS];
/// A row with a zero beyond each end, for a convolution to read shifted.
type PaddedRow = [f32; POSITIONS + 2];

/// Which voices a network was taught to find.
#[derive(Clone, Copy)]
pub enum Voice {
    Singing,
    Dialogue,
}

struct Weights {
    encode: Dense,
    lstm: Dense,
    decode: Dense,
    first: Pointwise,
    second: Pointwise,
    summarise: Pointwise,
    merge: Pointwise,
    expand: Pointwise,
    band_first: Pointwise,
    band_last: Pointwise,
}

impl Weights {
    fn read(name: &'static str, bytes: &[u8]) -> Self {
        use Activation::{Linear, Relu};
        WeightFile::read(name, bytes, |file| Self {
            encode: file.dense(WIDTH, POSITIONS * SUMMARY),
            lstm: file.dense(4 * WIDTH, 2 * WIDTH),
            decode: file.dense(POSITIONS * CONTEXT, 3 * WIDTH),
            first: Pointwise::new(file.float_layer(CHANNELS, 2 * 2 * GROUP * FEATURES), Relu),
            second: Pointwise::new(file.float_layer(CHANNELS, 2 * 3 * CHANNELS), Relu),
            summarise: Pointwise::new(file.float_layer(SUMMARY, CHANNELS), Linear),
            merge: Pointwise::new(file.float_layer(DECODER_CHANNELS, 3 * CHANNELS + CONTEXT), Relu),
            expand: Pointwise::new(file.float_layer(GROUP * BAND_CONTEXT, DECODER_CHANNELS), Linear),
            band_first: Pointwise::new(file.float_layer(BAND_WIDTH, BAND_CONTEXT + 2 * FEATURES), Relu),
            band_last: Pointwise::new(file.float_layer(2, BAND_WIDTH), Linear),
        })
    }
}

static SINGING: LazyLock<Weights> =
    LazyLock::new(|| Weights::read("vocals.bin", include_bytes!("../../../models/vocals.bin")));
static DIALOGUE: LazyLock<Weights> =
    LazyLock::new(|| Weights::read("dialogue.bin", include_bytes!("../../../models/dialogue.bin")));

pub struct VoiceNetwork {
    weights: &'static Weights,
    features: Features,
    /// From the decided frame on.
    described: History<[Feature; FEATURES]>,
    /// The first convolution's outputs.
    patterns: History<[PaddedRow; CHANNELS]>,
    /// For each frame after the decided one.
    local: History<[Row; CHANNELS]>,
    encoded: History<[f32; WIDTH]>,
    heard: History<[f32; WIDTH]>,
    lstm: Lstm,
    frames_ahead: usize,
}

impl VoiceNetwork {
    pub fn new(voice: Voice, rate: u32) -> Self {
        let weights: &Weights = match voice {
            Voice::Singing => &SINGING,
            Voice::Dialogue => &DIALOGUE,
        };
        Self {
            weights,
            features: Features::new(rate),
            described: History::new(LOOK_AHEAD + 1, [[[0.0; _]; _]; _]),
            patterns: History::new(3, [[0.0; _]; _]),
            local: History::new(LOOK_AHEAD, [[0.0; _]; _]),
            encoded: History::new(LOOK_AHEAD, [0.0; _]),
            heard: History::new(LOOK_AHEAD, [0.0; _]),
            lstm: Lstm::new(&weights.lstm),
            frames_ahead: 0,
        }
    }

    /// The number of bins that [`Self::push`] looks at.
    pub fn bins(&self) -> usize {
        self.features.bands.bins()
    }

    /// Takes the newest frame. Returns whether it has heard enough to decide the one that lies the look-ahead back.
    pub fn push(&mut self, spectra: &MidSide<Vec<Complex>>) -> bool {
        self.features.push(spectra, self.described.advance());
        self.convolve();

        let mut summary = [[0.0; POSITIONS]; SUMMARY];
        self.weights.summarise.apply(&self.local.back(0).each_ref(), &mut summary);
        let by_position: [[f32; SUMMARY]; POSITIONS] = from_fn(|position| from_fn(|row| summary[row][position]));
        let encoded = self.encoded.advance();
        self.weights.encode.apply(&[by_position.as_flattened()], encoded);
        relu(encoded);
        self.heard.advance().copy_from_slice(self.lstm.step(encoded));

        let decides = self.frames_ahead == LOOK_AHEAD;
        self.frames_ahead += usize::from(!decides);
        decides
    }

    fn convolve(&mut self) {
        // The first kernel covers a group, and half of the group on each side, in two frames.
        let mut halves = [[[[0.0; POSITIONS]; FEATURES]; GROUP]; 2];
        for (halves, age) in halves.iter_mut().zip([1, 0]) {
            for (feature, members) in self.described.back(age).iter().enumerate() {
                for member in 0..GROUP / 2 {
                    halves[member][feature][1..].copy_from_slice(&members[member + GROUP / 2][..POSITIONS - 1]);
                    halves[member + GROUP / 2][feature][..POSITIONS - 1].copy_from_slice(&members[member][1..]);
                }
            }
        }
        let frames = [self.described.back(1), self.described.back(0)];
        let inputs: [[[&Row; FEATURES]; 2 * GROUP]; 2] = from_fn(|frame| {
            from_fn(|tap| {
                from_fn(|feature| match tap {
                    0 | 1 => &halves[frame][tap][feature],
                    6 | 7 => &halves[frame][tap - GROUP][feature],
                    _ => &frames[frame][feature][tap - GROUP / 2],
                })
            })
        });
        let mut patterns = [[0.0; POSITIONS]; CHANNELS];
        self.weights.first.apply(inputs.as_flattened().as_flattened(), &mut patterns);
        for (padded, row) in self.patterns.advance().iter_mut().zip(&patterns) {
            padded[1..=POSITIONS].copy_from_slice(row);
        }

        let frames = [self.patterns.back(2), self.patterns.back(0)];
        let shifted = |frame: usize, tap: usize, channel: usize| frames[frame][channel][tap..].first_chunk();
        let inputs: [[[&Row; CHANNELS]; 3]; 2] =
            from_fn(|frame| from_fn(|tap| from_fn(|channel| shifted(frame, tap, channel).expect("padding"))));
        let local = self.local.advance();
        self.weights.second.apply(inputs.as_flattened().as_flattened(), local);
        math::add_scaled(local.as_flattened_mut(), patterns.as_flattened(), 1.0);
    }

    /// For each bin of the decided frame, the voice's share of the amplitude.
    pub fn voice_shares(&self, shares: &mut MidSide<Vec<f32>>) {
        for (bands, shares) in self.band_shares().both().into_iter().zip(shares.both_mut()) {
            self.features.bands.spread(bands, shares);
        }
    }

    fn band_shares(&self) -> MidSide<[f32; BANDS]> {
        let weights = self.weights;
        let mut by_position = [[0.0; CONTEXT]; POSITIONS];
        let whole = [&self.encoded.oldest()[..], self.heard.oldest(), self.heard.back(0)];
        weights.decode.apply(&whole, by_position.as_flattened_mut());
        let context: [Row; CONTEXT] = from_fn(|row| from_fn(|position| by_position[position][row]));

        let local = [4, 2, 0].map(|age| self.local.back(age).each_ref());
        let inputs: [&Row; 3 * CHANNELS + CONTEXT] =
            from_fn(|i| local.as_flattened().get(i).copied().unwrap_or_else(|| &context[i - 3 * CHANNELS]));
        let (mut merged, mut expanded) =
            ([[0.0; POSITIONS]; DECODER_CHANNELS], [[[0.0; POSITIONS]; BAND_CONTEXT]; GROUP]);
        weights.merge.apply(&inputs, &mut merged);
        weights.expand.apply(&merged.each_ref(), expanded.as_flattened_mut());

        let (now, next) = (self.described.back(LOOK_AHEAD), self.described.back(LOOK_AHEAD - 1));
        let mut shares = MidSide { mid: [0.0; BANDS], side: [0.0; BANDS] };
        for (member, context) in expanded.iter().enumerate() {
            let inputs = [
                context.each_ref(),
                from_fn(|feature| &now[feature][member]),
                from_fn(|feature| &next[feature][member]),
            ];
            let (mut hidden, mut logits) = ([[0.0; POSITIONS]; BAND_WIDTH], [[0.0; POSITIONS]; 2]);
            weights.band_first.apply(inputs.as_flattened(), &mut hidden);
            weights.band_last.apply(&hidden.each_ref(), &mut logits);
            for ((logits, direct), shares) in logits.iter().zip(context).zip(shares.both_mut()) {
                let groups = shares.as_chunks_mut::<GROUP>().0;
                groups.iter_mut().zip(voice_share(logits, direct)).for_each(|(group, share)| group[member] = share);
            }
        }
        shares
    }

    pub fn reset(&mut self) {
        self.features.reset();
        self.described.iter_mut().for_each(|frame| *frame = [[[0.0; _]; _]; _]);
        self.patterns.iter_mut().for_each(|frame| *frame = [[0.0; _]; _]);
        self.lstm.reset();
        self.frames_ahead = 0;
    }
}

/// The network's logits are for what is not voice.
#[multiversion(targets = "simd")]
fn voice_share(logits: &Row, direct: &Row) -> Row {
    let mut shares = [0.0; POSITIONS];
    shares
        .iter_mut()
        .zip(logits)
        .zip(direct)
        .for_each(|((share, logit), direct)| *share = math::sigmoid(-logit - direct));
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, mid_side_frames, read_fixture};

    #[test]
    fn inference_matches_the_trainer() {
        for (voice, fixture) in [
            (Voice::Singing, &include_bytes!("../../../fixtures/vocals.bin")[..]),
            (Voice::Dialogue, include_bytes!("../../../fixtures/dialogue.bin")),
        ] {
            let [audio, expected] = read_fixture(fixture);
            let (mut network, mut masks) = (VoiceNetwork::new(voice, 24_000), Vec::new());
            for frame in mid_side_frames(&audio, RESOLUTION.hop(24_000)) {
                if network.push(&frame) {
                    masks.extend(network.band_shares().both().into_iter().flatten().map(|share| 1.0 - share));
                }
            }
            assert_close(&masks, &expected, 1e-2);
        }
    }
}
