//! What the noise tracker is told of each band. Its twin is `measure` in training/hiss/tracker.py.

use std::array::from_fn;

use multiversion::multiversion;

use super::grid::{BANDS, Bands, Bins};
use crate::signal::stft::Complex;
use crate::signal::{Aligned, aligned, math};

const SILENCE: f32 = 1e-14;
const SILENT_LEVEL: f32 = -32.236;
/// The mean logarithm of Gaussian noise's power lies this far below the logarithm of its mean.
const EULER: f32 = 0.5772;
/// Each frame has this share in the lasting spectrum.
const LASTING_SHARE: f32 = 0.25;

/// These describe one step, which is two long frames.
#[derive(Clone, Copy)]
pub struct Measures {
    /// The mean of the logarithms passes over partials. The logarithm of the mean does not.
    pub level: Bands,
    pub mean: Bands,
    pub lasting_level: Bands,
    /// How the lasting spectrum differs from bin to bin.
    pub roughness: Bands,
    /// How each bin differs from frame to frame.
    pub flicker: Bands,
    /// How the level rises from the first frame to the second.
    pub rise: Bands,
}

impl Measures {
    pub const SILENCE: Self = Self {
        level: [SILENT_LEVEL + EULER; _],
        mean: [SILENT_LEVEL; _],
        lasting_level: [SILENT_LEVEL + std::f32::consts::LN_2; _],
        roughness: [0.0; _],
        flicker: [0.0; _],
        rise: [0.0; _],
    };
}

pub struct Meter {
    /// The powers of the step's two frames.
    powers: [Aligned<f32>; 2],
    lasting: Aligned<f32>,
    /// The logarithms of those three, each with two places to spare.
    logarithms: [Aligned<f32>; 3],
}

impl Meter {
    pub fn new(bins: &Bins) -> Self {
        let count = bins.count();
        Self {
            powers: from_fn(|_| aligned(count)),
            lasting: aligned(count),
            logarithms: from_fn(|_| aligned(count + 2)),
        }
    }

    /// Takes the next frame.
    pub fn push(&mut self, spectrum: &[Complex], bins: &Bins) {
        self.powers.swap(0, 1);
        add_frame(
            spectrum,
            bins.power_scale,
            &mut self.powers[1],
            &mut self.lasting,
        );
    }

    /// Describes the last two frames.
    pub fn measure(&mut self, bins: &Bins) -> Measures {
        measure(self, bins)
    }

    pub fn clear(&mut self) {
        self.lasting.fill(0.0);
    }
}

#[multiversion(targets = "simd")]
fn add_frame(spectrum: &[Complex], scale: f32, powers: &mut [f32], lasting: &mut [f32]) {
    for ((bin, power), lasting) in spectrum.iter().zip(powers).zip(lasting) {
        *power = scale * bin.norm_sqr() + SILENCE;
        *lasting += LASTING_SHARE * (*power - *lasting);
    }
}

#[multiversion(targets = "simd")]
fn measure(meter: &mut Meter, bins: &Bins) -> Measures {
    let [first, second] = &meter.powers;
    let floors = [0.0, 0.0, SILENCE];
    for ((logarithms, powers), floor) in meter
        .logarithms
        .iter_mut()
        .zip([first, second, &meter.lasting])
        .zip(floors)
    {
        for (logarithm, power) in logarithms.iter_mut().zip(powers.iter()) {
            *logarithm = math::rough_ln(power + floor);
        }
    }
    let [first_logs, second_logs, lasting] = &mut meter.logarithms;
    lasting.copy_within(bins.count() - 2..bins.count(), bins.count());

    let mut measures = Measures::SILENCE;
    for band in (0..BANDS).filter(|&band| !bins.in_band[band].is_empty()) {
        let range = bins.in_band[band].clone();
        let share = 1.0 / range.len() as f32;
        let (early, late) = (&first_logs[range.clone()], &second_logs[range.clone()]);
        let (before, after) = (share * math::sum(early), share * math::sum(late));
        let powers = math::reduce(
            &first[range.clone()],
            &second[range.clone()],
            |a, b| a + b,
            |a, b| a + b,
        );
        measures.level[band] = 0.5 * (before + after) + EULER;
        measures.mean[band] = math::ln(0.5 * share * powers);
        measures.lasting_level[band] = share * math::sum(&lasting[range.clone()]);
        measures.roughness[band] =
            share * distance(&lasting[range.clone()], &lasting[range.start + 2..]);
        measures.flicker[band] = share * distance(early, late);
        measures.rise[band] = after - before;
    }
    measures
}

#[inline(always)]
fn distance(a: &[f32], b: &[f32]) -> f32 {
    math::reduce(a, b, |a, b| (a - b).abs(), |a, b| a + b)
}
