//! One audio track on its way from the decoder, through the filters, to the writer.

use anyhow::Result;
use av::{Format, Packet, disposition};
use recode::chain::Chain;
use recode::running_chain::RunningChain;
use stagehand_core::{Input, duration_of};

use super::attempt::{Attempt, RestartReason};
use super::loudness::Meter;
use super::survey::TrackFormat;
use super::track_converter::TrackConverter;
use super::track_decoder::{Frame, TrackDecoder};
use super::track_output::{Sink, TrackOutput};
use super::track_timing::{SECOND, TrackTiming};
use super::writer::Item;
use crate::container::{Container, Purpose};
use crate::findings::{Findings, Span};
use crate::revision::Loudness;
use crate::source::Source;

/// Silence is made in pieces of this many frames.
const SILENCE_FRAMES: u64 = 16_384;

/// What is done with a frame whose two channels are two programmes.
#[derive(Clone, Copy, PartialEq)]
pub enum DualMono {
    /// The output can mark it as such.
    Kept,
    /// The output would play both at once, so the copy has to start again with two tracks.
    Unexpected,
    /// This channel is the track's programme.
    Channel(usize),
}

pub struct TrackFilter {
    pub decoder: TrackDecoder,
    pub converter: TrackConverter,
    pub timing: TrackTiming,
    /// A scan has none.
    pub output: Option<TrackOutput>,
    pub dual_mono: DualMono,
    pub findings: Findings,
    /// These say why a filter cannot do its job.
    pub warnings: Vec<&'static str>,
    /// A peak was lowered by at most this many decibels.
    pub limiting: f64,
    /// This counts the frames that have been filtered.
    pub frames: u64,
    chain: Chain,
    format: TrackFormat,
    filters: RunningChain,
    /// The filters' first frame has this time, in seconds.
    filters_start: f64,
    /// These measure before and after the filters.
    meters: Option<(Meter, Meter)>,
}

impl TrackFilter {
    /// Filters the stream at `index`. The result goes nowhere until `send_to` is called.
    pub fn new(
        source: &Source,
        index: usize,
        format: TrackFormat,
        chain: &Chain,
        is_audio_only: bool,
    ) -> Result<Self> {
        let stream = &source.streams[index];
        let filters = RunningChain::new(chain, format.pcm)?;
        let window = match &source.excerpt {
            Some(excerpt) => Some(0.0..excerpt.end - excerpt.start),
            None => is_audio_only.then_some(0.0..f64::INFINITY),
        };
        Ok(Self {
            decoder: TrackDecoder::new(source, index, format.metadata, window)?,
            converter: TrackConverter::new(index),
            timing: TrackTiming::new(source, index),
            output: None,
            dual_mono: DualMono::Kept,
            findings: Findings {
                stream: index,
                audio_track: source
                    .audio_streams()
                    .partition_point(|&earlier| earlier < index),
                is_default: stream.disposition & disposition::DEFAULT != 0,
                ..Findings::default()
            },
            warnings: filters.warnings.clone(),
            limiting: 0.0,
            frames: 0,
            chain: chain.clone(),
            format,
            filters,
            filters_start: 0.0,
            meters: None,
        })
    }

    /// Until this is called, the track is only listened to.
    pub fn send_to(&mut self, output: TrackOutput, container: &Container) {
        if let Some(encoder) = &output.encoder {
            self.filters.limit_for(encoder);
        }
        self.output = Some(output);
        self.timing.keeps_sync &= container.takes_video() || container.is_audio_only();
        self.timing.starts_at_zero =
            container.purpose == Purpose::Sidecar || container.format() == Format::Avi;
    }

    /// Measures the loudness from now on, for `new_loudness`.
    pub fn measure_loudness(&mut self) {
        self.meters = Meter::new(self.format.pcm).zip(Meter::new(self.filters.output));
    }

    /// Returns how many seconds of the opening the filters should hear.
    pub fn opening_seconds(&self) -> f64 {
        self.filters.opening_seconds()
    }

    /// Lets the filters hear a frame of the opening. Returns its length in seconds.
    pub fn hear(&mut self, mut frame: Frame) -> f64 {
        if let (DualMono::Channel(channel), true) = (self.dual_mono, frame.is_dual_mono) {
            frame.keep_channel(channel);
        }
        let (new, own) = (frame.format.pcm, self.format.pcm);
        if (new.rate, new.channels, new.depth) == (own.rate, own.channels, own.depth) {
            self.filters.hear(&frame.decoded.samples);
        }
        frame.decoded.frames() as f64 / f64::from(new.rate)
    }

    /// Goes back to the start, with what the filters have learnt.
    pub fn rewind(&mut self) -> Result<()> {
        self.filters.rewind()?;
        self.warnings.clone_from(&self.filters.warnings);
        Ok(())
    }

    /// Takes the track's next packet, or nothing at its end.
    pub fn push(&mut self, packet: Option<&Packet>, send: Sink<'_>) -> Attempt<()> {
        for mut frame in self.decoder.push(packet) {
            match self.dual_mono {
                DualMono::Unexpected if frame.is_dual_mono => {
                    return Err(RestartReason::DualMono {
                        stream: self.findings.stream,
                    }
                    .into());
                }
                DualMono::Channel(channel) if frame.is_dual_mono => frame.keep_channel(channel),
                _ => {}
            }
            self.accept(frame, send)?;
        }
        Ok(())
    }

    /// Sends on all that the decoder and the filters still hold.
    pub fn finish(&mut self, send: Sink<'_>) -> Attempt<()> {
        self.push(None, send)?;
        self.drain(send)
    }

    /// Returns the length of the audio so far.
    pub fn seconds(&self) -> f64 {
        duration_of(self.frames, self.format.pcm.rate) as f64 / SECOND as f64
    }

    /// Returns `None` unless it was measured, and has changed.
    pub fn new_loudness(&self) -> Option<Loudness> {
        self.meters
            .as_ref()
            .and_then(|(before, after)| after.change_from(before))
    }

    fn accept(&mut self, frame: Frame, send: Sink<'_>) -> Attempt<()> {
        let Frame {
            decoded,
            format,
            follows_damage,
            ..
        } = frame;
        self.follow_channels(format, send)?;
        let samples = self
            .converter
            .convert(decoded.samples, format, self.format)?;
        let frames = samples.len() / self.format.pcm.frame_bytes();
        if let Some(start) =
            self.timing
                .push(samples, self.format.pcm, decoded.time, follows_damage)
        {
            self.start(start, send)?;
        }
        self.filter_settled(send)?;

        if let Some(output) = &mut self.output
            && format.metadata != self.format.metadata
        {
            self.format.metadata = format.metadata;
            output.change_metadata(
                format.metadata,
                self.filters.latency().saturating_sub(frames),
                send,
            )?;
        }
        Ok(())
    }

    fn start(&mut self, nanoseconds: i64, send: Sink<'_>) -> Attempt<()> {
        self.filters_start = nanoseconds as f64 / SECOND as f64;
        match &mut self.output {
            Some(output) => output.start(nanoseconds, self.format.metadata, send),
            None => Ok(()),
        }
    }

    fn filter_settled(&mut self, send: Sink<'_>) -> Attempt<()> {
        while let Some(chunk) = self.timing.pop(self.format.pcm.rate) {
            self.frames += chunk.frames;
            if let Some(samples) = &chunk.audio {
                if let Some((before, _)) = &mut self.meters {
                    before.push(samples);
                }
                let filtered = self.filters.push(Input::Audio(samples));
                self.send_audio(filtered, send)?;
                continue;
            }
            for done in (0..chunk.frames).step_by(SILENCE_FRAMES as usize) {
                let filtered = self.filters.push(Input::Silence(
                    SILENCE_FRAMES.min(chunk.frames - done) as usize,
                ));
                self.send_audio(filtered, send)?;
            }
        }
        Ok(())
    }

    fn send_audio(&mut self, samples: Vec<u8>, send: Sink<'_>) -> Attempt<()> {
        self.filters.check()?;
        let drift = self.timing.drift();
        for finding in self.filters.findings.drain(..) {
            let start = self.filters_start + (finding.start as i64 + drift) as f64 / SECOND as f64;
            let span = Span {
                start,
                end: start + finding.duration as f64 / SECOND as f64,
                name: finding.name(),
            };
            let spans = if finding.is_pause {
                &mut self.findings.pauses
            } else {
                &mut self.findings.events
            };
            spans.push(span);
        }
        if let Some(noise) = self.filters.noise() {
            self.findings.noise.add(noise);
        }
        if let Some((_, after)) = &mut self.meters {
            after.push(&samples);
        }
        let output = self.output.as_ref().map_or(0, |output| output.stream);
        send(Item::Audio {
            output,
            samples,
            drift,
        })
    }

    fn drain(&mut self, send: Sink<'_>) -> Attempt<()> {
        self.timing.settle();
        self.filter_settled(send)?;
        let tail = self.filters.drain();
        self.limiting = self.limiting.max(self.filters.limiting().unwrap_or(0.0));
        self.send_audio(tail, send)
    }

    /// If only the channels have changed, goes on with new filters and a new encoder where it can.
    fn follow_channels(&mut self, format: TrackFormat, send: Sink<'_>) -> Attempt<()> {
        let (old, new) = (self.format.pcm, format.pcm);
        let has_changed =
            self.timing.has_started() && new.rate == old.rate && new.channels != old.channels;
        let Some(output) = self
            .output
            .as_mut()
            .filter(|output| has_changed && output.follows_channels)
        else {
            return Ok(());
        };
        let mut filters = RunningChain::new(&self.chain, new)?;
        let Some(encoder) = output.encoder_for(format, filters.output) else {
            return Ok(());
        };
        filters.limit_for(&encoder);
        output.encoder = Some(encoder);

        self.drain(send)?;
        self.filters = filters;
        self.format = format;
        self.meters = None;
        let start = self.timing.restart(new);
        self.start(start, send)
    }
}
