//! The voice network: a voice's share of each band, in two masks. Twin of
//! training/voice/network.py.
//!
//! Two convolutions find local patterns, an LSTM hears the whole spectrum, and each band then
//! decides. All but the LSTM and its neighbours share their weights across frequency. Except at low
//! latency, `refiner` blocks add to the steps between those, and for singing a `reviewer` does too.

mod convolution;
mod features;
mod refiner;
mod reviewer;

use std::array::from_fn;
use std::sync::LazyLock;

use multiversion::multiversion;

use super::bands::{Latency, Resolution};
use super::dense::{Dense, relu};
use super::lstm::Lstm;
use super::pointwise::{Activation, Pointwise};
use super::weights::{WeightFile, weight_file};
use crate::channel_layout::MidSide;
use crate::signal::stft::Spectrum;
use crate::signal::{History, math};
use convolution::{Convolution, ConvolutionWeights, Products};
use features::{BANDS, FEATURES, Feature, Features, GROUP, POSITIONS};
use refiner::{Refiner, RefinerWeights};
use reviewer::{Reviewer, ReviewerWeights};

/// The bins above this follow the highest bands.
pub const TOP_HZ: f64 = 12_000.0;
const NORMAL_LOOK_AHEAD: usize = 5;
const CHANNELS: usize = 24;
const SUMMARY: usize = 6;
const WIDTH: usize = 192;
const CONTEXT: usize = 8;
const DECODER_CHANNELS: usize = 32;
const BAND_CONTEXT: usize = 8;
const BAND_WIDTH: usize = 16;
/// A network hedges where it is unsure. Scaled logits leave less of each sound in the other, at the
/// same SDR on the validation split; beyond this, the SDR falls.
const SHARPNESS: f32 = 1.3;

/// A value for each group.
type Row = [f32; POSITIONS];

/// Which voices a network was taught to find.
#[derive(Clone, Copy, PartialEq)]
pub enum Voice {
    /// Its masks are for mid and side.
    Singing,
    /// Its masks are for left and right.
    Dialogue(Latency),
}

impl Voice {
    /// It leaves `other_latency` seconds of the element's latency to other steps.
    pub fn resolution(self, other_latency: f64) -> Resolution {
        let (latency, look_ahead) = match self {
            Self::Dialogue(Latency::Low) => (Latency::Low, 0),
            _ => (Latency::Normal, NORMAL_LOOK_AHEAD),
        };
        Resolution {
            hop_seconds: 768.0 / 24_000.0,
            max_latency: latency.max_latency() - other_latency,
            look_ahead,
            bands: BANDS,
            knee_hz: 2_200.0,
            top_hz: TOP_HZ,
        }
    }
}

/// The blocks that a network has beyond the common ones.
struct Design {
    /// Each refiner before the LSTM, and each after it, looks this many frames back.
    early_lags: &'static [usize],
    lags: &'static [usize],
    refiner_width: usize,
    /// This is true if a reviewer follows the first of the later refiners.
    reviews: bool,
}

const PLAIN: Design = Design {
    early_lags: &[],
    lags: &[],
    refiner_width: 48,
    reviews: false,
};

struct Weights {
    encode: Dense,
    lstm: Dense,
    decode: Dense,
    first: Pointwise,
    second: ConvolutionWeights<CHANNELS>,
    summarise: Pointwise,
    merge: Pointwise,
    expand: Pointwise,
    band_first: Pointwise,
    band_last: Pointwise,
    early: Vec<RefinerWeights<CHANNELS>>,
    refiners: Vec<RefinerWeights<DECODER_CHANNELS>>,
    reviewer: Option<ReviewerWeights>,
}

impl Weights {
    fn read(file: WeightFile<'_>, design: &Design) -> Self {
        use Activation::{Linear, Relu};
        file.read(|module| Self {
            encode: module.dense("encode", WIDTH, POSITIONS * SUMMARY),
            lstm: module.dense("lstm", 4 * WIDTH, 2 * WIDTH),
            decode: module.dense("decode", POSITIONS * CONTEXT, 3 * WIDTH),
            first: module.pointwise("first", CHANNELS, 2 * 2 * GROUP * FEATURES, Relu),
            second: ConvolutionWeights::read(module, "second", CHANNELS),
            summarise: module.pointwise("summarise", SUMMARY, CHANNELS, Linear),
            merge: module.pointwise("merge", DECODER_CHANNELS, 3 * CHANNELS + CONTEXT, Relu),
            expand: module.pointwise("expand", GROUP * BAND_CONTEXT, DECODER_CHANNELS, Linear),
            band_first: module.pointwise(
                "band_first",
                BAND_WIDTH,
                BAND_CONTEXT + 2 * FEATURES,
                Relu,
            ),
            band_last: module.pointwise("band_last", 2, BAND_WIDTH, Linear),
            early: RefinerWeights::read_all(
                &module.child("early"),
                design.refiner_width,
                design.early_lags,
            ),
            refiners: RefinerWeights::read_all(
                &module.child("refiners"),
                design.refiner_width,
                design.lags,
            ),
            reviewer: design
                .reviews
                .then(|| ReviewerWeights::read(&module.child("reviewer"))),
        })
    }
}

static SINGING: LazyLock<Weights> = LazyLock::new(|| {
    Weights::read(
        weight_file!("vocals"),
        &Design {
            early_lags: &[1, 4],
            lags: &[1, 2],
            refiner_width: 64,
            reviews: true,
        },
    )
});
static DIALOGUE: LazyLock<Weights> = LazyLock::new(|| {
    Weights::read(
        weight_file!("dialogue"),
        &Design {
            lags: &[2],
            ..PLAIN
        },
    )
});
static LOW_LATENCY_DIALOGUE: LazyLock<Weights> =
    LazyLock::new(|| Weights::read(weight_file!("dialogue-low-latency"), &PLAIN));

/// One stream's state.
pub struct VoiceNetwork {
    voice: Voice,
    weights: &'static Weights,
    look_ahead: usize,
    features: Features,
    /// The features start at the decided frame, and have one more frame where that is the newest.
    described: History<[Feature; FEATURES]>,
    second: Convolution<CHANNELS>,
    products: Box<Products>,
    /// There is one for each frame after the decided one.
    local: History<[Row; CHANNELS]>,
    encoded: History<[f32; WIDTH]>,
    heard: History<[f32; WIDTH]>,
    early: Vec<Refiner<CHANNELS>>,
    refiners: Vec<Refiner<DECODER_CHANNELS>>,
    reviewer: Option<Reviewer>,
    lstm: Lstm,
    frames_ahead: usize,
}

impl VoiceNetwork {
    /// `resolution` is the voice's own.
    pub fn new(voice: Voice, resolution: &Resolution, rate: u32) -> Self {
        let weights: &Weights = match voice {
            Voice::Singing => &SINGING,
            Voice::Dialogue(Latency::Normal) => &DIALOGUE,
            Voice::Dialogue(Latency::Low) => &LOW_LATENCY_DIALOGUE,
        };
        let frames = resolution.look_ahead.max(1);
        Self {
            voice,
            weights,
            look_ahead: resolution.look_ahead,
            features: Features::new(resolution, rate),
            described: History::new(frames + 1, [[[0.0; _]; _]; _]),
            second: Convolution::new(&weights.second, 2),
            products: Products::new(),
            local: History::new(frames, [[0.0; _]; _]),
            encoded: History::new(frames, [0.0; _]),
            heard: History::new(frames, [0.0; _]),
            early: weights.early.iter().map(Refiner::new).collect(),
            refiners: weights.refiners.iter().map(Refiner::new).collect(),
            reviewer: weights.reviewer.as_ref().map(Reviewer::new),
            lstm: Lstm::new(&weights.lstm),
            frames_ahead: 0,
        }
    }

    /// The age of the frame that is `lead` after the decided one, or else of the newest.
    fn age_of(&self, lead: usize) -> usize {
        self.look_ahead.saturating_sub(lead)
    }

    /// The number of bins that [`Self::push`] looks at.
    pub fn bins(&self) -> usize {
        self.features.bands.bins()
    }

    /// Takes the newest frame. Returns whether it has heard enough to decide the one that lies the
    /// look-ahead back.
    pub fn push(&mut self, spectra: &MidSide<Spectrum>) -> bool {
        self.features.push(spectra, self.described.advance());
        self.convolve();

        let mut summary = [[0.0; POSITIONS]; SUMMARY];
        self.weights
            .summarise
            .apply(&self.local.back(0).each_ref(), &mut summary);
        let encoded = self.encoded.advance();
        self.weights
            .encode
            .apply(&[transposed(&summary).as_flattened()], encoded);
        relu(encoded);
        self.heard
            .advance()
            .copy_from_slice(self.lstm.step(encoded));

        let decides = self.frames_ahead == self.look_ahead;
        self.frames_ahead += usize::from(!decides);
        decides
    }

    fn convolve(&mut self) {
        // The first kernel covers a group, and half of the group on each side, in two frames.
        let mut halves = [[[[0.0; POSITIONS]; FEATURES]; GROUP]; 2];
        for (halves, age) in halves.iter_mut().zip([1, 0]) {
            for (feature, members) in self.described.back(age).iter().enumerate() {
                for member in 0..GROUP / 2 {
                    halves[member][feature][1..]
                        .copy_from_slice(&members[member + GROUP / 2][..POSITIONS - 1]);
                    halves[member + GROUP / 2][feature][..POSITIONS - 1]
                        .copy_from_slice(&members[member][1..]);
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
        self.weights
            .first
            .apply(inputs.as_flattened().as_flattened(), &mut patterns);
        let local = self.local.advance();
        self.second.apply(&patterns, &mut self.products, local);
        math::add_scaled(local.as_flattened_mut(), patterns.as_flattened(), 1.0);
        for block in &mut self.early {
            block.refine(local, &mut self.products);
        }
    }

    /// Writes the voice's share of each bin's amplitude in the decided frame, for each mask. It is
    /// called once a frame.
    pub fn voice_shares(&mut self, masks: [&mut Vec<f32>; 2]) {
        for (bands, bins) in self.band_shares().iter().zip(masks) {
            self.features.bands.spread(bands, bins);
        }
    }

    /// The local patterns around the decided frame, with what the LSTM has to say of each group of
    /// bands.
    fn merged(&self) -> [Row; DECODER_CHANNELS] {
        let mut by_position = [[0.0; CONTEXT]; POSITIONS];
        let next = self.age_of(1);
        let whole = [
            &self.encoded.back(next)[..],
            self.heard.back(next),
            self.heard.back(0),
        ];
        self.weights
            .decode
            .apply(&whole, by_position.as_flattened_mut());
        let context = transposed(&by_position);

        let local = [1, 3, 5].map(|lead| self.local.back(self.age_of(lead)).each_ref());
        let inputs: [&Row; 3 * CHANNELS + CONTEXT] = from_fn(|i| {
            local
                .as_flattened()
                .get(i)
                .copied()
                .unwrap_or_else(|| &context[i - 3 * CHANNELS])
        });
        let mut merged = [[0.0; POSITIONS]; DECODER_CHANNELS];
        self.weights.merge.apply(&inputs, &mut merged);
        merged
    }

    fn refine(&mut self, rows: &mut [Row; DECODER_CHANNELS]) {
        let mut reviewer = self.reviewer.as_mut();
        for block in &mut self.refiners {
            block.refine(rows, &mut self.products);
            if let Some(reviewer) = reviewer.take() {
                reviewer.review(rows);
            }
        }
    }

    fn band_shares(&mut self) -> [[f32; BANDS]; 2] {
        let weights = self.weights;
        let mut merged = self.merged();
        self.refine(&mut merged);
        let mut expanded = [[[0.0; POSITIONS]; BAND_CONTEXT]; GROUP];
        weights
            .expand
            .apply(&merged.each_ref(), expanded.as_flattened_mut());

        let now = self.described.back(self.age_of(0));
        let next = self.described.back(self.age_of(1));
        // Left and right differ only by what the last layer makes of them.
        let direct_rows = if self.voice == Voice::Singing {
            [0, 1]
        } else {
            [0, 0]
        };
        let mut shares = [[0.0; BANDS]; 2];
        for (member, context) in expanded.iter().enumerate() {
            let inputs = [
                context.each_ref(),
                from_fn(|feature| &now[feature][member]),
                from_fn(|feature| &next[feature][member]),
            ];
            let mut hidden = [[0.0; POSITIONS]; BAND_WIDTH];
            let mut logits = [[0.0; POSITIONS]; 2];
            weights.band_first.apply(inputs.as_flattened(), &mut hidden);
            weights.band_last.apply(&hidden.each_ref(), &mut logits);
            for ((logits, direct), shares) in logits.iter().zip(direct_rows).zip(&mut shares) {
                let groups = shares.as_chunks_mut::<GROUP>().0;
                for (group, share) in groups.iter_mut().zip(voice_share(logits, &context[direct])) {
                    group[member] = share;
                }
            }
        }
        shares
    }

    /// Forgets all audio.
    pub fn reset(&mut self) {
        self.features.reset();
        self.described.fill([[[0.0; _]; _]; _]);
        self.second.reset();
        self.early.iter_mut().for_each(Refiner::reset);
        self.refiners.iter_mut().for_each(Refiner::reset);
        self.forget_context();
        self.frames_ahead = 0;
    }

    /// Clears the long memory alone, so that the frames in hand still get their masks.
    pub fn forget_context(&mut self) {
        self.lstm.reset();
        if let Some(reviewer) = &mut self.reviewer {
            reviewer.reset();
        }
    }
}

/// The layers that hear the whole spectrum go position by position, and the others row by row.
fn transposed<const ROWS: usize, const COLUMNS: usize>(
    matrix: &[[f32; COLUMNS]; ROWS],
) -> [[f32; ROWS]; COLUMNS] {
    from_fn(|column| from_fn(|row| matrix[row][column]))
}

/// The network's logits are for what is not voice.
#[multiversion(targets = "simd")]
fn voice_share(logits: &Row, direct: &Row) -> Row {
    let mut shares = [0.0; POSITIONS];
    for ((share, logit), direct) in shares.iter_mut().zip(logits).zip(direct) {
        *share = math::sigmoid(-SHARPNESS * (logit + direct));
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, mid_side_frames, read_fixture};

    #[test]
    fn inference_matches_the_trainer() {
        for (voice, fixture) in [
            (
                Voice::Singing,
                &include_bytes!("../../../fixtures/vocals.bin")[..],
            ),
            (
                Voice::Dialogue(Latency::Normal),
                include_bytes!("../../../fixtures/dialogue.bin"),
            ),
            (
                Voice::Dialogue(Latency::Low),
                include_bytes!("../../../fixtures/dialogue-low-latency.bin"),
            ),
        ] {
            let [audio, expected] = read_fixture(fixture);
            let resolution = voice.resolution(0.0);
            let mut network = VoiceNetwork::new(voice, &resolution, 24_000);
            let mut masks = Vec::new();
            for frame in mid_side_frames(&audio, resolution.hop(24_000)) {
                if network.push(&frame) {
                    masks.extend(
                        network
                            .band_shares()
                            .as_flattened()
                            .iter()
                            .map(|share| 1.0 - share),
                    );
                }
            }
            assert_close(&masks, &expected, 1e-2);
        }
    }
}
