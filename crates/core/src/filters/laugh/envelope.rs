//! The classic method: whatever stays loud for long enough is a laugh.
//!
//! After the Laugh Track Assassinator, Connexions module m15641.

use std::time::Duration;

use super::events::{Heard, LaughEvents};
use super::settings::LaughRemove;
use crate::processor::{Block, FixedHop, Format, Processor};
use crate::signal::{DelayLine, math};

const FILTER_SECONDS: f64 = 1000.0 / 44_100.0;
/// How far the ends of the sensitivity's range move both thresholds.
const SENSITIVITY_DB: f32 = 12.0;

/// Returns the hop, and how many of them the shortest laugh takes.
fn hops(format: Format, min_duration: Duration) -> (usize, usize) {
    let hop = format.frames_in(FILTER_SECONDS);
    (
        hop,
        format
            .frames_in(min_duration.as_secs_f64())
            .div_ceil(hop)
            .max(1),
    )
}

pub fn latency(format: Format, min_duration: Duration) -> usize {
    let (hop, needed_hops) = hops(format, min_duration);
    (needed_hops + 1) * hop
}

pub fn processor(format: Format, min_duration: Duration) -> impl Processor<LaughRemove> + use<> {
    let (hop, needed_hops) = hops(format, min_duration);
    let window = math::hamming(hop);
    let total = window.iter().sum::<f32>();
    let inner = Envelope {
        window: window.iter().map(|tap| tap / total).collect(),
        main_channels: (0..format.channels())
            .filter(|&channel| Some(channel) != format.layout.lfe())
            .collect(),
        lines: vec![DelayLine::new((needed_hops + 1) * hop); format.channels()],
        decisions: DelayLine::new(needed_hops + 1),
        needed_hops,
        loud_hops: 0,
        gain: 0.0,
        events: LaughEvents::new(format.rate, needed_hops * hop),
    };
    FixedHop::new(inner, hop, format.channels())
}

struct Envelope {
    window: Vec<f32>,
    main_channels: Vec<usize>,
    lines: Vec<DelayLine>,
    /// Marks the buffered hops that are part of a laugh.
    decisions: DelayLine<bool>,
    needed_hops: usize,
    /// 0 is the initial state, fewer than `needed_hops` a possible laugh, and the rest a laugh.
    loud_hops: usize,
    gain: f32,
    events: LaughEvents,
}

impl Processor<LaughRemove> for Envelope {
    fn process(&mut self, settings: &LaughRemove, mut block: Block<'_>) {
        let rectified = |&channel: &usize| {
            math::reduce(
                &block.input[channel],
                &self.window,
                |x, tap| x.abs() * tap,
                |a, b| a + b,
            )
        };
        let level = self.main_channels.iter().map(rectified).sum::<f32>()
            / self.main_channels.len().max(1) as f32;
        let boost = 10_f32.powf((2.0 * settings.sensitivity - 1.0) * SENSITIVITY_DB / 20.0);
        let threshold = if self.loud_hops == 0 {
            settings.rise_threshold
        } else {
            settings.fall_threshold
        };
        self.loud_hops = if level * boost > threshold {
            (self.loud_hops + 1).min(self.needed_hops)
        } else {
            0
        };
        self.decisions.push(&[false]);
        if self.loud_hops == self.needed_hops {
            self.decisions.values_mut()[1..].fill(true);
        }

        // The fades lie in the hops before and after the laugh.
        let laughing = self.decisions.values()[0];
        let next = self.decisions.values()[1];
        let gain = f32::from(laughing || next);
        for ((line, input), extract) in self
            .lines
            .iter_mut()
            .zip(block.input.iter())
            .zip(block.extract.iter_mut())
        {
            line.push(input);
            math::ramp(extract, line.values(), self.gain, gain);
        }
        self.gain = gain;
        self.events.push_hop(
            if laughing {
                Heard::Audience
            } else {
                Heard::NoAudience
            },
            &mut block,
        );
    }

    fn reset(&mut self) {
        for line in &mut self.lines {
            line.clear();
        }
        self.decisions.clear();
        self.loud_hops = 0;
        self.gain = 0.0;
        self.events.reset();
    }
}
