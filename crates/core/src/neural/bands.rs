//! Between the bins of a spectrum and the bands of a network, at any sample rate.

use super::Model;
use crate::signal::stft::Complex;

pub struct Bands {
    /// For each bin below the top: the band under it, and how far the bin lies towards the next.
    places: Vec<(usize, f32)>,
}

impl Bands {
    pub fn new(model: &Model, bin_hz: f64, bins: usize) -> Self {
        let scale = model.bands as f64 / (model.top_hz / model.knee_hz).ln_1p();
        let frequencies = (0..bins).map(|bin| bin as f64 * bin_hz).take_while(|&hertz| hertz < model.top_hz);
        let places = frequencies.map(|hertz| ((hertz / model.knee_hz).ln_1p() * scale - 1.0).max(0.0));
        Self { places: places.map(|place| (place as usize, place.fract() as f32)).collect() }
    }

    pub fn gather(&self, spectrum: &[Complex], powers: &mut [f32]) {
        powers.fill(0.0);
        for (&(band, towards_next), bin) in self.places.iter().zip(spectrum) {
            let power = bin.norm_sqr();
            powers[band] += power - towards_next * power;
            powers[band + 1] += towards_next * power;
        }
    }

    /// Bins above the top follow the highest bands.
    pub fn spread(&self, values: &[f32], bins: &mut [f32]) {
        const HIGHEST_BANDS: usize = 8;
        let (below, above) = bins.split_at_mut(self.places.len());
        for (bin, &(band, towards_next)) in below.iter_mut().zip(&self.places) {
            *bin = values[band] + towards_next * (values[band + 1] - values[band]);
        }
        above.fill(values[values.len() - HIGHEST_BANDS..].iter().sum::<f32>() / HIGHEST_BANDS as f32);
    }
}
