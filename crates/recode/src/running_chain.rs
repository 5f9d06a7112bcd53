//! A chain of filters at work on one track. They work in floats, so that only the last step rounds
//! or limits.

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::Result;
use stagehand_core::{Engine, EventKind, Input, Noise, SampleFormat, duration_of};

use crate::chain::{Chain, Link};
use crate::key_shift::KeyShift;
use crate::limiter::Limiter;
use crate::multiplex::MultiplexDetector;
use av::{Depth, Encoder, PcmFormat};

const FULL_SCALE_16: f64 = (1 << 15) as f64;
const FULL_SCALE_32: f64 = (1_u32 << 31) as f64;

/// A laugh, a click or a pause. Its times are nanoseconds from the first frame that was pushed.
pub struct Finding {
    pub link: Link,
    /// This is true if it is a part of a laugh in which nothing else happens.
    pub is_pause: bool,
    pub start: u64,
    pub duration: u64,
}

impl Finding {
    /// "laugh" or "click".
    pub fn name(&self) -> &'static str {
        self.link.settings.filter().event_name.unwrap_or_default()
    }

    /// Returns what gst-launch would print for the element's message, if it began at this many
    /// nanoseconds.
    pub fn message(&self, time: u64) -> String {
        let element = self.link.settings.filter().name;
        let times = ["timestamp", "stream-time", "running-time"]
            .map(|field| format!("{field}=(guint64){time}"));
        format!(
            "{element}, {}, duration=(guint64){};",
            times.join(", "),
            self.duration
        )
    }
}

struct Stage {
    link: Link,
    engine: Engine,
    multiplex: Option<MultiplexDetector>,
}

/// Takes interleaved audio in pieces of any length, and gives it back filtered and in time.
pub struct RunningChain {
    stages: Vec<Stage>,
    key_shift: Option<KeyShift>,
    limiter: Limiter,
    /// This is true if samples that came in over full scale may stay so.
    keeps_overs: bool,
    input_channels: usize,
    pub output: PcmFormat,
    /// Why a filter cannot do its job on this audio.
    pub warnings: Vec<&'static str>,
    /// Findings collect here until the caller empties the list.
    pub findings: Vec<Finding>,
}

impl RunningChain {
    /// Fails for more channels than the filters take.
    pub fn new(chain: &Chain, input: PcmFormat) -> Result<Self> {
        let floats = match input.depth {
            Depth::U8 | Depth::S16 | Depth::F32 => SampleFormat::F32,
            Depth::S32 | Depth::F64 => SampleFormat::F64,
        };
        let mut stages = Vec::new();
        let mut warnings = Vec::new();
        let mut pcm = input;
        for link in &chain.links {
            let format = pcm.core_format();
            let link = link.for_input(format.layout);
            let layout = link.settings.preferred_output(format.layout);
            let mut engine = Engine::new(link.settings, format, floats, layout)?;
            engine.abort.stop = Arc::clone(&chain.stop);
            let multiplex = MultiplexDetector::new(link.settings, format);
            stages.push(Stage {
                link,
                engine,
                multiplex,
            });
            warnings.extend(link.settings.warning(format));
            pcm = pcm.with_core_layout(layout);
        }
        let limiter = Limiter::new(pcm.rate, pcm.channels);
        let key_shift = (chain.semitones != 0.0)
            .then(|| KeyShift::new(pcm.rate, pcm.channels, chain.semitones));
        Ok(Self {
            stages,
            key_shift,
            limiter,
            keeps_overs: false,
            input_channels: input.channels,
            output: pcm,
            warnings,
            findings: Vec::new(),
        })
    }

    /// Limits the peaks to what this encoder can hold. Call it before the first audio.
    pub fn limit_for(&mut self, encoder: &Encoder) {
        let stays_float = self.output.depth.min(encoder.pcm().depth) >= Depth::F32;
        if stays_float && encoder.codec().is_lossless() {
            return;
        }
        self.keeps_overs = stays_float;
        self.limiter.set_ceiling(match self.output.depth {
            Depth::U8 | Depth::S16 => 1.0 - FULL_SCALE_16.recip(),
            Depth::S32 => 1.0 - FULL_SCALE_32.recip(),
            Depth::F32 | Depth::F64 => 1.0,
        });
    }

    /// Returns the most decibels by which a peak has been lowered, if any has.
    pub fn limiting(&self) -> Option<f64> {
        (self.limiter.lowest_gain < 1.0).then(|| -20.0 * self.limiter.lowest_gain.log10())
    }

    /// Returns the frames by which the output lags the input.
    pub fn latency(&self) -> usize {
        let in_filters: usize = self.stages.iter().map(|stage| stage.engine.latency()).sum();
        in_filters + self.key_shift.as_ref().map_or(0, KeyShift::latency) + self.limiter.latency()
    }

    /// Gives what is ready, as [`Self::output`].
    pub fn push(&mut self, input: Input<'_>) -> Vec<u8> {
        if self.keeps_overs {
            self.announce_peaks(input);
        }
        match input {
            Input::Audio(bytes) => self.run_from(0, Input::Audio(&self.as_floats(bytes))),
            _ => self.run_from(0, input),
        }
    }

    /// Fails if a filter has been stopped or has failed, so that its output is not filtered.
    pub fn check(&self) -> Result<()> {
        let failure = self
            .stages
            .iter()
            .find_map(|stage| stage.engine.abort.failure.clone());
        failure.map_or(Ok(()), |failure| Err(failure.into()))
    }

    /// Returns how many seconds of a file it should hear first. That may shrink as it hears them.
    pub fn opening_seconds(&self) -> f64 {
        self.stages
            .iter()
            .map(Stage::opening_seconds)
            .fold(0.0, f64::max)
    }

    /// Lets the filters hear some of a file's opening. Call [`Self::rewind`] after the last of it.
    pub fn hear(&mut self, bytes: &[u8]) {
        let mut bytes = self.as_floats(bytes).into_owned();
        for stage in &mut self.stages {
            if let Some(multiplex) = &mut stage.multiplex {
                let samples: Vec<_> = match stage.engine.sample_format() {
                    SampleFormat::F32 => each(&bytes, f32::from_ne_bytes).collect(),
                    _ => each(&bytes, f64::from_ne_bytes).map(|x| x as f32).collect(),
                };
                multiplex.hear(&samples);
            } else if stage.link.settings.is_live() {
                bytes = stage.run(Input::Audio(&bytes), &mut Vec::new());
            }
        }
    }

    /// Goes back to the first frame, with what the filters have learnt.
    pub fn rewind(&mut self) -> Result<()> {
        for Stage {
            link,
            engine,
            multiplex,
        } in &mut self.stages
        {
            engine.rewind();
            if let Some(settings) = multiplex.take().and_then(|multiplex| multiplex.verdict()) {
                *link = Link::from(settings);
                *engine = Engine::new(
                    settings,
                    engine.format(),
                    engine.sample_format(),
                    engine.output_layout(),
                )?;
                self.warnings.extend(settings.warning(engine.format()));
            }
        }
        Ok(())
    }

    /// Returns what the chain now knows of the noise, if it measures that.
    pub fn noise(&self) -> Option<Noise> {
        self.stages.iter().find_map(|stage| stage.engine.noise())
    }

    fn as_floats<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        match self.output.depth {
            Depth::U8 | Depth::S16 => {
                let samples =
                    each(bytes, i16::from_ne_bytes).map(|x| f32::from(x) / FULL_SCALE_16 as f32);
                joined(samples.map(f32::to_ne_bytes)).into()
            }
            Depth::S32 => {
                let samples = each(bytes, i32::from_ne_bytes).map(|x| f64::from(x) / FULL_SCALE_32);
                joined(samples.map(f64::to_ne_bytes)).into()
            }
            Depth::F32 | Depth::F64 => bytes.into(),
        }
    }

    fn announce_peaks(&mut self, input: Input<'_>) {
        let depth = self.output.depth;
        match input {
            Input::Audio(bytes) => {
                let frames = bytes.chunks_exact(self.input_channels * depth.bytes());
                self.limiter.allow_overs(frames.map(|frame| match depth {
                    Depth::F32 => peak(each(frame, f32::from_ne_bytes).map(f64::from)),
                    _ => peak(each(frame, f64::from_ne_bytes)),
                }));
            }
            Input::Silence(frames) | Input::Drain(frames) => {
                self.limiter.allow_overs(std::iter::repeat_n(0.0, frames))
            }
        }
    }

    /// Brings out all held audio. Nothing may be pushed after it.
    pub fn drain(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for first in 0..self.stages.len() {
            bytes.extend(self.run_from(first, Input::Drain(self.stages[first].engine.latency())));
        }
        if let Some(key_shift) = &mut self.key_shift {
            bytes.extend(encoded(
                &self.limiter.push(key_shift.drain().into_iter()),
                self.output.depth,
            ));
        }
        bytes.extend(encoded(&self.limiter.drain(), self.output.depth));
        bytes
    }

    fn run_from(&mut self, first: usize, input: Input<'_>) -> Vec<u8> {
        let mut bytes = self.stages[first].run(input, &mut self.findings);
        for stage in &mut self.stages[first + 1..] {
            bytes = stage.run(Input::Audio(&bytes), &mut self.findings);
        }
        let samples = match self.stages[first].engine.sample_format() {
            SampleFormat::F32 => {
                self.shift_and_limit(each(&bytes, f32::from_ne_bytes).map(f64::from))
            }
            _ => self.shift_and_limit(each(&bytes, f64::from_ne_bytes)),
        };
        encoded(&samples, self.output.depth)
    }

    fn shift_and_limit(&mut self, samples: impl Iterator<Item = f64>) -> Vec<f64> {
        match &mut self.key_shift {
            Some(key_shift) => self.limiter.push(key_shift.push(samples).into_iter()),
            None => self.limiter.push(samples),
        }
    }
}

impl Stage {
    fn opening_seconds(&self) -> f64 {
        let own = self.link.settings.filter().opening_seconds;
        self.multiplex
            .as_ref()
            .map_or(own, MultiplexDetector::opening_seconds)
    }

    fn run(&mut self, input: Input<'_>, findings: &mut Vec<Finding>) -> Vec<u8> {
        let engine = &mut self.engine;
        let mut output = vec![0; engine.output_frames(input) * engine.output_frame_bytes()];
        engine.process(input, &mut output, self.link.settings, None);

        let rate = engine.format().rate;
        for event in engine
            .events
            .drain(..)
            .filter(|event| event.kind != EventKind::Start)
        {
            findings.push(Finding {
                link: self.link,
                is_pause: event.kind == EventKind::Pause,
                start: duration_of(event.start, rate),
                duration: duration_of(event.frames, rate),
            });
        }
        output
    }
}

fn each<T, const BYTES: usize>(
    bytes: &[u8],
    decode: impl Fn([u8; BYTES]) -> T,
) -> impl Iterator<Item = T> {
    bytes.as_chunks().0.iter().copied().map(decode)
}

fn joined<const BYTES: usize>(samples: impl Iterator<Item = [u8; BYTES]>) -> Vec<u8> {
    samples.collect::<Vec<_>>().into_flattened()
}

fn peak(samples: impl Iterator<Item = f64>) -> f64 {
    samples.map(f64::abs).fold(0.0, f64::max)
}

fn encoded(samples: &[f64], depth: Depth) -> Vec<u8> {
    // Adding this leaves the rounded value in the low bits. The limiter has kept it in range.
    const SHIFT: f64 = (3_u64 << 51) as f64;
    let rounded = |full_scale: f64| {
        samples
            .iter()
            .map(move |x| (x * full_scale + SHIFT).to_bits())
    };
    match depth {
        Depth::U8 | Depth::S16 => {
            joined(rounded(FULL_SCALE_16).map(|bits| (bits as i16).to_ne_bytes()))
        }
        Depth::S32 => joined(rounded(FULL_SCALE_32).map(|bits| (bits as i32).to_ne_bytes())),
        Depth::F32 => joined(samples.iter().map(|&x| (x as f32).to_ne_bytes())),
        Depth::F64 => joined(samples.iter().map(|x| x.to_ne_bytes())),
    }
}
