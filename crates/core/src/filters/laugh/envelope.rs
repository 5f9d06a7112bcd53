//! The classic method: whatever stays loud for long enough is a laugh.
//!
//! After the Laugh Track Assassinator, Connexions module m15641.

use super::{Spans, Tuning};
use crate::dsp::{Block, Format, Processor, hopped::Hopped, line::Line, math};

const FILTER_SECONDS: f64 = 1000.0 / 44_100.0;
/// How far the ends of the sensitivity's range move both thresholds.
const SENSITIVITY_DB: f32 = 12.0;

pub fn envelope(format: Format, min_duration: f64) -> impl Processor<Tuning> + use<> {
    let hop = format.frames_in(FILTER_SECONDS);
    let needed_hops = format.frames_in(min_duration).div_ceil(hop).max(1);
    let window = math::hamming(hop);
    let total = window.iter().sum::<f32>();
    let inner = Envelope {
        window: window.iter().map(|tap| tap / total).collect(),
        heard: (0..format.channels()).filter(|&channel| Some(channel) != format.speakers.lfe()).collect(),
        lines: vec![Line::new((needed_hops + 1) * hop); format.channels()],
        verdicts: Line::new(needed_hops + 1),
        needed_hops,
        loud_hops: 0,
        gain: 0.0,
        spans: Spans::starting_at(-((needed_hops * hop) as i64)),
    };
    Hopped::new(inner, hop, format.channels())
}

struct Envelope {
    window: Vec<f32>,
    heard: Vec<usize>,
    lines: Vec<Line>,
    /// Whether each held hop is part of a laugh.
    verdicts: Line<bool>,
    needed_hops: usize,
    /// 0 is the initial state, fewer than `needed_hops` a possible laugh, and the rest a laugh.
    loud_hops: usize,
    gain: f32,
    spans: Spans,
}

impl Processor<Tuning> for Envelope {
    fn process(&mut self, tuning: &Tuning, mut block: Block<'_>) {
        let rectified =
            |&channel: &usize| math::reduce(&block.input[channel], &self.window, |x, tap| x.abs() * tap, |a, b| a + b);
        let level = self.heard.iter().map(rectified).sum::<f32>() / self.heard.len().max(1) as f32;
        let boost = 10_f32.powf((2.0 * tuning.sensitivity - 1.0) * SENSITIVITY_DB / 20.0);
        let threshold = if self.loud_hops == 0 { tuning.rise_threshold } else { tuning.fall_threshold };
        self.loud_hops = if level * boost > threshold { (self.loud_hops + 1).min(self.needed_hops) } else { 0 };
        self.verdicts.push(&[false]);
        if self.loud_hops == self.needed_hops {
            self.verdicts.values_mut()[1..].fill(true);
        }

        // The fades lie in the hops before and after the laugh.
        let (laughing, next) = (self.verdicts.values()[0], self.verdicts.values()[1]);
        let gain = f32::from(laughing || next);
        for ((line, input), extract) in self.lines.iter_mut().zip(block.input.iter()).zip(block.extract.iter_mut()) {
            line.push(input);
            math::ramp(extract, line.values(), self.gain, gain);
        }
        self.gain = gain;
        self.spans.note(laughing, &mut block);
    }

    fn delay(&self) -> usize {
        self.needed_hops * self.window.len()
    }

    fn reset(&mut self) {
        self.lines.iter_mut().for_each(Line::clear);
        self.verdicts.clear();
        (self.loud_hops, self.gain) = (0, 0.0);
        self.spans = Spans::starting_at(-(self.delay() as i64));
    }
}
