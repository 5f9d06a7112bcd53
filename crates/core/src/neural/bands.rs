//! Between the bins of a spectrum and the bands of a network, at any sample rate. Twin of
//! training/masking/bands.py.

use crate::setting::{Field, Value};
use crate::signal::math;
use crate::signal::stft::fast_fft_size;

/// Less look-ahead costs some quality, and suits hosts that cannot delay the picture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Latency {
    Normal,
    Low,
}

impl Latency {
    /// Returns the most latency that an element may have, in seconds.
    pub const fn max_latency(self) -> f64 {
        match self {
            Self::Normal => 0.25,
            Self::Low => 0.09,
        }
    }
}

impl Field for Latency {
    fn from_value(is_low: Value) -> Self {
        if is_low.number() == 0.0 {
            Self::Normal
        } else {
            Self::Low
        }
    }
}

/// The hops and the bands that a network was trained for.
pub struct Resolution {
    /// Frames are two hops long.
    pub hop_seconds: f64,
    /// At most this many seconds pass from the first sample of a frame to its decision.
    pub max_latency: f64,
    /// The network sees this many hops beyond the decided frame.
    pub look_ahead: usize,
    pub bands: usize,
    /// Bands are evenly spaced well below this frequency, and logarithmically above it.
    pub knee_hz: f64,
    pub top_hz: f64,
}

impl Resolution {
    /// Returns the frames by which a mask lags its input: a hop to fill, a hop of overlap, and the
    /// look-ahead.
    pub fn latency(&self, rate: u32) -> usize {
        (self.look_ahead + 2) * self.hop(rate)
    }

    /// Returns a hop, in frames, that transforms quickly and is near the one that the network
    /// learnt with.
    pub fn hop(&self, rate: u32) -> usize {
        let longest = self.max_latency * f64::from(rate) / (self.look_ahead + 2) as f64;
        let wanted = self.hop_seconds * f64::from(rate);
        let mut hops = [1.0, 0.93, 0.86]
            .into_iter()
            .map(|share| fast_fft_size(2.0 * share * wanted) / 2);
        hops.find(|&hop| hop as f64 <= longest)
            .expect("fast sizes lie closer than that")
    }

    /// Where a frequency lies, in bands.
    pub fn position_of(&self, hertz: f64) -> f64 {
        let scale = self.bands as f64 / (self.top_hz / self.knee_hz).ln_1p();
        ((hertz / self.knee_hz).ln_1p() * scale - 1.0).max(0.0)
    }
}

/// Triangular bands: each bin below the top is shared between the two nearest.
pub struct Bands(Vec<Place>);

struct Place {
    band: u32,
    towards_next: f32,
}

impl Bands {
    /// Shares the bins at this rate among the bands.
    pub fn new(resolution: &Resolution, rate: u32) -> Self {
        let hop = resolution.hop(rate);
        let frequencies = (0..=hop).map(|bin| bin as f64 * f64::from(rate) / (2 * hop) as f64);
        let positions = frequencies
            .take_while(|&hertz| hertz < resolution.top_hz)
            .map(|hertz| resolution.position_of(hertz));
        Self(
            positions
                .map(|position| Place {
                    band: position as u32,
                    towards_next: position.fract() as f32,
                })
                .collect(),
        )
    }

    /// The number of bins below the top.
    pub fn bins(&self) -> usize {
        self.0.len()
    }

    /// Sums several quantities at once.
    pub fn gather<const N: usize>(&self, bins: &[[f32; N]], bands: &mut [[f32; N]]) {
        bands.fill([0.0; N]);
        // The two bands that the bins are reaching stay in registers.
        let mut band = 0;
        let mut lower = [0.0; N];
        let mut upper = [0.0; N];
        for (place, bin) in self.0.iter().zip(bins) {
            while band < place.band as usize {
                bands[band] = lower;
                lower = upper;
                upper = [0.0; N];
                band += 1;
            }
            for i in 0..N {
                let share = place.towards_next * bin[i];
                lower[i] += bin[i] - share;
                upper[i] += share;
            }
        }
        bands[band] = lower;
        bands[band + 1] = upper;
    }

    /// Bins above the top follow the highest bands.
    pub fn spread<const BANDS: usize>(&self, bands: &[f32; BANDS], bins: &mut [f32]) {
        const HIGHEST_BANDS: usize = 8;
        let (below, above) = bins.split_at_mut(self.0.len());
        for (bin, place) in below.iter_mut().zip(&self.0) {
            // The remainder changes nothing, and spares the checks of the bounds.
            let band = place.band as usize;
            let (lower, upper) = (bands[band % BANDS], bands[(band + 1) % BANDS]);
            *bin = lower + place.towards_next * (upper - lower);
        }
        above.fill(bands[BANDS - HIGHEST_BANDS..].iter().sum::<f32>() / HIGHEST_BANDS as f32);
    }
}

/// Half of how far each band lies above the mean of the nine around it. Harmonics have much
/// contrast.
#[inline(always)]
pub fn contrast<const BANDS: usize>(log_powers: &[f32; BANDS], contrast: &mut [f32; BANDS]) {
    const REACH: usize = 4;
    let mut padded = [[0.0; BANDS]; 2];
    let padded = &mut padded.as_flattened_mut()[..BANDS + 2 * REACH];
    padded[REACH..][..BANDS].copy_from_slice(log_powers);
    for (band, (contrast, near)) in contrast
        .iter_mut()
        .zip(padded.array_windows::<{ 2 * REACH + 1 }>())
        .enumerate()
    {
        let below = band as i32 as f32;
        let above = (BANDS - 1 - band) as i32 as f32;
        let count = math::min(below, REACH as f32) + 1.0 + math::min(above, REACH as f32);
        *contrast = 0.5 * (near[REACH] - near.iter().sum::<f32>() / count);
    }
}

#[cfg(test)]
mod tests {
    use super::Latency;
    use crate::neural::{laughter, voice};

    #[test]
    fn every_rate_has_a_hop_near_the_trained_one() {
        for rate in (4_000..8_000)
            .step_by(13)
            .chain((8_000..=768_000).step_by(1_487))
        {
            let laughter = [Latency::Normal, Latency::Low].map(laughter::resolution);
            let voices = [Latency::Normal, Latency::Low]
                .map(|latency| voice::Voice::Dialogue(latency).resolution(0.02));
            for resolution in laughter.iter().chain(&voices) {
                let seconds = resolution.hop(rate) as f64 / f64::from(rate);
                assert!(
                    (seconds / resolution.hop_seconds - 1.0).abs() < 0.12,
                    "{rate} Hz"
                );
            }
        }
    }
}
