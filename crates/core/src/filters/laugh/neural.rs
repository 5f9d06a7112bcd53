//! The methods that a network drives.

use multiversion::multiversion;

use super::{LaughRemove, events::LaughEvents, gate::Gate};
use crate::channel_layout::MidSide;
use crate::engine::{Block, FixedHop, Processor};
use crate::neural::mask::{LAUGHTER, MaskEstimator, Shaping};
use crate::signal::stft::{Complex, OverlapAdd, apply_gains};
use crate::signal::{DelayLine, math};
use crate::{ChannelLayout, Format};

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

pub fn processor(format: Format, removal: Removal) -> impl Processor<LaughRemove> + use<> {
    let estimator = MaskEstimator::new(&LAUGHTER, format);
    let (hop, channels) = (estimator.hop(), format.channels());
    let inner = Neural {
        removal,
        is_plain: [ChannelLayout::MONO, ChannelLayout::STEREO].contains(&format.layout),
        downmix: (0..channels).map(|channel| format.layout.mid_side_gains(channel)).collect(),
        lines: vec![DelayLine::new(estimator.latency() + hop); channels],
        sums: vec![OverlapAdd::new(&estimator.stft); channels],
        spectra: [estimator.stft.new_spectrum(), estimator.stft.new_spectrum()],
        shares: vec![0.0; estimator.stft.bins()],
        gate: Gate::default(),
        gate_gain: 0.0,
        events: LaughEvents::new(estimator.latency()),
        estimator,
    };
    FixedHop::new(inner, hop, channels)
}

struct Neural {
    removal: Removal,
    /// Whether the input is mono or stereo, so that mid and side hold all of it.
    is_plain: bool,
    estimator: MaskEstimator,
    downmix: Vec<MidSide<f32>>,
    /// Each starts with the decided frame.
    lines: Vec<DelayLine>,
    sums: Vec<OverlapAdd>,
    spectra: [Vec<Complex>; 2],
    shares: Vec<f32>,
    gate: Gate,
    gate_gain: f32,
    events: LaughEvents,
}

impl Neural {
    fn add_masked_frame(&mut self, gate_gain: f32) {
        let kept = ((self.estimator.kept_share() - NOBODY_SPEAKS) / (SOMEBODY_SPEAKS - NOBODY_SPEAKS)).clamp(0.0, 1.0);
        self.estimator.removed_shares(
            0,
            Shaping { exponent: MASK_EXPONENT, kept, removed: gate_gain },
            &mut self.shares,
        );
        let [whole, masked] = &mut self.spectra;
        // The LFE channel, which the network does not hear, carries no laughter.
        let channels = self.lines.iter().zip(&mut self.sums).zip(&self.downmix);
        for ((line, sum), gains) in channels.filter(|(_, gains)| gains.mid != 0.0) {
            if self.is_plain {
                unmix(masked, self.estimator.spectra(), gains.side, &self.shares);
            } else {
                self.estimator.stft.analyse(line.values(), whole);
                apply_gains(masked, whole, &self.shares);
            }
            self.estimator.stft.synthesise(masked, sum);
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

impl Processor<LaughRemove> for Neural {
    fn process(&mut self, settings: &LaughRemove, mut block: Block<'_>) {
        self.lines.iter_mut().zip(block.input.iter()).for_each(|(line, input)| line.push(input));
        let mut gate_gain = 0.0;
        if self.estimator.listen(block.input.iter().zip(self.downmix.iter().copied())) {
            let detections = &self.estimator.decision().detections;
            let probability = if settings.remove_applause { detections[0].max(detections[1]) } else { detections[0] };
            gate_gain = self.gate.step(probability, settings.sensitivity);
        }
        match self.removal {
            Removal::Separate => {
                if gate_gain > 0.0 {
                    self.add_masked_frame(gate_gain);
                }
                self.sums.iter_mut().zip(block.extract.iter_mut()).for_each(|(sum, extract)| sum.pop(extract));
            }
            Removal::Duck => {
                gate_gain = gate_gain.min(self.gate_gain + DUCK_ATTACK);
                for (line, extract) in self.lines.iter().zip(block.extract.iter_mut()) {
                    math::ramp(extract, line.values(), self.gate_gain, gate_gain);
                }
            }
        }
        self.events.push_hop(gate_gain > 0.0 || self.gate_gain > 0.0, &mut block);
        self.gate_gain = gate_gain;
    }

    fn latency(&self) -> usize {
        self.estimator.latency()
    }

    fn reset(&mut self) {
        self.estimator.reset();
        self.lines.iter_mut().for_each(DelayLine::clear);
        self.sums.iter_mut().for_each(OverlapAdd::clear);
        (self.gate, self.gate_gain) = (Gate::default(), 0.0);
        self.events = LaughEvents::new(self.latency());
    }
}
