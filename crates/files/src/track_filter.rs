//! One audio track on its way from the demuxer to the encoder: decoded, kept in sync, and filtered.

use anyhow::{Context, Result, bail};
use stagehand_core::{Chunk, Holes, Input, Timeline, duration_of, frames_of};

use super::container::{Container, Family};
use super::reader::Label;
use super::source::{Restart, Source};
use super::survey::AudioFormat;
use super::writer::{Item, Segment};
use av::{Converter, Decoded, Decoder, Depth, Encoder, EncoderSettings, Packet, StreamInfo, TimeBase};
use recode::chain::Chain;
use recode::encoders;
use recode::running_chain::RunningChain;

const SECOND: u64 = 1_000_000_000;
/// A file's times may be negative, and a timeline's may not.
const EPOCH: i64 = 1 << 52;
/// Beside video, audio that overlaps what came before by up to this much is cut, to stay in sync.
const LONGEST_OVERLAP: u64 = 10 * SECOND;
/// Silence is made in pieces of this many frames.
const SILENCE_FRAMES: u64 = 16_384;

pub struct TrackSetup {
    /// Of the input stream, and of the output stream.
    pub index: usize,
    pub output: usize,
    pub format: AudioFormat,
    pub encoder: Encoder,
    pub replaces_priming: bool,
    pub following: Option<Following>,
}

/// For a codec and a container that let the channels change in mid-track, as a broadcast's do.
pub struct Following {
    pub settings: EncoderSettings,
    pub keeps_bit_rate: bool,
}

/// What went wrong with the track, in seconds.
#[derive(Default)]
pub struct Faults {
    pub undecodable: f64,
    pub missing: f64,
    pub overlapping: f64,
    pub changes_format: bool,
    /// In dB: the most that a peak was lowered.
    pub limiting: f64,
}

pub type Send<'a> = &'a mut dyn FnMut(Item) -> Result<()>;

pub struct TrackFilter {
    pub faults: Faults,
    pub labels: Vec<Label>,
    pub warnings: Vec<&'static str>,
    /// That have been filtered.
    pub frames: u64,
    index: usize,
    output: usize,
    stream: StreamInfo,
    chain: Chain,
    following: Option<Following>,
    has_video: bool,
    starts_at_zero: bool,
    decoder: Decoder,
    /// The last frame waits, because MP4 tells only by its packet's duration how much of it is audio.
    held: Option<Held>,
    /// What iTunes says of the track's length.
    frames_left: Option<u64>,
    /// The packets that could not be decoded since the last that could.
    failed_seconds: f64,
    format: AudioFormat,
    converter: Option<(av::Sound, Converter)>,
    /// Added to the track's times, since one jumped where nothing could bridge it.
    time_shift: i64,
    timeline: Option<Timeline<Vec<u8>>>,
    filters: RunningChain,
    /// Until the first frame gives its time.
    first_segment: Option<Segment>,
    /// Where the filters' run began.
    run_start: f64,
}

struct Held {
    frame: Decoded,
    format: AudioFormat,
    follows_damage: bool,
    packet_frames: usize,
}

impl TrackFilter {
    pub fn new(setup: TrackSetup, chain: &Chain, source: &Source, container: &Container) -> Result<Self> {
        let TrackSetup { index, output, format, encoder, replaces_priming, following } = setup;
        let stream = source.streams[index].clone();
        let mut filters = RunningChain::new(chain, format.sound)?;
        if encoder.codec().is_lossless() && encoder.sound().depth >= Depth::F32 && format.sound.depth >= Depth::F32 {
            filters.allow_any_peak();
        }
        let is_mp4 = source.demuxer.format_name() == "mov";
        let itunes_length = source
            .demuxer
            .tags()
            .text("iTunSMPB")
            .and_then(|tag| u64::from_str_radix(tag.split_whitespace().nth(3)?, 16).ok());
        Ok(Self {
            faults: Faults::default(),
            labels: Vec::new(),
            warnings: filters.warnings.clone(),
            frames: 0,
            index,
            output,
            chain: chain.clone(),
            following,
            has_video: source.has_video() && container.takes_video(),
            starts_at_zero: container.family() == Family::Avi,
            decoder: Decoder::for_stream(&stream)?,
            held: None,
            // For HE-AAC, it counts at half the rate.
            frames_left: itunes_length.filter(|&length| length > 0 && is_mp4 && stream.profile() == "LC"),
            failed_seconds: 0.0,
            format,
            converter: None,
            time_shift: 0,
            timeline: None,
            first_segment: Some(Segment { input: filters.output, encoder, start: 0, replaces_priming }),
            filters,
            run_start: 0.0,
            stream,
        })
    }

    pub fn push(&mut self, packet: Option<&Packet>, send: Send<'_>) -> Result<()> {
        let mut frames = Vec::new();
        let failed = self.decoder.decode(packet, &mut frames).is_err();
        let seconds = self.stream.time_base.seconds(packet.map_or(0, Packet::duration));
        let is_tag =
            |bytes: &[u8]| [&b"ID3"[..], b"TAG", b"APETAGEX", b"LYRICS"].iter().any(|sign| bytes.starts_with(sign));
        if failed && frames.is_empty() && !packet.and_then(Packet::data).is_some_and(is_tag) {
            self.failed_seconds += seconds.max(0.01);
        }
        for frame in frames {
            // A recording may well start in mid-frame.
            let failed_seconds = std::mem::take(&mut self.failed_seconds);
            let follows_damage = failed_seconds > 0.0 && self.held.is_some();
            self.faults.undecodable += if follows_damage || failed_seconds > 1.0 { failed_seconds } else { 0.0 };

            let format = AudioFormat::of(frame.sound, &self.decoder, packet, &self.stream);
            let packet_frames = (seconds * f64::from(frame.sound.rate)).round() as usize;
            if let Some(previous) = self.held.replace(Held { frame, format, follows_damage, packet_frames }) {
                self.accept(previous, send)?;
            }
        }
        Ok(())
    }

    pub fn finish(&mut self, is_mp4: bool, send: Send<'_>) -> Result<()> {
        self.push(None, send)?;
        // And it may end in mid-frame.
        self.faults.undecodable += if self.failed_seconds > 0.25 { self.failed_seconds } else { 0.0 };
        if let Some(mut last) = self.held.take() {
            if is_mp4 && last.packet_frames > 0 && !self.stream.codec().is_lossless() {
                last.frame.samples.truncate(last.packet_frames * last.frame.sound.frame_bytes());
            }
            self.accept(last, send)?;
        }
        self.end_run(send)
    }

    fn accept(&mut self, Held { mut frame, format, follows_damage, .. }: Held, send: Send<'_>) -> Result<()> {
        if let Some(left) = &mut self.frames_left {
            // A tag that is wrong must not cost more than the padding could be.
            let padding = (frame.frames() as u64).saturating_sub(*left);
            *left = left.saturating_sub(frame.frames() as u64);
            if self.held.is_none() {
                frame.samples.truncate((frame.frames() - padding as usize) * frame.sound.frame_bytes());
            }
        }
        if self.can_follow(format) {
            self.follow(format, send)?;
        }
        let samples = self.converted(frame.samples, format)?;
        let time = frame.time.map(|time| self.stream.time_base.convert(time, TimeBase::NANOSECOND));
        let time = time.map(|time| time.saturating_add(EPOCH + self.time_shift).max(0) as u64);
        if self.timeline.is_none() {
            self.start(time.unwrap_or(EPOCH as u64), send)?;
        }
        let frames = (samples.len() / self.format.sound.frame_bytes()) as u64;
        self.place(Chunk { audio: Some(samples), frames, time, discontinuous: follows_damage });
        self.filter_placed(send)?;

        if let Some(dialnorm) = format.ac3.map(|header| header.dialnorm)
            && let Some(current) = self.format.ac3.as_mut().filter(|current| current.dialnorm != dialnorm)
        {
            current.dialnorm = dialnorm;
            send(Item::Dialnorm {
                output: self.output,
                after_frames: self.filters.latency().saturating_sub(frames as usize),
                dialnorm,
            })?;
        }
        Ok(())
    }

    fn holes(&self) -> Holes {
        // These codecs' frames differ in length, and their timestamps are off by the difference.
        let is_imprecise = ["vorbis", "wma", "cook", "atrac", "qdm", "sipr"]
            .iter()
            .any(|name| self.stream.codec().name().starts_with(name));
        Holes { shortest: if is_imprecise { SECOND / 5 } else { Holes::LIVE.shortest }, longest: 3_600 * SECOND }
    }

    fn start(&mut self, time: u64, send: Send<'_>) -> Result<()> {
        let (rate, start) = (self.format.sound.rate, if self.starts_at_zero { time.min(EPOCH as u64) } else { time });
        let mut timeline = Timeline::new(rate, start, self.holes(), false);
        if start < time {
            let _ = timeline.push(Chunk {
                audio: None,
                frames: frames_of(time - start, rate),
                time: Some(start),
                discontinuous: false,
            });
            self.faults.missing -= (time - start) as f64 / SECOND as f64;
        }
        (self.timeline, self.run_start) = (Some(timeline), (start as i64 - EPOCH) as f64 / SECOND as f64);
        let segment = self.first_segment.take().context("a track starts only once")?;
        send(Item::Segment {
            output: self.output,
            segment: Box::new(Segment { start: start as i64 - EPOCH, ..segment }),
        })
    }

    /// Gives the timeline a chunk that it would take for the start of another run, which a file cannot have.
    fn place(&mut self, chunk: Chunk<Vec<u8>>) {
        let Some(timeline) = &mut self.timeline else { return };
        let Err(mut chunk) = timeline.push(chunk) else { return };
        let (expected, sound) = (timeline.time_of(timeline.frames()), self.format.sound);
        let time = chunk.time.take().unwrap_or(expected);
        if self.has_video && time < expected && expected - time <= LONGEST_OVERLAP {
            let overlap = frames_of(expected - time, sound.rate).min(chunk.frames);
            chunk.audio.iter_mut().for_each(|samples| _ = samples.drain(..overlap as usize * sound.frame_bytes()));
            chunk.frames -= overlap;
            self.faults.overlapping += overlap as f64 / f64::from(sound.rate);
        } else {
            self.time_shift += expected as i64 - time as i64;
        }
        let _ = timeline.push(Chunk { discontinuous: false, ..chunk });
    }

    fn filter_placed(&mut self, send: Send<'_>) -> Result<()> {
        while let Some(chunk) = self.timeline.as_mut().and_then(Timeline::pop) {
            self.frames += chunk.frames;
            if let Some(samples) = &chunk.audio {
                let filtered = self.filters.push(Input::Audio(samples));
                self.send_audio(filtered, send)?;
                continue;
            }
            self.faults.missing += chunk.frames as f64 / f64::from(self.format.sound.rate);
            for done in (0..chunk.frames).step_by(SILENCE_FRAMES as usize) {
                let filtered = self.filters.push(Input::Silence(SILENCE_FRAMES.min(chunk.frames - done) as usize));
                self.send_audio(filtered, send)?;
            }
        }
        Ok(())
    }

    fn send_audio(&mut self, samples: Vec<u8>, send: Send<'_>) -> Result<()> {
        let drift = self.timeline.as_ref().filter(|_| self.has_video).map_or(0, Timeline::drift);
        for finding in self.filters.findings.drain(..) {
            let start = self.run_start + (finding.start as i64 + drift) as f64 / SECOND as f64;
            self.labels.push(Label {
                start,
                end: start + finding.duration as f64 / SECOND as f64,
                name: finding.name(),
            });
        }
        send(Item::Audio { output: self.output, samples, drift })
    }

    fn end_run(&mut self, send: Send<'_>) -> Result<()> {
        self.timeline.iter_mut().for_each(Timeline::settle);
        self.filter_placed(send)?;
        let tail = self.filters.drain();
        self.faults.limiting = self.faults.limiting.max(self.filters.limiting().unwrap_or(0.0));
        self.send_audio(tail, send)
    }

    fn can_follow(&self, format: AudioFormat) -> bool {
        let (new, old) = (format.sound, self.format.sound);
        self.following.is_some() && self.timeline.is_some() && new.rate == old.rate && new.channels != old.channels
    }

    /// Goes on with new filters and a new encoder, if the codec has one for this format.
    fn follow(&mut self, format: AudioFormat, send: Send<'_>) -> Result<()> {
        let Some(Following { settings, keeps_bit_rate }) = &self.following else { return Ok(()) };
        let filters = RunningChain::new(&self.chain, format.sound)?;
        let settings = EncoderSettings {
            sound: filters.output,
            bit_rate: if *keeps_bit_rate { settings.bit_rate } else { format.bit_rate },
            options: format.ac3.map(|header| header.encoder_options()).unwrap_or_default(),
            ..settings.clone()
        };
        let Some(encoder) = encoders::open_exact(&settings, filters.output) else { return Ok(()) };

        self.end_run(send)?;
        let end = self.timeline.take().map_or(0, |timeline| timeline.time_of(timeline.frames()));
        self.first_segment = Some(Segment { input: filters.output, encoder, start: 0, replaces_priming: true });
        (self.filters, self.format, self.starts_at_zero) = (filters, format, false);
        self.start(end, send)?;
        // With a time of its own, the timeline will measure the next frame's against it.
        self.place(Chunk { audio: None, frames: 0, time: Some(end), discontinuous: false });
        Ok(())
    }

    /// To the track's format, which has to be the widest that it ever has.
    fn converted(&mut self, samples: Vec<u8>, format: AudioFormat) -> Result<Vec<u8>> {
        let (new, own) = (format.sound, self.format.sound);
        if (new.rate, new.channels, new.depth) == (own.rate, own.channels, own.depth) {
            return Ok(samples);
        }
        if new.rate > own.rate || new.channels > own.channels && new.channels <= stagehand_core::MAX_INPUT_CHANNELS {
            let widest = if new.channels >= own.channels { format } else { self.format };
            let sound = av::Sound { rate: new.rate.max(own.rate), ..widest.sound };
            bail!(Restart::WiderAudio { stream: self.index, format: AudioFormat { sound, ..widest } });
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

    pub fn seconds(&self) -> f64 {
        duration_of(self.frames, self.format.sound.rate) as f64 / SECOND as f64
    }
}
