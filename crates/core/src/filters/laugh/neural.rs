//! The methods that a network drives.

use multiversion::multiversion;

use super::{Spans, Tuning, gate::Gate};
use crate::dsp::masking::{LAUGHTER, Masker, Shaping};
use crate::dsp::stft::{Complex, Overlap, apply_gains};
use crate::dsp::{Block, Format, Processor, hopped::Hopped, line::Line, math, speakers::Speakers};

/// The most that a duck's gain rises in a hop.
const DUCK_ATTACK: f32 = 0.5;
const MASK_EXPONENT: f32 = 1.5;
/// Shares of a frame's power. When the mask keeps little, that little is one laugher standing out, and goes too.
const NOBODY_SPEAKS: f32 = 0.3;
const SOMEBODY_SPEAKS: f32 = 0.8;

#[derive(Clone, Copy, PartialEq)]
pub enum Removal {
    /// Only the audience's share of each band.
    Separate,
    /// Everything, while the audience is heard.
    Duck,
}

pub fn learned(format: Format, removal: Removal) -> impl Processor<Tuning> + use<> {
    let masker = Masker::new(&LAUGHTER, format);
    let (hop, channels) = (masker.hop(), format.channels());
    let inner = Learned {
        removal,
        is_plain: [Speakers::MONO, Speakers::STEREO].contains(&format.speakers),
        downmix: (0..channels).map(|channel| format.speakers.mid_side_gains(channel)).collect(),
        lines: vec![Line::new(masker.delay() + hop); channels],
        sums: vec![Overlap::new(&masker.stft); channels],
        spectra: [masker.stft.new_spectrum(), masker.stft.new_spectrum()],
        shares: vec![0.0; masker.stft.bins()],
        gate: Gate::default(),
        opening: 0.0,
        spans: Spans::starting_at(-(masker.delay() as i64)),
        masker,
    };
    Hopped::new(inner, hop, channels)
}

struct Learned {
    removal: Removal,
    /// Whether the input is mono or stereo, so that mid and side hold all of it.
    is_plain: bool,
    masker: Masker,
    downmix: Vec<[f32; 2]>,
    /// Each starts with the decided frame.
    lines: Vec<Line>,
    sums: Vec<Overlap>,
    spectra: [Vec<Complex>; 2],
    shares: Vec<f32>,
    gate: Gate,
    opening: f32,
    spans: Spans,
}

impl Learned {
    fn add_masked_frame(&mut self, opening: f32) {
        let kept = ((self.masker.kept_share() - NOBODY_SPEAKS) / (SOMEBODY_SPEAKS - NOBODY_SPEAKS)).clamp(0.0, 1.0);
        self.masker.removed_shares(0, Shaping { exponent: MASK_EXPONENT, kept, removed: opening }, &mut self.shares);
        let [whole, masked] = &mut self.spectra;
        // The LFE channel, which the network does not hear, carries no laughter.
        let channels = self.lines.iter().zip(&mut self.sums).zip(&self.downmix);
        for ((line, sum), gains) in channels.filter(|(_, gains)| gains[0] != 0.0) {
            if self.is_plain {
                unmix(masked, self.masker.spectra(), gains[1], &self.shares);
            } else {
                self.masker.stft.analyse(line.values(), whole);
                apply_gains(masked, whole, &self.shares);
            }
            self.masker.stft.synthesise(masked, sum);
        }
    }
}

/// A channel's masked spectrum, from those of mid and side. That spares it a transform.
#[multiversion(targets = "simd")]
fn unmix(out: &mut [Complex], spectra: &[Vec<Complex>; 2], side_gain: f32, shares: &[f32]) {
    for (((out, mid), side), share) in out.iter_mut().zip(&spectra[0]).zip(&spectra[1]).zip(shares) {
        *out = (mid + side * side_gain) * (0.5 * share);
    }
}

impl Processor<Tuning> for Learned {
    fn process(&mut self, tuning: &Tuning, mut block: Block<'_>) {
        self.lines.iter_mut().zip(block.input.iter()).for_each(|(line, input)| line.push(input));
        let mut opening = 0.0;
        if self.masker.listen(block.input.iter().zip(self.downmix.iter().copied())) {
            let detections = &self.masker.decision().detections;
            let probability = if tuning.remove_applause { detections[0].max(detections[1]) } else { detections[0] };
            opening = self.gate.step(probability, tuning.sensitivity);
        }
        match self.removal {
            Removal::Separate => {
                if opening > 0.0 {
                    self.add_masked_frame(opening);
                }
                self.sums.iter_mut().zip(block.extract.iter_mut()).for_each(|(sum, extract)| sum.pop(extract));
            }
            Removal::Duck => {
                opening = opening.min(self.opening + DUCK_ATTACK);
                for (line, extract) in self.lines.iter().zip(block.extract.iter_mut()) {
                    math::ramp(extract, line.values(), self.opening, opening);
                }
            }
        }
        self.spans.note(opening > 0.0 || self.opening > 0.0, &mut block);
        self.opening = opening;
    }

    fn delay(&self) -> usize {
        self.masker.delay()
    }

    fn reset(&mut self) {
        self.masker.reset();
        self.lines.iter_mut().for_each(Line::clear);
        self.sums.iter_mut().for_each(Overlap::clear);
        (self.gate, self.opening) = (Gate::default(), 0.0);
        self.spans = Spans::starting_at(-(self.delay() as i64));
    }
}
