//! At high rates, the earlier passes repair each polyphase component alone. Whatever the components
//! disagree on comes out as images of the repair, above the audible band, where the record itself
//! may hold nothing.

use crate::signal::stft::{Complex, Spectrum, Stft};

/// Flattens the spectrum, so that the bass does not leak into the treble of so short a frame.
pub const EMPHASIS: f32 = 0.9;

const BINS_IN_A_BAND: usize = 8;

pub struct Images {
    /// Half of a component's rate.
    first_bin: usize,
    emphasised: Vec<f32>,
    pub spectrum: Spectrum,
}

impl Images {
    pub fn new(stft: &Stft, phases: usize) -> Self {
        Self {
            first_bin: stft.size() / 2 / phases,
            emphasised: vec![0.0; stft.size()],
            spectrum: stft.new_spectrum(),
        }
    }

    /// Finds the part of a frame's `damage` that was never in the input. `repaired` is what was
    /// left without it.
    pub fn find(&mut self, stft: &mut Stft, damage: &[f32], repaired: &[Complex]) {
        for (emphasised, [before, now]) in
            self.emphasised[1..].iter_mut().zip(damage.array_windows())
        {
            *emphasised = now - EMPHASIS * before;
        }
        stft.analyse(&self.emphasised, &mut self.spectrum);

        let (audible, above) = self.spectrum.split_at_mut(self.first_bin);
        audible.fill(Complex::ZERO);
        let repaired_bands = repaired[self.first_bin..].chunks(BINS_IN_A_BAND);
        for (damage, repaired) in above.chunks_mut(BINS_IN_A_BAND).zip(repaired_bands) {
            // So much of the damage, put back, leaves the least power in the band.
            let shared: f32 = damage
                .iter()
                .zip(repaired)
                .map(|(d, r)| (d * r.conj()).re)
                .sum();
            let power: f32 = damage.iter().map(Complex::norm_sqr).sum();
            let share = (-shared / (power + 1e-30)).clamp(0.0, 1.0);
            for bin in damage {
                *bin *= share;
            }
        }
    }
}
