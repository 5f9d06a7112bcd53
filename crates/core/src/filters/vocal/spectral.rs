//! A learned mask finds the singer by place, timbre and movement.

use std::f32::consts::SQRT_2;

use multiversion::multiversion;

use super::{Singer, VocalCancel};
use crate::channel_layout::MidSide;
use crate::engine::{Block, FixedHop, Processor};
use crate::neural::mask::{MaskEstimator, Shaping, VOCALS};
use crate::signal::DelayLine;
use crate::signal::stft::{Complex, OverlapAdd, apply_gains, band_limit};
use crate::{ChannelLayout, Format};

const SHAPING: Shaping = Shaping { exponent: 1.6, kept: 1.0, removed: 1.0 };

pub fn processor(format: Format) -> impl Processor<VocalCancel> + use<> {
    let estimator = MaskEstimator::new(&VOCALS, format);
    let (hop, stft) = (estimator.hop(), &estimator.stft);
    let channels = format.layout.front_pair().into_iter().flatten().chain(format.layout.center());
    let inner = Spectral {
        layout: format.layout,
        bin_hz: format.rate as f32 / stft.size() as f32,
        channels: channels.map(|channel| (channel, OverlapAdd::new(stft))).collect(),
        center_line: format.layout.center().map(|_| DelayLine::new(estimator.latency() + hop)),
        directions: DelayLine::new(estimator.latency() / hop),
        shares: [vec![0.0; stft.bins()], vec![0.0; stft.bins()]],
        center: stft.new_spectrum(),
        voice: [stft.new_spectrum(), stft.new_spectrum()],
        estimator,
    };
    FixedHop::new(inner, hop, format.channels())
}

struct Spectral {
    layout: ChannelLayout,
    bin_hz: f32,
    estimator: MaskEstimator,
    /// The pair if there is one, then the centre if there is one.
    channels: Vec<(usize, OverlapAdd)>,
    /// Starts with the decided frame.
    center_line: Option<DelayLine>,
    /// The singer's direction in each frame from the decided one on.
    directions: DelayLine<[f32; 2]>,
    /// Of mid and of side.
    shares: [Vec<f32>; 2],
    /// The centre channel's spectrum, or zeros.
    center: Vec<Complex>,
    voice: [Vec<Complex>; 2],
}

impl Spectral {
    fn add_frame(&mut self, settings: &VocalCancel) {
        for (mask, shares) in self.shares.iter_mut().enumerate() {
            self.estimator.removed_shares(mask, SHAPING, shares);
            band_limit(shares, settings.low_frequency / self.bin_hz, settings.high_frequency / self.bin_hz);
        }
        let [left, right] = &mut self.voice;
        if let Some((line, (_, sum))) = self.center_line.as_ref().zip(self.channels.last_mut()) {
            self.estimator.stft.analyse(line.values(), &mut self.center);
            apply_gains(left, &self.center, &self.shares[0]);
            self.estimator.stft.synthesise(left, sum);
        }
        if self.layout.front_pair().is_some() {
            voice_in_pair(
                self.estimator.spectra(),
                &self.center,
                &self.shares,
                self.directions.values()[0],
                left,
                right,
            );
            self.estimator.stft.synthesise(left, &mut self.channels[0].1);
            self.estimator.stft.synthesise(right, &mut self.channels[1].1);
        }
    }
}

impl Processor<VocalCancel> for Spectral {
    fn process(&mut self, settings: &VocalCancel, block: Block<'_>) {
        // The image is turned until the singer is in the middle, where the network expects one.
        let [left, right] = Singer::of(settings).direction();
        self.directions.push(&[[left, right]]);
        let gains = [[left, right], [right, -left], [1.0, 0.0]]
            .map(|[mid, side]| MidSide { mid: mid * SQRT_2, side: side * SQRT_2 });
        let gains = &gains[if self.layout.front_pair().is_some() { 0 } else { 2 }..];
        if let Some((line, center)) = self.center_line.as_mut().zip(self.layout.center()) {
            line.push(&block.input[center]);
        }
        if self
            .estimator
            .listen(self.channels.iter().map(|&(channel, _)| &block.input[channel]).zip(gains.iter().copied()))
        {
            self.add_frame(settings);
        }
        for (channel, sum) in &mut self.channels {
            sum.pop(&mut block.extract[*channel]);
        }
    }

    fn latency(&self) -> usize {
        self.estimator.latency()
    }

    fn reset(&mut self) {
        self.estimator.reset();
        self.center_line.iter_mut().for_each(DelayLine::clear);
        self.channels.iter_mut().for_each(|(_, sum)| sum.clear());
    }
}

/// Masks the pair's mid and side, and turns them back to left and right.
#[multiversion(targets = "simd")]
fn voice_in_pair(
    spectra: &[Vec<Complex>; 2],
    center: &[Complex],
    shares: &[Vec<f32>; 2],
    direction: [f32; 2],
    left: &mut [Complex],
    right: &mut [Complex],
) {
    let bins = left.len();
    let (mid, side, center, right) = (&spectra[0][..bins], &spectra[1][..bins], &center[..bins], &mut right[..bins]);
    let (mid_shares, side_shares) = (&shares[0][..bins], &shares[1][..bins]);
    let [along, across] = direction.map(|gain| gain / SQRT_2);
    for bin in 0..bins {
        let (mid, side) = ((mid[bin] - center[bin] * SQRT_2) * mid_shares[bin], side[bin] * side_shares[bin]);
        left[bin] = mid * along + side * across;
        right[bin] = mid * across - side * along;
    }
}
