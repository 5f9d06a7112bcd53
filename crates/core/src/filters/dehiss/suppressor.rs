//! Extracts a known noise, at two resolutions. Its twin is training/hiss/suppressor.py.
//!
//! Long frames find the noise between partials. They smear an attack, so short frames then decide
//! how much of that is noise at each moment, and how much of the rest.

use std::array::from_fn;
use std::sync::LazyLock;

use fearless_simd::{Level, dispatch, prelude::*, u32x16};
use fearless_simd_macros::simd;
use multiversion::multiversion;

use super::grid::{Bands, Bins, Grid, LONG_HOP, SHORT_HOP};
use super::snr::{LARGEST, Row, Snr, UNIT};
use crate::neural::{LanePerceptron, weight_file};
use crate::signal::math::{self, LANES, sigmoid};
use crate::signal::stft::{Complex, OverlapAdd, Spectrum, Stft, Window};
use crate::signal::{Aligned, DelayLine, History, aligned};

/// Each network sees this many frames beyond the one that it decides.
const LONG_LOOK_AHEAD: usize = 2;
const SHORT_LOOK_AHEAD: usize = 3;
const LONG_DELAY: usize = (LONG_LOOK_AHEAD + 1) * LONG_HOP;
/// The extract lags the input by this many samples of the low band.
pub const DELAY: usize = LONG_DELAY + (SHORT_LOOK_AHEAD + 1) * SHORT_HOP;
/// Each frame has this share in the lasting SNR.
const LONG_SHARE: f32 = 0.3;
const SHORT_SHARE: f32 = 0.15;
/// What lies lower is left to the rumble filter, so that it is not taken out twice.
const LOWEST_HZ: f32 = 27.0;

/// From this SNR up, a bin is more and more surely kept.
const CLEAR_SNR: f32 = 24.0;

const ROWS: usize = 8;
type Network = LanePerceptron<ROWS>;

static NETWORKS: LazyLock<[Network; 2]> = LazyLock::new(|| {
    weight_file!("hiss")
        .read(|module| ["long", "short"].map(|name| Network::read(&module.child(name), UNIT)))
});

/// One transform with its network, which all channels share.
struct Resolution {
    bins: Bins,
    stft: Stft,
    network: &'static Network,
    logits: [Aligned<f32>; 2],
    spectrum: Spectrum,
}

impl Resolution {
    fn new(bins: Bins, network: &'static Network) -> Self {
        let stft = Stft::new(2 * bins.hop, bins.hop, Window::Sine);
        Self {
            logits: from_fn(|_| aligned(bins.count())),
            spectrum: stft.new_spectrum(),
            bins,
            stft,
            network,
        }
    }

    fn decide(&mut self, rows: [&Row; ROWS]) {
        let [first, second] = &mut self.logits;
        dispatch!(Level::new(), simd => decide(simd, self.network, rows, first, second));
    }
}

#[simd]
fn decide<S: Simd>(
    simd: S,
    network: &Network,
    rows: [&Row; ROWS],
    first: &mut [f32],
    second: &mut [f32],
) {
    let cells = first
        .as_chunks_mut()
        .0
        .iter_mut()
        .zip(second.as_chunks_mut().0);
    for (cell, (first, second)) in cells.enumerate() {
        let mut features = [u32x16::splat(simd, 0).bitcast(); ROWS];
        for (pair, row) in features.iter_mut().zip(rows) {
            *pair = u32x16::from_slice(simd, &row[cell * LANES..][..LANES]).bitcast();
        }
        let logits = network.logits(simd, &features);
        logits[0].store_array(first);
        logits[1].store_array(second);
    }
}

/// A mid, a side, or a channel that has no partner.
struct Channel {
    /// It reaches back to the short frames.
    input: DelayLine,
    /// These turn the powers of long and of short bins into ratios to the noise.
    scales: [Aligned<f32>; 2],
    /// This share of the noise is extracted.
    depth: f32,
    long_spectra: History<Spectrum>,
    long_snr: Snr,
    long_sum: OverlapAdd,
    /// What the long frames have taken for noise.
    rough: DelayLine,
    /// The short spectra of that, and of the rest.
    short_spectra: History<[Spectrum; 2]>,
    kept_snr: Snr,
    whole_snr: Snr,
    short_sum: OverlapAdd,
}

impl Channel {
    fn new(long: &Resolution, short: &Resolution) -> Self {
        let (long_hop, short_hop) = (long.bins.hop, short.bins.hop);
        let short_snr = || Snr::new(short.bins.count(), SHORT_LOOK_AHEAD + 2, SHORT_SHARE);
        Self {
            input: DelayLine::new((LONG_LOOK_AHEAD + 2) * long_hop + short_hop),
            scales: [long, short].map(|resolution| aligned(resolution.bins.count())),
            depth: 0.0,
            long_spectra: History::new(LONG_LOOK_AHEAD + 1, long.stft.new_spectrum()),
            long_snr: Snr::new(long.bins.count(), LONG_LOOK_AHEAD + 2, LONG_SHARE),
            long_sum: OverlapAdd::new(&long.stft),
            rough: DelayLine::new(long_hop + short_hop),
            short_spectra: History::new(
                SHORT_LOOK_AHEAD + 1,
                from_fn(|_| short.stft.new_spectrum()),
            ),
            kept_snr: short_snr(),
            whole_snr: short_snr(),
            short_sum: OverlapAdd::new(&short.stft),
        }
    }

    fn clear(&mut self) {
        self.input.clear();
        self.rough.clear();
        self.long_sum.clear();
        self.short_sum.clear();
        for snr in [&mut self.long_snr, &mut self.kept_snr, &mut self.whole_snr] {
            snr.clear();
        }
        for spectrum in self
            .long_spectra
            .iter_mut()
            .chain(self.short_spectra.iter_mut().flatten())
        {
            spectrum.fill(Complex::ZERO);
        }
    }
}

/// Works on a mid and a side, or on one channel, a long hop at a time.
pub struct Suppressor {
    long: Resolution,
    short: Resolution,
    /// Beside a single channel, the second stays silent.
    channels: [Channel; 2],
    used: usize,
}

impl Suppressor {
    pub fn new(grid: Grid, channels: usize) -> Self {
        let long = Resolution::new(grid.bins(LONG_HOP), &NETWORKS[0]);
        let short = Resolution::new(grid.bins(SHORT_HOP), &NETWORKS[1]);
        Self {
            channels: from_fn(|_| Channel::new(&long, &short)),
            long,
            short,
            used: channels,
        }
    }

    /// Takes a channel's next hop, and returns its newest long spectrum.
    pub fn push(&mut self, channel: usize, input: &[f32]) -> &[Complex] {
        let channel = &mut self.channels[channel];
        channel.input.push(input);
        let spectrum = channel.long_spectra.advance();
        self.long
            .stft
            .analyse(channel.input.latest(2 * input.len()), spectrum);
        spectrum
    }

    /// From now on, `depth` of a noise with these levels is extracted.
    pub fn set_noise(&mut self, channel: usize, levels: &Bands, depth: f32) {
        let channel = &mut self.channels[channel];
        channel.depth = depth;
        for (resolution, scales) in [&self.long, &self.short]
            .into_iter()
            .zip(&mut channel.scales)
        {
            resolution.bins.snr_scales(levels, scales);
        }
    }

    /// Writes a hop of each channel's noise. Every channel must have had its hop.
    pub fn extract(&mut self, mut noise: [&mut [f32]; 2]) {
        for channel in &mut self.channels[..self.used] {
            channel
                .long_snr
                .push(channel.long_spectra.back(0), &channel.scales[0]);
        }
        for index in 0..self.used {
            self.decide_long_frame(index);
        }
        let hop = self.short.bins.hop;
        for start in (0..self.long.bins.hop).step_by(hop) {
            for index in 0..self.used {
                self.analyse_short_frame(index, start);
            }
            for (index, noise) in noise[..self.used].iter_mut().enumerate() {
                self.decide_short_frame(index);
                self.channels[index]
                    .short_sum
                    .pop(&mut noise[start..][..hop]);
            }
        }
    }

    fn decide_long_frame(&mut self, index: usize) {
        let long = &mut self.long;
        let [own, other] = [index, 1 - index].map(|index| {
            let frames = &self.channels[index].long_snr.frames;
            move |later: isize| frames.back(LONG_LOOK_AHEAD.strict_sub_signed(later))
        });
        if self.channels[index].depth > 0.0 {
            long.decide([
                &own(-1).fine,
                &own(0).fine,
                &own(1).fine,
                &own(-1).broad,
                &own(0).broad,
                &own(2).broad,
                &other(0).fine,
                &other(1).broad,
            ]);
            let channel = &mut self.channels[index];
            take_share(
                &mut long.spectrum,
                channel.long_spectra.oldest(),
                &channel.scales[0],
                &long.logits[0],
            );
            long.spectrum[..(LOWEST_HZ / long.bins.spacing).ceil() as usize].fill(Complex::ZERO);
            long.stft.synthesise(&long.spectrum, &mut channel.long_sum);
        }
        let channel = &mut self.channels[index];
        channel.long_sum.pop(channel.rough.advance(long.bins.hop));
    }

    fn analyse_short_frame(&mut self, index: usize, start: usize) {
        let (channel, stft) = (&mut self.channels[index], &mut self.short.stft);
        let [removed, kept] = channel.short_spectra.advance();
        stft.analyse(&channel.rough.values()[start..], removed);
        stft.analyse(&channel.input.values()[start..], kept);
        channel.whole_snr.push(kept, &channel.scales[1]);
        math::add_scaled(
            bytemuck::cast_slice_mut(kept),
            bytemuck::cast_slice(removed),
            -1.0,
        );
        channel.kept_snr.push(kept, &channel.scales[1]);
    }

    fn decide_short_frame(&mut self, index: usize) {
        let (channel, short) = (&self.channels[index], &mut self.short);
        if channel.depth == 0.0 {
            return;
        }
        let [kept, whole, other] = [
            &channel.kept_snr,
            &channel.whole_snr,
            &self.channels[1 - index].whole_snr,
        ]
        .map(|snr| move |later: isize| snr.frames.back(SHORT_LOOK_AHEAD.strict_sub_signed(later)));
        short.decide([
            &kept(-1).fine,
            &kept(0).fine,
            &kept(1).fine,
            &kept(3).broad,
            &whole(0).fine,
            &whole(0).broad,
            &whole(1).broad,
            &other(0).broad,
        ]);
        let channel = &mut self.channels[index];
        let [removed, kept] = channel.short_spectra.oldest();
        take_share(
            &mut short.spectrum,
            kept,
            &channel.scales[1],
            &short.logits[1],
        );
        add_share(
            &mut short.spectrum,
            removed,
            &short.logits[0],
            channel.depth,
        );
        short
            .stft
            .synthesise(&short.spectrum, &mut channel.short_sum);
    }

    /// Forgets the audio, but not the noise.
    pub fn clear(&mut self) {
        self.channels.iter_mut().for_each(Channel::clear);
    }
}

/// Returns the share of a bin that is noise. Whatever the network says, a bin far above the noise
/// is not.
#[inline(always)]
fn bounded_share(bin: &Complex, scale: f32, logit: f32) -> f32 {
    let clearness = math::min(bin.norm_sqr() * scale * (1.0 / CLEAR_SNR), LARGEST);
    1.0 / ((1.0 + math::exp(-logit)) * (1.0 + clearness * clearness))
}

#[multiversion(targets = "simd")]
fn take_share(out: &mut [Complex], spectrum: &[Complex], scales: &[f32], logits: &[f32]) {
    for (((out, bin), &scale), &logit) in out.iter_mut().zip(spectrum).zip(scales).zip(logits) {
        *out = bin * bounded_share(bin, scale, logit);
    }
}

#[multiversion(targets = "simd")]
fn add_share(out: &mut [Complex], spectrum: &[Complex], logits: &[f32], depth: f32) {
    for ((out, bin), &logit) in out.iter_mut().zip(spectrum).zip(logits) {
        *out = (*out + bin * sigmoid(logit)) * depth;
    }
}

#[test]
fn inference_matches_the_trainer() {
    use crate::testing::{assert_close, read_fixture};

    let [audio, expected] = read_fixture(include_bytes!("../../../fixtures/hiss.bin"));
    let grid = Grid::new(44_100);
    let hop = LONG_HOP * grid.factor;
    let mut suppressor = Suppressor::new(grid, 2);
    let mut noise = [vec![], vec![]];
    for frames in audio.as_chunks::<2>().0.chunks(hop) {
        for (channel, sign) in [1.0, -1.0].into_iter().enumerate() {
            let input: Vec<f32> = frames
                .iter()
                .map(|[left, right]| (left + sign * right) / 2_f32.sqrt())
                .collect();
            suppressor.set_noise(
                channel,
                &from_fn(|band| -8.0 - 3.0 * band as f32 / 31.0),
                1.0,
            );
            suppressor.push(channel, &input);
        }
        suppressor.extract(noise.each_mut().map(|noise| {
            let start = noise.len();
            noise.resize(start + hop, 0.0);
            &mut noise[start..]
        }));
    }
    let actual = noise.map(|noise| noise[12 * hop + DELAY * grid.factor..][..hop].to_vec());
    assert_close(&actual.concat(), &expected, 0.05 * math::peak(&expected));
}
