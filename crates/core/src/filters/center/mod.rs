//! Finding what the two channels of a pair have in common.
//!
//! The extract is that centre as it sits in each of the two.

mod adaptive;
mod balance;
mod evidence;
mod projection;

pub use adaptive::adaptive;
pub use projection::projection;

use super::stft::{Complex, Overlap, Stft, Window, keep_between, quick_size};
use super::{Block, Format, Processor, hopped::Hopped, line::Line, math};

#[derive(Clone, Copy)]
pub struct Tuning {
    /// In hertz. Nothing below it is centre.
    pub low_frequency: f32,
    pub auto_balance: bool,
}

/// A request of 0 gives about 90 ms.
pub fn window_size(format: Format, requested: usize) -> usize {
    match (requested, format.rate) {
        (0, 44_100) => 4096,
        (0, rate) => quick_size(f64::from(rate) * 4096.0 / 48_000.0),
        _ => quick_size(requested.max(64) as f64),
    }
}

/// A way to get from the pair's spectra to the centre's.
trait Estimator: Send {
    const WINDOW: Window;
    const HOPS_PER_WINDOW: usize;
    /// In hops.
    const LOOK_AHEAD: usize;

    /// Returns the centre's gains in left and right. It may keep the spectra, and leave others of their size.
    fn estimate(&mut self, tuning: &Tuning, pair: &mut [Vec<Complex>; 2], center: &mut [Complex]) -> [f32; 2];

    fn reset(&mut self);
}

struct Splitter<E> {
    estimator: E,
    pair: [usize; 2],
    bin_hz: f32,
    stft: Stft,
    lines: [Line; 2],
    spectra: [Vec<Complex>; 2],
    center: Vec<Complex>,
    sum: Overlap,
    hop: Vec<f32>,
    gains: [f32; 2],
}

impl<E: Estimator> Splitter<E> {
    fn hopped(estimator: E, format: Format, pair: [usize; 2], size: usize) -> Hopped<Self> {
        let hop = size / E::HOPS_PER_WINDOW;
        let stft = Stft::new(size, hop, E::WINDOW);
        let inner = Self {
            estimator,
            pair,
            bin_hz: format.rate as f32 / size as f32,
            lines: [Line::new(size), Line::new(size)],
            spectra: [stft.new_spectrum(), stft.new_spectrum()],
            center: stft.new_spectrum(),
            sum: Overlap::new(&stft),
            hop: vec![0.0; hop],
            gains: [1.0; 2],
            stft,
        };
        Hopped::new(inner, hop, format.channels())
    }
}

impl<E: Estimator> Processor<Tuning> for Splitter<E> {
    fn process(&mut self, tuning: &Tuning, block: Block<'_>) {
        for ((line, spectrum), channel) in self.lines.iter_mut().zip(&mut self.spectra).zip(self.pair) {
            line.push(&block.input[channel]);
            self.stft.analyse(line.values(), spectrum);
        }
        let gains = self.estimator.estimate(tuning, &mut self.spectra, &mut self.center);
        if tuning.low_frequency > 0.0 {
            keep_between(&mut self.center, tuning.low_frequency / self.bin_hz, f32::MAX);
        }
        self.stft.synthesise(&self.center, &mut self.sum);
        self.sum.pop(&mut self.hop);
        for (side, channel) in self.pair.into_iter().enumerate() {
            math::ramp(&mut block.extract[channel], &self.hop, self.gains[side], gains[side]);
        }
        self.gains = gains;
    }

    fn delay(&self) -> usize {
        (E::HOPS_PER_WINDOW - 1 + E::LOOK_AHEAD) * self.hop.len()
    }

    fn reset(&mut self) {
        self.estimator.reset();
        self.lines.iter_mut().for_each(Line::clear);
        self.sum.clear();
        self.gains = [1.0; 2];
    }
}
