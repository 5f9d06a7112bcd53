//! How far each bin stands above the noise, as the suppressor's networks see it. Its twin is
//! `describe` in training/hiss/suppressor.py.

use multiversion::multiversion;

use crate::signal::math::{self, LANES};
use crate::signal::stft::Complex;
use crate::signal::{Aligned, History, aligned};

/// The integer that stands for a feature of 1, which is three octaves of power.
pub const UNIT: i16 = 3 << 7;
pub const LARGEST: f32 = 60_000.0;

/// Two 16-bit features for each bin.
pub type Row = Aligned<u32>;

#[derive(Clone)]
pub struct Frame {
    /// Each bin's ratio, and the mean of three bins'.
    pub fine: Row,
    /// The mean of fifteen bins', and the bin's lasting ratio.
    pub broad: Row,
}

pub struct Snr {
    pub frames: History<Frame>,
    lasting_share: f32,
    lasting: Aligned<f32>,
    /// These two have [`LANES`] zeros beyond each end.
    ratios: Aligned<f32>,
    near: Aligned<f32>,
}

impl Snr {
    /// Keeps this many frames. Each has `lasting_share` in the lasting ratio.
    pub fn new(bins: usize, frames: usize, lasting_share: f32) -> Self {
        let mut snr = Self {
            frames: History::new(
                frames,
                Frame {
                    fine: aligned(bins),
                    broad: aligned(bins),
                },
            ),
            lasting_share,
            lasting: aligned(bins),
            ratios: aligned(bins + 2 * LANES),
            near: aligned(bins + 2 * LANES),
        };
        snr.clear();
        snr
    }

    /// `scales` turn each bin's power into its ratio.
    pub fn push(&mut self, spectrum: &[Complex], scales: &[f32]) {
        let Frame { fine, broad } = self.frames.advance();
        measure(spectrum, scales, &mut self.ratios[LANES..]);
        describe_finely(&self.ratios, &mut self.near, fine);
        describe_broadly(
            &self.ratios,
            &self.near,
            self.lasting_share,
            &mut self.lasting,
            broad,
        );
    }

    /// Makes all frames silent.
    pub fn clear(&mut self) {
        self.lasting.fill(0.0);
        for frame in self.frames.iter_mut() {
            frame.fine.fill(features(0.0, 0.0));
            frame.broad.fill(features(0.0, 0.0));
        }
    }
}

/// The upper half of a float's bits, read as an integer, rises with its logarithm.
#[inline(always)]
fn features(first: f32, second: f32) -> u32 {
    let logarithm = |ratio: f32| (ratio + 0.5).to_bits().wrapping_sub(1_f32.to_bits());
    (logarithm(first) >> 16) | (logarithm(second) & 0xffff_0000)
}

#[multiversion(targets = "simd")]
fn measure(spectrum: &[Complex], scales: &[f32], ratios: &mut [f32]) {
    for ((ratio, bin), scale) in ratios.iter_mut().zip(spectrum).zip(scales) {
        // The least ratio keeps the lasting one from turning denormal.
        *ratio = math::min(bin.norm_sqr() * scale + 1e-6, LARGEST);
    }
}

#[multiversion(targets = "simd")]
fn describe_finely(ratios: &[f32], near: &mut [f32], fine: &mut [u32]) {
    let triples = ratios[LANES - 1..].array_windows();
    for ((fine, near), [below, own, above]) in fine.iter_mut().zip(&mut near[LANES..]).zip(triples)
    {
        *near = (below + own + above) * (1.0 / 3.0);
        *fine = features(*own, *near);
    }
}

#[multiversion(targets = "simd")]
fn describe_broadly(
    ratios: &[f32],
    near: &[f32],
    share: f32,
    lasting: &mut [f32],
    broad: &mut [u32],
) {
    let around = near[LANES - 6..].array_windows::<13>();
    for (((broad, lasting), ratio), near) in broad
        .iter_mut()
        .zip(lasting)
        .zip(&ratios[LANES..])
        .zip(around)
    {
        *lasting += share * (ratio - *lasting);
        *broad = features(
            0.2 * (near[0] + near[3] + near[6] + near[9] + near[12]),
            *lasting,
        );
    }
}
