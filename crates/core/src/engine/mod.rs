//! Frames in, frames out: priming, the dry path's delay, fades and sample formats.
//!
//! A filter's [`Processor`] yields an *extract*, such as the laughter. The engine mixes that with
//! the equally delayed input, by the [`Mix`](crate::processor::Mix) that the settings ask for.

mod buffers;
mod end_fades;
mod float_pan;
mod mixer;
mod sample;
mod timeline;

pub use buffers::Buffers;
pub use sample::SampleFormat;
pub use timeline::{Chunk, Holes, Timeline, duration_of, frames_of};

use crate::channel_layout::ChannelLayout;
use crate::processor::mix::Fader;
use crate::processor::{
    Abort, Block, Event, Format, MAX_BLOCK, MAX_INPUT_CHANNELS, Noise, Processor,
};
use crate::setting::Value;
use crate::settings::Settings;
use crate::signal::Planes;
use end_fades::EndFades;
use mixer::{FadeProgress, Mixer};

/// Controllers are read, and gains take a step, this often.
const STEP_SECONDS: f64 = 0.002;

#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// Whole frames.
    Audio(&'a [u8]),
    Silence(usize),
    /// This much of the padding that brings out the held audio, which is [`Engine::latency`] frames
    /// in all. Only more padding or a reset may follow.
    Drain(usize),
}

/// Where the frames of the input are read from.
enum Source<'a> {
    Bytes(&'a [u8]),
    Output,
    Silence,
    /// These take the output too.
    Planar(Buffers<'a>),
}

/// With latency, automation has different values for the audio that is coming in and for that going
/// out.
#[derive(Clone, Copy)]
pub struct SettingsPair {
    pub incoming: Settings,
    pub outgoing: Settings,
}

/// Gives the settings for a frame of the input and a frame of the output.
pub type Controller<'a> = &'a mut dyn FnMut(u64, u64) -> SettingsPair;

/// Why an engine cannot be made.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum EngineError {
    #[error("the audio has {0} channels, and the most is {MAX_INPUT_CHANNELS}")]
    InputChannels(usize),
    #[error("these settings do not turn {inputs} channels into {outputs}")]
    OutputChannels { inputs: usize, outputs: usize },
    /// The filter itself cannot start, for example without a file that a setting names.
    #[error("{0}")]
    Filter(String),
}

/// One filter, running on one stream in one format. It allocates only when it is made.
pub struct Engine {
    /// Events collect here until the host empties the list.
    pub events: Vec<Event>,
    /// Only a method that is not live can be stopped, or fail while it runs.
    pub abort: Abort,
    format: Format,
    sample_format: SampleFormat,
    output_layout: ChannelLayout,
    processor: Option<Box<dyn Processor<[Value]>>>,
    /// This is true if it has heard anything since it was made or reset.
    is_processor_used: bool,
    processor_settings: Settings,
    end_fades: Option<EndFades>,
    mixer: Box<dyn Mixer>,
    /// What the fader is aiming at.
    mix_settings: Option<Settings>,
    fader: Fader,
    step_frames: usize,
    input: Planes,
    extract: Planes,
    latency: usize,
    frames_in: u64,
    /// The stream's length, once draining has begun.
    end: Option<u64>,
}

impl Engine {
    /// Allocates all that the stream will need.
    pub fn new(
        settings: Settings,
        format: Format,
        sample_format: SampleFormat,
        output_layout: ChannelLayout,
    ) -> Result<Self, EngineError> {
        let inputs = format.channels();
        let outputs = output_layout.count();
        let possible = settings.possible_outputs(format.layout);
        if !(1..=MAX_INPUT_CHANNELS).contains(&inputs) {
            return Err(EngineError::InputChannels(inputs));
        }
        if possible.iter().all(|layout| layout.count() != outputs) {
            return Err(EngineError::OutputChannels { inputs, outputs });
        }

        let processor = settings
            .processor(format, output_layout)
            .map_err(EngineError::Filter)?;
        let latency = settings.latency(format);
        Ok(Self {
            events: Vec::with_capacity(256),
            abort: Abort::default(),
            format,
            sample_format,
            output_layout,
            processor,
            is_processor_used: false,
            processor_settings: settings,
            end_fades: settings
                .filter()
                .fades_at_ends
                .then(|| EndFades::new(format, latency)),
            mixer: mixer::for_format(sample_format, inputs, outputs, latency),
            mix_settings: None,
            fader: Fader::default(),
            step_frames: format.frames_in(STEP_SECONDS).max(1),
            input: Planes::new(inputs, MAX_BLOCK),
            extract: Planes::new(inputs, MAX_BLOCK),
            latency,
            frames_in: 0,
            end: None,
        })
    }

    /// Makes a cut to digital silence count as an end, for a host that feeds silence instead of
    /// draining.
    pub fn guess_ends(&mut self) {
        if let Some(fades) = &mut self.end_fades {
            fades.guess_ends();
        }
    }

    /// How many samples of an integer format have been saturated since the last call.
    pub fn take_saturated_samples(&mut self) -> u64 {
        self.mixer.take_saturated_samples()
    }

    /// Returns what the filter now knows of the recording's noise, if it measures that.
    pub fn noise(&self) -> Option<Noise> {
        self.processor.as_ref()?.noise()
    }

    /// The input's rate and channels.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The input and the output have the same sample format.
    pub fn sample_format(&self) -> SampleFormat {
        self.sample_format
    }

    /// The output's channels, which may differ from the input's.
    pub fn output_layout(&self) -> ChannelLayout {
        self.output_layout
    }

    /// The size of one frame of input.
    pub fn input_frame_bytes(&self) -> usize {
        self.sample_format.bytes() * self.format.channels()
    }

    /// The size of one frame of output.
    pub fn output_frame_bytes(&self) -> usize {
        self.sample_format.bytes() * self.output_layout.count()
    }

    /// Returns the frames by which the output lags the input.
    pub fn latency(&self) -> usize {
        self.latency
    }

    /// Returns the frames taken since the last reset, padding included.
    pub fn frames_in(&self) -> u64 {
        self.frames_in
    }

    /// Returns the frames given since the last reset.
    pub fn frames_out(&self) -> u64 {
        self.frames_in.saturating_sub(self.latency as u64)
    }

    /// How many frames `input` stands for.
    pub fn input_frames(&self, input: Input<'_>) -> usize {
        match input {
            Input::Audio(bytes) => bytes.len() / self.input_frame_bytes(),
            Input::Silence(frames) | Input::Drain(frames) => frames,
        }
    }

    /// The number of frames that `input` will bring out.
    pub fn output_frames(&self, input: Input<'_>) -> usize {
        self.input_frames(input).saturating_sub(self.priming_left())
    }

    /// Takes the start off `input`: as much as brings out at most `output_frames`.
    pub fn split_input<'a>(&self, input: &mut Input<'a>, output_frames: usize) -> Input<'a> {
        let frames = self
            .input_frames(*input)
            .min(output_frames.saturating_add(self.priming_left()));
        let (start, rest) = match *input {
            Input::Audio(bytes) => {
                let (start, rest) = bytes.split_at(frames * self.input_frame_bytes());
                (Input::Audio(start), Input::Audio(rest))
            }
            Input::Silence(all) => (Input::Silence(frames), Input::Silence(all - frames)),
            Input::Drain(all) => (Input::Drain(frames), Input::Drain(all - frames)),
        };
        *input = rest;
        start
    }

    fn priming_left(&self) -> usize {
        (self.latency as u64).saturating_sub(self.frames_in) as usize
    }

    /// `output` has room for exactly [`Self::output_frames`]. A `controller` overrides the
    /// `settings`.
    pub fn process(
        &mut self,
        input: Input<'_>,
        output: &mut [u8],
        settings: Settings,
        controller: Option<Controller<'_>>,
    ) {
        if matches!(input, Input::Drain(_)) {
            self.end.get_or_insert(self.frames_in);
        }
        let source = match input {
            Input::Audio(bytes) => Source::Bytes(bytes),
            Input::Silence(_) | Input::Drain(_) => Source::Silence,
        };
        let frames = self.input_frames(input);
        self.process_blocks(source, frames, output, settings, controller);
    }

    /// Returns true if audio now brings out as many bytes as it has.
    pub fn can_process_in_place(&self) -> bool {
        self.priming_left() == 0 && self.input_frame_bytes() == self.output_frame_bytes()
    }

    /// Works like [`Self::process`], but writes the output over the input. Panics unless
    /// [`Self::can_process_in_place`].
    pub fn process_in_place(
        &mut self,
        audio: &mut [u8],
        settings: Settings,
        controller: Option<Controller<'_>>,
    ) {
        assert!(self.can_process_in_place());
        let frames = audio.len() / self.input_frame_bytes();
        self.process_blocks(Source::Output, frames, audio, settings, controller);
    }

    /// Gives a frame for every frame, with silence until the latency has passed.
    pub fn process_planar(
        &mut self,
        buffers: Buffers<'_>,
        settings: Settings,
        controller: Option<Controller<'_>>,
    ) {
        let frames = buffers.inputs[0].len();
        let silent = self.priming_left().min(frames);
        self.process_blocks(
            Source::Planar(buffers),
            frames,
            &mut [],
            settings,
            controller,
        );
        for cell in buffers.outputs.iter().flat_map(|buffer| &buffer[..silent]) {
            cell.set(0.0);
        }
    }

    fn process_blocks(
        &mut self,
        source: Source<'_>,
        frames: usize,
        mut output: &mut [u8],
        settings: Settings,
        mut controller: Option<Controller<'_>>,
    ) {
        if controller.is_none() {
            self.apply(SettingsPair {
                incoming: settings,
                outgoing: settings,
            });
        }

        let mut done = 0;
        while done < frames {
            let progress = self.fade_progress();
            if progress.frames_done == 0 || self.frames_in == 0 {
                self.start_step(&mut controller);
            }
            let priming = self.priming_left();
            let longest_block = match priming {
                _ if controller.is_some() || self.fader.is_moving() => {
                    self.step_frames - progress.frames_done
                }
                0 => MAX_BLOCK,
                _ => priming,
            };
            let count = longest_block.min(MAX_BLOCK).min(frames - done);

            let width = self.input_frame_bytes();
            match source {
                Source::Bytes(bytes) => self
                    .mixer
                    .push(Some(&bytes[done * width..][..count * width]), count),
                Source::Output => self.mixer.push(Some(&output[..count * width]), count),
                Source::Silence => self.mixer.push(None, count),
                Source::Planar(buffers) => {
                    // Such a host takes no events, and its longest block could overfill the list.
                    self.events.clear();
                    self.mixer.push_planar(buffers, done, count);
                }
            }
            self.extract_block(count);
            match source {
                _ if priming > 0 => {}
                Source::Planar(buffers) => {
                    self.mixer
                        .mix_into_planar(&self.extract, &self.fader, progress, buffers, done)
                }
                _ => {
                    let bytes = output
                        .split_off_mut(..count * self.output_frame_bytes())
                        .expect("room for the output");
                    self.mixer
                        .mix_into(&self.extract, &self.fader, progress, bytes);
                }
            }
            done += count;
        }
    }

    /// Steps are counted from the first frame of output.
    fn fade_progress(&self) -> FadeProgress {
        let output_frame = self.frames_in as i64 - self.latency as i64;
        let frames_done = output_frame.rem_euclid(self.step_frames as i64) as usize;
        FadeProgress {
            frames_done,
            step_frames: self.step_frames,
        }
    }

    fn start_step(&mut self, controller: &mut Option<Controller<'_>>) {
        if let Some(controller) = controller {
            self.apply(controller(self.frames_in, self.frames_out()));
        }
        if self.frames_out() == 0 {
            self.fader.jump_to_target()
        } else {
            self.fader.step()
        }
    }

    fn apply(&mut self, SettingsPair { incoming, outgoing }: SettingsPair) {
        self.processor_settings = incoming;
        if self.mix_settings.replace(outgoing) != Some(outgoing) {
            let settings = if self.format.has_supported_rate() {
                outgoing
            } else {
                outgoing.bypassed()
            };
            self.fader
                .aim_at(settings.mix(self.format.layout, self.output_layout));
        }
    }

    fn extract_block(&mut self, frames: usize) {
        self.input.set_frames(frames);
        self.extract.set_frames(frames);
        if let Some(processor) = &mut self.processor {
            self.mixer.copy_latest(&mut self.input);
            let input = &self.input;
            let extract = &mut self.extract;
            processor.process(
                self.processor_settings.values(),
                Block {
                    input,
                    extract,
                    end: self.end,
                    events: &mut self.events,
                    abort: &mut self.abort,
                },
            );
            self.is_processor_used = true;
            if let Some(fades) = &mut self.end_fades {
                fades.apply(&self.input, &mut self.extract, self.frames_in, self.end);
            }
        }
        self.frames_in += frames as u64;
    }

    /// Forgets all audio. Some stays in the dry path, but priming pushes it out unheard.
    pub fn reset(&mut self) {
        if let Some(processor) = &mut self.processor
            && std::mem::take(&mut self.is_processor_used)
        {
            processor.reset();
        }
        self.restart_count();
    }

    /// Starts again at the first frame, but with what the filter has learnt of the recording: its
    /// wear, its room tone, or a flaw in its stereo.
    ///
    /// A host that has the whole file plays some of it, with no drain, and then calls this.
    pub fn rewind(&mut self) {
        if let Some(processor) = &mut self.processor {
            processor.rewind();
        }
        self.restart_count();
    }

    /// Follows a drain, for audio that may go on from the last without a gap.
    ///
    /// A processor without latency has had no padding and no fade, so it joins the two by keeping
    /// its state.
    pub fn next_track(&mut self) {
        if let Some(processor) = &mut self.processor
            && self.latency > 0
            && self.is_processor_used
        {
            processor.next_track();
        }
        self.restart_count();
    }

    fn restart_count(&mut self) {
        if let Some(fades) = &mut self.end_fades {
            fades.reset();
        }
        self.events.clear();
        self.abort.failure = None;
        self.frames_in = 0;
        self.end = None;
    }
}
