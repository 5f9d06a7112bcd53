//! Takes a stereo pair's spectra to an estimator of the centre, and its answer back to samples.

use super::settings::CenterCut;
use crate::processor::{Block, Format, Processor};
use crate::signal::stft::{Complex, OverlapAdd, Spectrum, Stft, Window, band_limit, fast_fft_size};
use crate::signal::{DelayLine, math};

/// A request of 0 gives about 90 ms.
pub fn window_size(format: Format, requested: usize) -> usize {
    match (requested, format.rate) {
        (0, 44_100) => 4096,
        (0, rate) => fast_fft_size(f64::from(rate) * 4096.0 / 48_000.0),
        _ => fast_fft_size(requested.max(64) as f64),
    }
}

/// A way to get from the pair's spectra to the centre's.
pub trait Estimator: Send {
    const WINDOW: Window;
    const HOPS_PER_WINDOW: usize;
    /// The estimate lags by this many hops.
    const LOOK_AHEAD: usize;

    /// Returns the latency with windows of `size` frames.
    fn latency(size: usize) -> usize {
        (Self::HOPS_PER_WINDOW + Self::LOOK_AHEAD) * (size / Self::HOPS_PER_WINDOW)
    }

    /// Returns the centre's gains in left and right. It may keep the spectra, and leave others of
    /// their size.
    fn estimate(
        &mut self,
        settings: &CenterCut,
        pair: &mut [Spectrum; 2],
        center: &mut [Complex],
    ) -> [f32; 2];

    fn reset(&mut self);
}

/// Runs an estimator on the STFT of the front pair.
pub struct Splitter<E> {
    pub estimator: E,
    pub pair: [usize; 2],
    pub bin_hz: f32,
    pub stft: Stft,
    pub lines: [DelayLine; 2],
    pub spectra: [Spectrum; 2],
    pub center: Spectrum,
    pub sum: OverlapAdd,
    pub center_hop: Vec<f32>,
    pub gains: [f32; 2],
}

impl<E: Estimator> Splitter<E> {
    /// Splits the channels of `pair`, with windows of `size` frames.
    pub fn new(estimator: E, format: Format, pair: [usize; 2], size: usize) -> Self {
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

    /// The frames that each call takes.
    pub fn hop(&self) -> usize {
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

    fn reset(&mut self) {
        self.estimator.reset();
        for line in &mut self.lines {
            line.clear();
        }
        self.sum.clear();
        self.gains = [1.0; 2];
    }
}
