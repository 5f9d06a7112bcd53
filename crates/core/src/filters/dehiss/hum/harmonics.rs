//! Measures the harmonics of the mains in the low band.

use std::array::from_fn;
use std::f32::consts::PI;

use super::super::grid::LONG_HOP;
use crate::signal::DelayLine;
use crate::signal::fft::{Complex, RealFft};

pub const HARMONICS: usize = 16;
/// In samples of the low band: the distance between two measurements, and the length of each.
pub const STEP: usize = 2 * LONG_HOP;
const WINDOW: usize = 2 * STEP;
/// With this much padding, every harmonic lies near the top of some bin's main lobe.
const PADDING: usize = 4;
const SIZE: usize = PADDING * WINDOW;
/// The main lobe ends this many bins from its middle.
const LOBE: usize = 2 * PADDING;
/// This power is added to the music's, so that silence divides nothing by zero.
const SILENCE: f32 = 1e-15;

/// One channel's harmonics, in one step.
#[derive(Clone, Copy, Default)]
pub struct Harmonics {
    /// The size of each, and its phase in the middle of the window.
    pub phasors: [Complex; HARMONICS],
    /// The power of the music beside each.
    pub beside: [f32; HARMONICS],
}

pub struct Analyser {
    input: DelayLine,
    fft: RealFft,
    window: Vec<f32>,
    padded: Vec<f32>,
    spectrum: Vec<Complex>,
}

impl Analyser {
    pub fn new() -> Self {
        // The window's middle is the transform's first sample, so a phase is the same in all the lobe.
        let window = |index: usize| {
            let distance = index.min(SIZE - index).min(STEP);
            (PI * distance as f32 / WINDOW as f32).cos().powi(2) * 2.0 / STEP as f32
        };
        Self {
            input: DelayLine::new(WINDOW),
            fft: RealFft::new(SIZE),
            window: (0..SIZE).map(window).collect(),
            padded: vec![0.0; SIZE],
            spectrum: vec![Complex::ZERO; SIZE / 2 + 1],
        }
    }

    pub fn push(&mut self, low_band: &[f32]) {
        self.input.push(low_band);
    }

    /// Analyses the last two steps.
    pub fn analyse(&mut self) {
        let (early, late) = self.input.values().split_at(STEP);
        self.padded[..STEP].copy_from_slice(late);
        self.padded[SIZE - STEP..].copy_from_slice(early);
        self.fft
            .forward(&self.padded, &self.window, &mut self.spectrum);
    }

    /// `fundamental` is in cycles per sample.
    pub fn harmonics(&self, fundamental: f32) -> Harmonics {
        let bins: [usize; HARMONICS] =
            from_fn(|index| ((index + 1) as f32 * fundamental * SIZE as f32 + 0.5) as usize);
        let beside = |bin: usize| {
            let [below, above] = [bin - LOBE, bin + LOBE].map(|bin| self.spectrum[bin].norm_sqr());
            0.5 * below.min(above) + 0.25 * (below + above) + SILENCE
        };
        Harmonics {
            phasors: bins.map(|bin| self.spectrum[bin]),
            beside: bins.map(beside),
        }
    }

    pub fn clear(&mut self) {
        self.input.clear();
    }
}
