//! Bytes in, bytes out, in one format: priming, processing, mixing and draining.

use gst_audio::AudioInfo;

use super::path::{self, CHUNK, Path, Progress};
use super::{Filter, caps};
use crate::dsp::{Block, Event, Format, Processor, mix::Fader, planes::Planes, speakers::Speakers};

/// Controllers are read, and gains take a step, this often.
const STEP_SECONDS: f64 = 0.002;

#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// Whole frames.
    Audio(&'a [u8]),
    Silence(usize),
    /// As much padding as brings out the held audio.
    Drain,
}

/// Gives the settings for a frame of the input (to tune by) and for a frame of the output (to mix by).
pub type Controller<'a, F> = &'a mut dyn FnMut(u64, u64) -> (F, F);

pub struct Engine<F: Filter> {
    pub input_info: AudioInfo,
    pub output_info: AudioInfo,
    /// Found since the caller last emptied it.
    pub events: Vec<Event>,
    speakers: [Speakers; 2],
    path: Box<dyn Path>,
    processor: Option<Box<dyn Processor<F::Tuning>>>,
    input: Planes,
    extract: Planes,
    fader: Fader,
    mixed_for: Option<F>,
    tuned_for: F,
    step_frames: usize,
    delay: usize,
    consumed: u64,
}

impl<F: Filter> Engine<F> {
    /// Fails if these settings do not turn the one format into the other.
    pub fn new(settings: F, input_info: AudioInfo, output_info: AudioInfo) -> Option<Self> {
        let [from, to] = [&input_info, &output_info].map(caps::speakers_of);
        let outputs = settings.outputs(from).unwrap_or_else(|| vec![from]);
        outputs.iter().find(|output| output.count() == to.count())?;
        let format = Format { rate: input_info.rate(), speakers: from };
        let processor = settings.processor(format, to);
        let delay = processor.as_ref().map_or(0, |processor| processor.delay());
        Some(Self {
            path: path::for_format(input_info.format(), from.count(), to.count(), delay)?,
            input_info,
            output_info,
            events: Vec::with_capacity(256),
            speakers: [from, to],
            processor,
            input: Planes::new(from.count(), CHUNK),
            extract: Planes::new(from.count(), CHUNK),
            fader: Fader::default(),
            mixed_for: None,
            tuned_for: settings,
            step_frames: format.frames_in(STEP_SECONDS),
            delay,
            consumed: 0,
        })
    }

    pub fn delay(&self) -> usize {
        self.delay
    }

    /// Frames taken in since the last reset.
    pub fn consumed(&self) -> u64 {
        self.consumed
    }

    /// Frames given out since the last reset.
    pub fn produced(&self) -> u64 {
        self.consumed.saturating_sub(self.delay as u64)
    }

    pub fn frames_of(&self, input: Input<'_>) -> usize {
        match input {
            Input::Audio(bytes) => bytes.len() / self.input_info.bpf() as usize,
            Input::Silence(frames) => frames,
            Input::Drain => self.delay,
        }
    }

    /// The number of frames that `input` will bring out.
    pub fn yield_of(&self, input: Input<'_>) -> usize {
        self.frames_of(input).saturating_sub(self.priming_left())
    }

    fn priming_left(&self) -> usize {
        (self.delay as u64).saturating_sub(self.consumed) as usize
    }

    /// `output` has room for exactly [`Self::yield_of`] frames.
    pub fn run(
        &mut self,
        input: Input<'_>,
        mut output: &mut [u8],
        settings: F,
        mut controller: Option<Controller<'_, F>>,
    ) {
        let end = matches!(input, Input::Drain).then_some(self.consumed);
        let (input_width, output_width) = (self.input_info.bpf() as usize, self.output_info.bpf() as usize);
        if controller.is_none() {
            self.follow((settings, settings));
        }
        let (frames, mut done) = (self.frames_of(input), 0);
        while done < frames {
            let priming = self.priming_left();
            // Steps are counted from the first frame of output.
            let frames_done = (self.consumed as i64 - self.delay as i64).rem_euclid(self.step_frames as i64) as usize;
            if frames_done == 0 || self.consumed == 0 {
                if let Some(controller) = &mut controller {
                    self.follow(controller(self.consumed, self.produced()));
                }
                if self.produced() == 0 { self.fader.jump_to_target() } else { self.fader.step() }
            }
            let count = match priming {
                _ if controller.is_some() || self.fader.is_moving() => self.step_frames - frames_done,
                0 => CHUNK,
                _ => priming.min(CHUNK),
            };
            let count = count.min(frames - done);
            let bytes = match input {
                Input::Audio(bytes) => Some(&bytes[done * input_width..][..count * input_width]),
                Input::Silence(_) | Input::Drain => None,
            };
            self.take_in(bytes, count, end);
            if priming == 0 {
                let bytes = output.split_off_mut(..count * output_width).expect("room for the yield");
                self.path.emit(
                    &self.extract,
                    &self.fader,
                    Progress { frames_done, step_frames: self.step_frames },
                    bytes,
                );
            }
            done += count;
        }
    }

    fn follow(&mut self, (tuned_for, mixed_for): (F, F)) {
        self.tuned_for = tuned_for;
        if self.mixed_for.replace(mixed_for) != Some(mixed_for) {
            self.fader.aim_at(mixed_for.mix(self.speakers[0], self.speakers[1]));
        }
    }

    fn take_in(&mut self, bytes: Option<&[u8]>, frames: usize, end: Option<u64>) {
        self.path.accept(bytes, frames);
        self.input.set_frames(frames);
        self.extract.set_frames(frames);
        if let Some(processor) = &mut self.processor {
            self.path.copy_latest(&mut self.input);
            let block = Block { input: &self.input, extract: &mut self.extract, end, events: &mut self.events };
            processor.process(&self.tuned_for.tuning(), block);
        }
        self.consumed += frames as u64;
    }

    /// Old audio stays in the path, but priming pushes it out unheard.
    pub fn reset(&mut self) {
        if let Some(processor) = self.processor.as_mut().filter(|_| self.consumed > 0) {
            processor.reset();
        }
        self.events.clear();
        self.consumed = 0;
    }
}
