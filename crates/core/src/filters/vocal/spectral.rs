//! A learned mask finds the singer by place, timbre and movement.

use std::f32::consts::SQRT_2;

use multiversion::multiversion;

use super::Tuning;
use crate::dsp::masking::{Masker, Shaping, VOCALS};
use crate::dsp::stft::{Complex, Overlap, apply_gains, keep_between};
use crate::dsp::{Block, Format, Processor, hopped::Hopped, line::Line, speakers::Speakers};

const SHAPING: Shaping = Shaping { exponent: 1.6, kept: 1.0, removed: 1.0 };

pub fn spectral(format: Format) -> impl Processor<Tuning> + use<> {
    let masker = Masker::new(&VOCALS, format);
    let (hop, stft) = (masker.hop(), &masker.stft);
    let channels = format.speakers.pair().into_iter().flatten().chain(format.speakers.center());
    let inner = Spectral {
        speakers: format.speakers,
        bin_hz: format.rate as f32 / stft.size() as f32,
        channels: channels.map(|channel| (channel, Overlap::new(stft))).collect(),
        center_line: format.speakers.center().map(|_| Line::new(masker.delay() + hop)),
        directions: Line::new(masker.delay() / hop),
        shares: [vec![0.0; stft.bins()], vec![0.0; stft.bins()]],
        center: stft.new_spectrum(),
        voice: [stft.new_spectrum(), stft.new_spectrum()],
        masker,
    };
    Hopped::new(inner, hop, format.channels())
}

struct Spectral {
    speakers: Speakers,
    bin_hz: f32,
    masker: Masker,
    /// The pair if there is one, then the centre if there is one.
    channels: Vec<(usize, Overlap)>,
    /// Starts with the decided frame.
    center_line: Option<Line>,
    /// The singer's direction in each frame from the decided one on.
    directions: Line<[f32; 2]>,
    /// Of mid and of side.
    shares: [Vec<f32>; 2],
    /// The centre channel's spectrum, or zeros.
    center: Vec<Complex>,
    voice: [Vec<Complex>; 2],
}

impl Spectral {
    fn add_frame(&mut self, tuning: &Tuning) {
        for (mask, shares) in self.shares.iter_mut().enumerate() {
            self.masker.removed_shares(mask, SHAPING, shares);
            keep_between(shares, tuning.low / self.bin_hz, tuning.high / self.bin_hz);
        }
        let [left, right] = &mut self.voice;
        if let Some((line, (_, sum))) = self.center_line.as_ref().zip(self.channels.last_mut()) {
            self.masker.stft.analyse(line.values(), &mut self.center);
            apply_gains(left, &self.center, &self.shares[0]);
            self.masker.stft.synthesise(left, sum);
        }
        if self.speakers.pair().is_some() {
            voice_in_pair(self.masker.spectra(), &self.center, &self.shares, self.directions.values()[0], left, right);
            self.masker.stft.synthesise(left, &mut self.channels[0].1);
            self.masker.stft.synthesise(right, &mut self.channels[1].1);
        }
    }
}

impl Processor<Tuning> for Spectral {
    fn process(&mut self, tuning: &Tuning, block: Block<'_>) {
        // The image is turned until the singer is in the middle, where the network expects one.
        let [left, right] = tuning.direction();
        self.directions.push(&[[left, right]]);
        let gains = [[left, right], [right, -left], [1.0, 0.0]].map(|gains| gains.map(|gain| gain * SQRT_2));
        let gains = &gains[if self.speakers.pair().is_some() { 0 } else { 2 }..];
        if let Some((line, center)) = self.center_line.as_mut().zip(self.speakers.center()) {
            line.push(&block.input[center]);
        }
        if self
            .masker
            .listen(self.channels.iter().map(|&(channel, _)| &block.input[channel]).zip(gains.iter().copied()))
        {
            self.add_frame(tuning);
        }
        for (channel, sum) in &mut self.channels {
            sum.pop(&mut block.extract[*channel]);
        }
    }

    fn delay(&self) -> usize {
        self.masker.delay()
    }

    fn reset(&mut self) {
        self.masker.reset();
        self.center_line.iter_mut().for_each(Line::clear);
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
