//! centercut: finds what the two channels of a pair have in common.
//!
//! The extract is that centre as it sits in each of the two.

mod adaptive;
mod balance;
mod features;
mod projection;
mod settings;

pub use settings::{CenterCut, keep_channels};

use crate::Format;
use crate::engine::{Block, Processor};
use crate::signal::stft::{Complex, OverlapAdd, Stft, Window, band_limit, fast_fft_size};
use crate::signal::{DelayLine, math};

/// A request of 0 gives about 90 ms.
fn window_size(format: Format, requested: usize) -> usize {
    match (requested, format.rate) {
        (0, 44_100) => 4096,
        (0, rate) => fast_fft_size(f64::from(rate) * 4096.0 / 48_000.0),
        _ => fast_fft_size(requested.max(64) as f64),
    }
}

/// A way to get from the pair's spectra to the centre's.
trait Estimator: Send {
    const WINDOW: Window;
    const HOPS_PER_WINDOW: usize;
    /// In hops.
    const LOOK_AHEAD: usize;

    /// Returns the centre's gains in left and right. It may keep the spectra, and leave others of
    /// their size.
    fn estimate(
        &mut self,
        settings: &CenterCut,
        pair: &mut [Vec<Complex>; 2],
        center: &mut [Complex],
    ) -> [f32; 2];

    fn reset(&mut self);
}

/// Runs an estimator on the STFT of the front pair.
struct Splitter<E> {
    estimator: E,
    pair: [usize; 2],
    bin_hz: f32,
    stft: Stft,
    lines: [DelayLine; 2],
    spectra: [Vec<Complex>; 2],
    center: Vec<Complex>,
    sum: OverlapAdd,
    center_hop: Vec<f32>,
    gains: [f32; 2],
}

impl<E: Estimator> Splitter<E> {
    fn new(estimator: E, format: Format, pair: [usize; 2], size: usize) -> Self {
        let hop = size / E::HOPS_PER_WINDOW;
        let stft = Stft::new(size, hop, E::WINDOW);
        Self {
            estimator,
            pair,
            bin_hz: format.rate as f32 / size as f32,
            lines: [DelayLine::new(size), DelayLine::new(size)],
            spectra: [stft.new_spectrum(), stft.new_spectrum()],
            center: stft.new_spectrum(),
            sum: OverlapAdd::new(&stft),
            center_hop: vec![0.0; hop],
            gains: [1.0; 2],
            stft,
        }
    }

    fn hop(&self) -> usize {
        self.center_hop.len()
    }
}

impl<E: Estimator> Processor<CenterCut> for Splitter<E> {
    fn process(&mut self, settings: &CenterCut, block: Block<'_>) {
        for ((line, spectrum), channel) in
            self.lines.iter_mut().zip(&mut self.spectra).zip(self.pair)
        {
            line.push(&block.input[channel]);
            self.stft.analyse(line.values(), spectrum);
        }
        let gains = self
            .estimator
            .estimate(settings, &mut self.spectra, &mut self.center);
        if settings.low_frequency > 0.0 {
            band_limit(
                &mut self.center,
                settings.low_frequency / self.bin_hz,
                f32::MAX,
            );
        }
        self.stft.synthesise(&self.center, &mut self.sum);
        self.sum.pop(&mut self.center_hop);
        for (side, channel) in self.pair.into_iter().enumerate() {
            math::ramp(
                &mut block.extract[channel],
                &self.center_hop,
                self.gains[side],
                gains[side],
            );
        }
        self.gains = gains;
    }

    fn latency(&self) -> usize {
        (E::HOPS_PER_WINDOW - 1 + E::LOOK_AHEAD) * self.hop()
    }

    fn reset(&mut self) {
        self.estimator.reset();
        for line in &mut self.lines {
            line.clear();
        }
        self.sum.clear();
        self.gains = [1.0; 2];
    }
}
