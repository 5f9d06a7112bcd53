//! One audio track on its way from the decoder to the encoder: kept in sync, and filtered.

use anyhow::Result;
use av::{
    Codec, Converter, Encoder, EncoderSettings, Format, Packet, Sound, TimeBase, disposition,
};
use recode::chain::Chain;
use recode::encoders;
use recode::running_chain::RunningChain;
use stagehand_core::{Chunk, Holes, Input, MAX_INPUT_CHANNELS, Timeline, duration_of, frames_of};

use super::attempt::{Attempt, Lesson};
use super::loudness::Meter;
use super::survey::AudioFormat;
use super::track_decoder::{Frame, TrackDecoder};
use super::writer::{Item, Run};
use crate::container::{Container, Purpose};
use crate::findings::{Findings, Span};
use crate::revision::Loudness;
use crate::source::Source;

const SECOND: u64 = 1_000_000_000;
/// A file's times may be negative, and a timeline's may not.
const EPOCH: i64 = 1 << 52;
/// Beside video, audio that overlaps what came before by up to this much is cut, to stay in sync.
const LONGEST_OVERLAP: u64 = 10 * SECOND;
/// A longer gap is taken for a wrong timestamp, unless the file says that it is that long itself.
const LONGEST_GAP: u64 = 3_600 * SECOND;
/// Silence is made in pieces of this many frames.
const SILENCE_FRAMES: u64 = 16_384;

/// Takes what is to be written.
pub type Sink<'a> = &'a mut dyn FnMut(Item) -> Attempt<()>;

/// Where the filtered audio goes.
pub struct Destination {
    /// The output's stream.
    pub output: usize,
    pub encoder: Encoder,
    pub settings: EncoderSettings,
    pub replaces_priming: bool,
    /// These say if a change of channels gets a new encoder, and if that keeps the bit rate.
    pub follows_channels: bool,
    pub keeps_bit_rate: bool,
    pub measures_loudness: bool,
    pub dual_mono: DualMono,
}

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

/// What went wrong with the track, in seconds.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    pub missing: f64,
    pub overlapping: f64,
    /// This sums the steps in its times that nothing could bridge.
    pub jumped: f64,
    pub changes_format: bool,
    /// A peak was lowered by at most this many decibels.
    pub limiting: f64,
}

pub struct TrackFilter {
    pub decoder: TrackDecoder,
    pub faults: Faults,
    pub findings: Findings,
    /// Why a filter cannot do its job.
    pub warnings: Vec<&'static str>,
    /// What the old frames told a receiver and the new ones do not.
    pub losses: Vec<&'static str>,
    /// This counts the frames that have been filtered.
    pub frames: u64,
    /// The output's stream, and what its encoder was opened with. A scan has none.
    pub output: usize,
    pub settings: Option<EncoderSettings>,
    pub dual_mono: DualMono,
    index: usize,
    time_base: TimeBase,
    chain: Chain,
    follows_channels: bool,
    keeps_bit_rate: bool,
    keeps_sync: bool,
    starts_at_zero: bool,
    holes: Holes,
    format: AudioFormat,
    converter: Option<(Sound, Converter)>,
    /// This is added to the track's times, since one jumped where nothing could bridge it.
    time_shift: i64,
    timeline: Option<Timeline<Vec<u8>>>,
    filters: RunningChain,
    /// These measure before and after the filters.
    meters: Option<(Meter, Meter)>,
    /// It waits here until the first frame gives its time.
    next_run: Option<Run>,
    /// Where the filters' run began.
    run_start: f64,
}

impl TrackFilter {
    /// Filters the stream at `index`. The result goes nowhere until `send_to` is called.
    pub fn new(
        source: &Source,
        index: usize,
        format: AudioFormat,
        chain: &Chain,
        is_audio_only: bool,
    ) -> Result<Self> {
        let stream = &source.streams[index];
        let filters = RunningChain::new(chain, format.sound)?;
        let window = match &source.excerpt {
            Some(excerpt) => Some(0.0..excerpt.end - excerpt.start),
            None => is_audio_only.then_some(0.0..f64::INFINITY),
        };
        let stated_length = (source.demuxer.stated_seconds().unwrap_or(0.0) * SECOND as f64) as u64;
        let holes = Holes {
            shortest: if has_imprecise_times(stream.codec()) {
                SECOND / 5
            } else {
                Holes::LIVE.shortest
            },
            longest: if source.has_video() {
                LONGEST_GAP.max(stated_length)
            } else {
                LONGEST_GAP
            },
        };
        Ok(Self {
            decoder: TrackDecoder::new(source, index, format.metadata, window)?,
            faults: Faults::default(),
            findings: Findings {
                stream: index,
                audio_track: source
                    .audio_streams()
                    .partition_point(|&earlier| earlier < index),
                is_default: stream.disposition & disposition::DEFAULT != 0,
                ..Findings::default()
            },
            warnings: filters.warnings.clone(),
            losses: Vec::new(),
            frames: 0,
            output: 0,
            settings: None,
            dual_mono: DualMono::Kept,
            index,
            time_base: stream.time_base,
            chain: chain.clone(),
            follows_channels: false,
            keeps_bit_rate: false,
            keeps_sync: source.has_video(),
            starts_at_zero: false,
            holes,
            format,
            converter: None,
            time_shift: 0,
            timeline: None,
            filters,
            meters: None,
            next_run: None,
            run_start: 0.0,
        })
    }

    /// Until this is called, the track is only listened to.
    pub fn send_to(&mut self, destination: Destination, container: &Container) {
        let Destination {
            output,
            encoder,
            settings,
            replaces_priming,
            ..
        } = destination;
        self.filters.limit_for(&encoder);
        if destination.measures_loudness {
            self.meters = Meter::new(self.format.sound).zip(Meter::new(self.filters.output));
        }
        self.output = output;
        self.dual_mono = destination.dual_mono;
        self.losses = self.format.metadata.losses(&settings.encoder);
        self.settings = Some(settings);
        self.follows_channels = destination.follows_channels;
        self.keeps_bit_rate = destination.keeps_bit_rate;
        self.keeps_sync &= container.takes_video() || container.is_audio_only();
        self.starts_at_zero =
            container.purpose == Purpose::Sidecar || container.format() == Format::Avi;
        let metadata = self.format.metadata;
        self.next_run = Some(Run {
            input: self.filters.output,
            encoder,
            start: 0,
            replaces_priming,
            metadata,
        });
    }

    /// Takes the track's next packet, or nothing at its end.
    pub fn push(&mut self, packet: Option<&Packet>, send: Sink<'_>) -> Attempt<()> {
        for mut frame in self.decoder.push(packet) {
            match self.dual_mono {
                DualMono::Unexpected if frame.is_dual_mono => {
                    return Err(Lesson::DualMono { stream: self.index }.into());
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
        self.end_run(send)
    }

    /// Returns the length of the audio so far.
    pub fn seconds(&self) -> f64 {
        duration_of(self.frames, self.format.sound.rate) as f64 / SECOND as f64
    }

    /// Returns `None` unless it was measured, and has changed.
    pub fn new_loudness(&self) -> Option<Loudness> {
        self.meters
            .as_ref()
            .and_then(|(before, after)| after.change_from(before))
    }

    fn accept(
        &mut self,
        Frame {
            decoded,
            format,
            follows_damage,
            ..
        }: Frame,
        send: Sink<'_>,
    ) -> Attempt<()> {
        if self.can_follow(format.sound) {
            self.follow(format, send)?;
        }
        let samples = self.converted(decoded.samples, format)?;
        let time = decoded
            .time
            .map(|time| self.time_base.convert(time, TimeBase::NANOSECOND));
        let time = time.map(|time| time.saturating_add(EPOCH + self.time_shift).max(0) as u64);
        if self.timeline.is_none() {
            self.start(time.unwrap_or(EPOCH as u64), send)?;
        }
        let frames = (samples.len() / self.format.sound.frame_bytes()) as u64;
        self.place(Chunk {
            audio: Some(samples),
            frames,
            time,
            discontinuous: follows_damage,
        });
        self.filter_placed(send)?;

        let Some(settings) = self
            .settings
            .as_ref()
            .filter(|_| format.metadata != self.format.metadata)
        else {
            return Ok(());
        };
        self.format.metadata = format.metadata;
        for loss in format.metadata.losses(&settings.encoder) {
            self.losses
                .extend((!self.losses.contains(&loss)).then_some(loss));
        }
        let after_frames = self.filters.latency().saturating_sub(frames as usize);
        send(Item::Metadata {
            output: self.output,
            after_frames,
            metadata: Box::new(format.metadata),
        })
    }

    fn start(&mut self, time: u64, send: Sink<'_>) -> Attempt<()> {
        let rate = self.format.sound.rate;
        let start = if self.starts_at_zero {
            time.min(EPOCH as u64)
        } else {
            time
        };
        let mut timeline = Timeline::new(rate, start, self.holes, false);
        if start < time {
            let frames = frames_of(time - start, rate);
            let _ = timeline.push(Chunk {
                audio: None,
                frames,
                time: Some(start),
                discontinuous: false,
            });
            // This silence is no fault.
            self.faults.missing -= frames as f64 / f64::from(rate);
        }
        self.timeline = Some(timeline);
        let start = start as i64 - EPOCH;
        self.run_start = start as f64 / SECOND as f64;
        let Some(run) = self.next_run.take() else {
            return Ok(());
        };
        send(Item::Run {
            output: self.output,
            run: Box::new(Run { start, ..run }),
        })
    }

    /// Gives the timeline a chunk that it would take for the start of another run, which a file
    /// cannot have.
    fn place(&mut self, chunk: Chunk<Vec<u8>>) {
        let Some(timeline) = &mut self.timeline else {
            return;
        };
        let Err(mut chunk) = timeline.push(chunk) else {
            return;
        };
        let sound = self.format.sound;
        let expected = timeline.time_of(timeline.frames());
        let time = chunk.time.take().unwrap_or(expected);
        if self.keeps_sync && time < expected && expected - time <= LONGEST_OVERLAP {
            let overlap = frames_of(expected - time, sound.rate).min(chunk.frames);
            if let Some(samples) = &mut chunk.audio {
                samples.drain(..overlap as usize * sound.frame_bytes());
            }
            chunk.frames -= overlap;
            self.faults.overlapping += overlap as f64 / f64::from(sound.rate);
        } else {
            self.time_shift += expected as i64 - time as i64;
            if self.keeps_sync && expected.abs_diff(time) > self.holes.shortest {
                self.faults.jumped += expected.abs_diff(time) as f64 / SECOND as f64;
            }
        }
        let _ = timeline.push(Chunk {
            discontinuous: false,
            ..chunk
        });
    }

    fn filter_placed(&mut self, send: Sink<'_>) -> Attempt<()> {
        while let Some(chunk) = self.timeline.as_mut().and_then(Timeline::pop) {
            self.frames += chunk.frames;
            if let Some(samples) = &chunk.audio {
                if let Some((before, _)) = &mut self.meters {
                    before.push(samples);
                }
                let filtered = self.filters.push(Input::Audio(samples));
                self.send_audio(filtered, send)?;
                continue;
            }
            self.faults.missing += chunk.frames as f64 / f64::from(self.format.sound.rate);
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
        let drift = self
            .timeline
            .as_ref()
            .filter(|_| self.keeps_sync)
            .map_or(0, Timeline::drift);
        for finding in self.filters.findings.drain(..) {
            let start = self.run_start + (finding.start as i64 + drift) as f64 / SECOND as f64;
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
        if let Some((_, after)) = &mut self.meters {
            after.push(&samples);
        }
        send(Item::Audio {
            output: self.output,
            samples,
            drift,
        })
    }

    fn end_run(&mut self, send: Sink<'_>) -> Attempt<()> {
        if let Some(timeline) = &mut self.timeline {
            timeline.settle();
        }
        self.filter_placed(send)?;
        let tail = self.filters.drain();
        self.faults.limiting = self
            .faults
            .limiting
            .max(self.filters.limiting().unwrap_or(0.0));
        self.send_audio(tail, send)
    }

    fn can_follow(&self, new: Sound) -> bool {
        let old = self.format.sound;
        self.follows_channels
            && self.timeline.is_some()
            && new.rate == old.rate
            && new.channels != old.channels
    }

    /// Goes on with new filters and a new encoder, if the codec has one for this format.
    fn follow(&mut self, format: AudioFormat, send: Sink<'_>) -> Attempt<()> {
        let Some(settings) = &self.settings else {
            return Ok(());
        };
        let mut filters = RunningChain::new(&self.chain, format.sound)?;
        let settings = EncoderSettings {
            sound: filters.output,
            bit_rate: if self.keeps_bit_rate {
                settings.bit_rate
            } else {
                format.bit_rate
            },
            options: format
                .metadata
                .encoder_options(&settings.encoder, filters.output.channels),
            ..settings.clone()
        };
        let Some(encoder) = encoders::open_exact(&settings, filters.output) else {
            return Ok(());
        };

        filters.limit_for(&encoder);

        self.end_run(send)?;
        let end = self
            .timeline
            .take()
            .map_or(0, |timeline| timeline.time_of(timeline.frames()));
        let metadata = format.metadata;
        self.next_run = Some(Run {
            input: filters.output,
            encoder,
            start: 0,
            replaces_priming: true,
            metadata,
        });
        self.filters = filters;
        self.format = format;
        self.starts_at_zero = false;
        self.meters = None;
        self.start(end, send)?;
        // With a time of its own, the timeline will measure the next frame's against it.
        self.place(Chunk {
            audio: None,
            frames: 0,
            time: Some(end),
            discontinuous: false,
        });
        Ok(())
    }

    /// Converts to the track's format, which has to be the widest that it ever has.
    fn converted(&mut self, samples: Vec<u8>, format: AudioFormat) -> Attempt<Vec<u8>> {
        let new = format.sound;
        let own = self.format.sound;
        if (new.rate, new.channels, new.depth) == (own.rate, own.channels, own.depth) {
            return Ok(samples);
        }
        if new.rate > own.rate || new.channels > own.channels && new.channels <= MAX_INPUT_CHANNELS
        {
            let widest = if new.channels >= own.channels {
                format
            } else {
                self.format
            };
            let sound = Sound {
                rate: new.rate.max(own.rate),
                ..widest.sound
            };
            return Err(Lesson::WiderAudio {
                stream: self.index,
                format: AudioFormat { sound, ..widest },
            }
            .into());
        }
        self.faults.changes_format |= (new.rate, new.channels) != (own.rate, own.channels);
        let converter = match &mut self.converter {
            Some((from, converter)) if *from == new => converter,
            stale => &mut stale.insert((new, Converter::new(new, own)?)).1,
        };
        let mut converted = Vec::new();
        converter.convert(Some(&samples), &mut converted)?;
        Ok(converted)
    }
}

/// These codecs' frames differ in length, and their timestamps are off by the difference.
fn has_imprecise_times(codec: Codec) -> bool {
    let windows_media = [
        Codec::WMAV1,
        Codec::WMAV2,
        Codec::WMAPRO,
        Codec::WMAVOICE,
        Codec::WMALOSSLESS,
    ];
    let others = [
        Codec::VORBIS,
        Codec::COOK,
        Codec::SIPR,
        Codec::QDM2,
        Codec::QDMC,
    ];
    [
        &windows_media[..],
        &others,
        &[Codec::ATRAC1, Codec::ATRAC3, Codec::ATRAC3P],
    ]
    .concat()
    .contains(&codec)
}
