//! Fills an empty top band with faint noise, for the analysis alone.
//!
//! Above the cut-off of an MP3 or of a steep filter there is nothing. A predictor spends itself on
//! amplifying that nothing, and its error then shows the codec's artefacts instead of the clicks.

use multiversion::multiversion;

use crate::filters::declick::predictor::BLOCK;
use crate::signal::math;
use crate::signal::stft::{Complex, Spectrum, Stft, Window};

const SIZE: usize = 256;
const BANDS: usize = 32;
const BINS_IN_A_BAND: usize = SIZE / 2 / BANDS;
/// The power in a band, for white noise of unit variance.
const WHITE_POWER: f32 = BINS_IN_A_BAND as f32 * 0.375 / SIZE as f32;
/// At a cut-off, the power falls by 25 dB within a few bands, and stays down.
const CLIFF: f32 = 300.0;
const CLIFF_BANDS: usize = 3;
const LOWEST_CLIFF_BAND: usize = 6;
/// The noise's power, against the quietest moments of the treble below the cut-off.
const NOISE_SHARE: f32 = 0.25;
/// The shares of the way that the statistics move in a block.
const MEAN_STEP: f32 = 1.0 / 64.0;
const FALL_STEP: f32 = 0.3;
const RISE_STEP: f32 = 0.04;

pub struct Dither {
    stft: Stft,
    spectrum: Spectrum,
    /// Clicks count in these, so a band that only clicks reach is not taken for empty.
    mean_powers: [f32; BANDS],
    quiet_logs: [f32; BANDS],
    blocks_heard: u32,
}

impl Dither {
    pub fn new() -> Self {
        let stft = Stft::new(SIZE, SIZE / 4, Window::RaisedCosine);
        Self {
            spectrum: stft.new_spectrum(),
            stft,
            mean_powers: [0.0; _],
            quiet_logs: [0.0; _],
            blocks_heard: 0,
        }
    }

    /// Digital silence stays silent.
    pub fn add_to(&mut self, block: &mut [f32; BLOCK]) {
        let frame = &block[BLOCK - SIZE..];
        if math::peak(frame) > 0.0 {
            self.stft.analyse(frame, &mut self.spectrum);
            self.blocks_heard = self.blocks_heard.wrapping_add(1);
            listen(self);
        }
        if let Some(power) = self.power_below_cut_off() {
            add_noise(
                block,
                self.blocks_heard,
                (NOISE_SHARE * power / WHITE_POWER).sqrt(),
            );
        }
    }

    fn power_below_cut_off(&self) -> Option<f32> {
        let mut above = 0.0;
        for band in (LOWEST_CLIFF_BAND..BANDS - CLIFF_BANDS).rev() {
            above = math::max(above, self.mean_powers[band + CLIFF_BANDS]);
            if self.mean_powers[band] > CLIFF * above {
                // Codecs switch their highest bands on and off.
                let steady = &self.quiet_logs[band * 5 / 8..=band * 3 / 4];
                return Some(math::exp(steady.iter().copied().fold(f32::MAX, math::min)));
            }
        }
        None
    }

    /// Forgets the spectrum that it has learnt.
    pub fn clear(&mut self) {
        self.mean_powers.fill(0.0);
        self.quiet_logs.fill(0.0);
        self.blocks_heard = 0;
    }
}

#[multiversion(targets = "simd")]
fn listen(dither: &mut Dither) {
    let least_step = 1.0 / dither.blocks_heard.max(1) as f32;
    let (bands, _) = dither.spectrum.as_chunks::<BINS_IN_A_BAND>();
    for (band, bins) in bands[..BANDS].iter().enumerate() {
        let power = bins.iter().map(Complex::norm_sqr).sum::<f32>() + 1e-20;
        let mean = &mut dither.mean_powers[band];
        *mean = math::approach(*mean, power, math::max(MEAN_STEP, least_step));

        let log = math::ln(power);
        let quiet = &mut dither.quiet_logs[band];
        let step = if log < *quiet { FALL_STEP } else { RISE_STEP };
        *quiet = math::approach(*quiet, log, math::max(step, least_step));
    }
}

/// The noise is a hash of each sample's number, which vectorises.
#[multiversion(targets = "simd")]
fn add_noise(block: &mut [f32; BLOCK], block_number: u32, deviation: f32) {
    let scale = deviation * 3.0_f32.sqrt() / i32::MAX as f32;
    let first = block_number.wrapping_mul(BLOCK as u32);
    for (place, sample) in block.iter_mut().enumerate() {
        let mut hash = first.wrapping_add(place as u32).wrapping_mul(0x9E37_79B1);
        hash = (hash ^ (hash >> 15)).wrapping_mul(0x85EB_CA6B);
        hash = (hash ^ (hash >> 13)).wrapping_mul(0xC2B2_AE35);
        *sample += if *sample == 0.0 {
            0.0
        } else {
            hash as i32 as f32 * scale
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    /// The power that the dither adds to the last block, against the block's own.
    fn added_share(x: &[f32]) -> f32 {
        let mut dither = Dither::new();
        let mut share = 0.0;
        for block in x.as_chunks::<BLOCK>().0 {
            let mut dithered = *block;
            dither.add_to(&mut dithered);
            math::add_scaled(&mut dithered, block, -1.0);
            share = math::dot(&dithered, &dithered) / math::dot(block, block);
        }
        share
    }

    #[test]
    fn only_audio_with_a_cut_off_is_dithered() {
        let white = noise(1, 40 * BLOCK);
        let tap = |i: usize| {
            let from_middle = std::f32::consts::PI * (i as f32 - 63.5);
            (0.7 * from_middle).sin() / from_middle * (from_middle / 128.0).cos().powi(2)
        };
        let taps: [f32; 128] = std::array::from_fn(tap);
        let low_passed: Vec<f32> = white
            .windows(taps.len())
            .map(|window| math::dot(window, &taps))
            .collect();

        assert_eq!(added_share(&white), 0.0);
        let share = added_share(&low_passed);
        assert!((0.05..0.3).contains(&share), "{share}");
    }
}
