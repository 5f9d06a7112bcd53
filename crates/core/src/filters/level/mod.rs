//! dialoguelevel: keeps speech at one loudness, and the rest under it. The extract is the input
//! less the output.
//!
//! The dialogue network splits the speech from the rest. The `meter` measures both, `gains` gives
//! each one gain for all channels, and the `limiter` catches the peaks of their sum.

mod gains;
mod limiter;
mod meter;
mod settings;

use std::ops::Range;

use multiversion::multiversion;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::filters::voice;
use crate::neural::voice::Voice;
use crate::processor::{Block, Format, MAX_BLOCK, Mix, Processor};
use crate::signal::{DelayLine, Planes, math};
use gains::{Gains, Leveller};
use limiter::Limiter;
use meter::Meter;
pub use settings::DialogueLevel;
use settings::Place;

const LIMITER_SECONDS: f64 = 0.003;

impl DialogueLevel {
    /// Returns the network's latency and the limiter's, which gets what the network has left over.
    fn latencies(&self, input: Format) -> [usize; 2] {
        let network = voice::latency(input, Voice::Dialogue(self.latency));
        let most = (self.latency.max_latency() * f64::from(input.rate)) as usize;
        [
            network,
            input
                .frames_in(LIMITER_SECONDS)
                .min(most.saturating_sub(network)),
        ]
    }
}

impl Filter for DialogueLevel {
    const NAME: &'static str = "dialoguelevel";
    const TITLE: &'static str = "Dialogue leveller";
    const TRACK_TITLE: &'static str = "Night mode";
    const DESCRIPTION: &'static str = "Keeps speech at one loudness, and music and action under it";
    const BYPASS: Option<usize> = Some(Place::bypass as usize);
    // A fade would let the input's peaks through.
    const FADES_AT_ENDS: bool = false;

    fn speech_loudness(&self) -> Option<f32> {
        (!self.bypass).then_some(self.target)
    }

    fn latency(&self, input: Format) -> usize {
        self.latencies(input).iter().sum()
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        let [latency, look_ahead] = self.latencies(input);
        let (channels, step) = (input.channels(), input.frames_in(gains::STEP.into()));
        Ok(Some(Box::new(Levelling {
            network: voice::processor(input, Voice::Dialogue(self.latency)),
            latency,
            look_ahead,
            step,
            speech: Planes::new(channels, MAX_BLOCK),
            inputs: vec![DelayLine::new(latency + look_ahead + MAX_BLOCK); channels],
            outputs: vec![DelayLine::new(look_ahead + MAX_BLOCK); channels],
            meter: Meter::new(input, latency, step),
            leveller: Leveller::default(),
            ramp: None,
            frames_in_step: 0,
            frozen_steps: 0,
            limiter: Limiter::new(input, look_ahead),
        })))
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        Mix::per_channel(input.count(), 1.0, if self.bypass { 0.0 } else { -1.0 })
    }
}

struct Levelling {
    network: Box<dyn Processor<DialogueLevel>>,
    /// The network's latency, the limiter's, and the length of a step all count in frames.
    latency: usize,
    look_ahead: usize,
    step: usize,
    speech: Planes,
    inputs: Vec<DelayLine>,
    /// The levelled audio waits here for the limiter.
    outputs: Vec<DelayLine>,
    meter: Meter,
    leveller: Leveller,
    /// The gains at the start and at the end of the current step.
    ramp: Option<[Gains; 2]>,
    frames_in_step: usize,
    /// The gains stand still for this many steps, while a new track comes through the network.
    frozen_steps: usize,
    limiter: Limiter,
}

impl Levelling {
    /// Works on a part of a block that lies within one step.
    fn level(
        &mut self,
        ramp: [Gains; 2],
        part: Range<usize>,
        input: &Planes,
        extract: &mut Planes,
    ) {
        let count = part.len();
        let in_step = self.frames_in_step..self.frames_in_step + count;
        let mut peaks = [0.0; MAX_BLOCK];
        for (channel, (line, output)) in self.inputs.iter_mut().zip(&mut self.outputs).enumerate() {
            let (newest, speech) = (
                &input[channel][part.clone()],
                &self.speech[channel][part.clone()],
            );
            line.push(newest);
            let whole = &line.latest(self.latency + count)[..count];
            self.meter
                .push(channel, in_step.clone(), newest, speech, whole);
            remix(
                output.advance(count),
                &mut peaks,
                [whole, speech],
                ramp,
                in_step.start,
                self.step,
            );
        }
        let gains = self.limiter.gains(&peaks[..count]);
        for ((line, output), extract) in self
            .inputs
            .iter()
            .zip(&self.outputs)
            .zip(extract.iter_mut())
        {
            let whole = line.latest(self.latency + self.look_ahead + count);
            take_off(
                &mut extract[part.clone()],
                whole,
                output.latest(self.look_ahead + count),
                gains,
            );
        }
    }
}

impl Processor<DialogueLevel> for Levelling {
    fn process(&mut self, settings: &DialogueLevel, block: Block<'_>) {
        let Block {
            input,
            extract,
            end,
            events,
            abort,
        } = block;
        self.speech.set_frames(input.frames());
        self.network.as_mut().process(
            settings,
            Block {
                input,
                extract: &mut self.speech,
                end,
                events,
                abort,
            },
        );
        let mut done = 0;
        while done < input.frames() {
            let count = (self.step - self.frames_in_step).min(input.frames() - done);
            let ramp = *self
                .ramp
                .get_or_insert_with(|| [self.leveller.step(Default::default(), settings); 2]);
            self.level(ramp, done..done + count, input, extract);
            done += count;
            self.frames_in_step = (self.frames_in_step + count) % self.step;
            if self.frames_in_step == 0 {
                let powers = self.meter.end_step();
                let next = match self.frozen_steps {
                    0 => self.leveller.step(powers, settings),
                    _ => ramp[1],
                };
                self.frozen_steps = self.frozen_steps.saturating_sub(1);
                self.ramp = Some([ramp[1], next]);
            }
        }
    }

    fn reset(&mut self) {
        self.next_track();
        self.leveller = Leveller::default();
        self.ramp = None;
        self.frozen_steps = 0;
    }

    /// The gains go on, or they would step where two tracks join.
    fn next_track(&mut self) {
        self.network.reset();
        self.inputs
            .iter_mut()
            .chain(&mut self.outputs)
            .for_each(DelayLine::clear);
        self.meter.clear();
        self.ramp = self.ramp.map(|[_, last]| [last; 2]);
        self.frozen_steps = self.latency.div_ceil(self.step);
        self.frames_in_step = 0;
        self.limiter.clear();
    }
}

/// Gives the speech and the rest their gains, from frame `first` of a ramp that is `length` long.
/// It raises the `peaks` to the output's.
#[multiversion(targets = "simd")]
fn remix(
    output: &mut [f32],
    peaks: &mut [f32],
    [whole, speech]: [&[f32]; 2],
    [from, to]: [Gains; 2],
    first: usize,
    length: usize,
) {
    let frames = output.iter_mut().zip(peaks).zip(whole.iter().zip(speech));
    for (frame, ((output, peak), (whole, speech))) in frames.enumerate() {
        let share = (first + frame + 1) as i32 as f32 * (1.0 / length as f32);
        *output = speech * (from.speech + share * (to.speech - from.speech))
            + (whole - speech) * (from.rest + share * (to.rest - from.rest));
        *peak = math::max(*peak, output.abs());
    }
}

#[multiversion(targets = "simd")]
fn take_off(extract: &mut [f32], input: &[f32], output: &[f32], gains: &[f32]) {
    for (((extract, input), output), gain) in extract.iter_mut().zip(input).zip(output).zip(gains) {
        *extract = input - output * gain;
    }
}
