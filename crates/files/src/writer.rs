//! Encodes the filtered audio, and muxes it with the copied packets.

use std::collections::VecDeque;

use anyhow::{Context, Result, anyhow};

use super::container::{Container, Family};
use super::new_file::NewFile;
use super::verify::Extent;
use av::{Encoder, Header, Kind, Muxer, Packet, Sound, TimeBase};

/// Drift below this many nanoseconds is left alone: it may be a container's rounding.
const NEGLIGIBLE_DRIFT: i64 = 2_000_000;

/// `output` is the stream's number in the output.
pub enum Item {
    Packet {
        output: usize,
        packet: Packet,
        time_base: TimeBase,
    },
    Segment {
        output: usize,
        segment: Box<Segment>,
    },
    /// `drift` is how many nanoseconds the track's clock has run ahead of its samples.
    Audio {
        output: usize,
        samples: Vec<u8>,
        drift: i64,
    },
    Dialnorm {
        output: usize,
        after_frames: usize,
        dialnorm: i64,
    },
}

/// A stretch of a track that one encoder writes. Most tracks are one.
pub struct Segment {
    pub input: Sound,
    pub encoder: Encoder,
    /// In nanoseconds.
    pub start: i64,
    /// Whether the first frames are left out, so that the encoder's delay does not lengthen or shift the track.
    pub replaces_priming: bool,
}

impl Item {
    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Packet { packet, .. } => packet.size(),
                Self::Audio { samples, .. } => samples.len(),
                Self::Segment { .. } | Self::Dialnorm { .. } => 0,
            }
    }
}

#[derive(Default)]
struct Track {
    segment: Option<Segment>,
    /// Of the segment, skipped ones included.
    frames_taken: usize,
    drift: i64,
    /// From which of those frames on.
    dialnorms: VecDeque<(usize, i64)>,
    /// How many pictures come before their turn.
    reordering: i64,
    is_timed: bool,
    last_decoding_time: Option<i64>,
    written: Extent,
}

pub struct Writer {
    pub container: Container,
    muxer: Muxer,
    tracks: Vec<Track>,
    failure: String,
}

impl Writer {
    pub fn create(container: &Container, file: &NewFile, header: &Header) -> Result<Self> {
        let failure = file.write_failure();
        let muxer = Muxer::create(container.muxer, &container.extension, file.partial_path(), header);
        let track = |stream: &av::StreamInfo| Track {
            reordering: stream.parameters().video_delay.into(),
            is_timed: stream.kind() != Kind::Cover,
            ..Track::default()
        };
        let tracks = header.streams.iter().map(track).collect();
        Ok(Self { container: container.clone(), muxer: muxer.context(failure.clone())?, tracks, failure })
    }

    pub fn write(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Packet { output, packet, time_base } => self.mux(output, packet, time_base),
            Item::Segment { output, segment } => {
                self.end_segment(output)?;
                let track = &mut self.tracks[output];
                (track.segment, track.frames_taken, track.drift) = (Some(*segment), 0, 0);
                track.dialnorms.clear();
                Ok(())
            }
            Item::Audio { output, samples, drift } => {
                self.tracks[output].drift = drift - drift.clamp(-NEGLIGIBLE_DRIFT, NEGLIGIBLE_DRIFT);
                self.encode(output, &samples)
            }
            Item::Dialnorm { output, after_frames, dialnorm } => {
                let track = &mut self.tracks[output];
                track.dialnorms.push_back((track.frames_taken + after_frames, dialnorm));
                Ok(())
            }
        }
    }

    /// Returns what each stream was given.
    pub fn finish(mut self) -> Result<Vec<Extent>> {
        (0..self.tracks.len()).try_for_each(|output| self.end_segment(output))?;
        self.muxer.finish().context(self.failure)?;
        Ok(self.tracks.into_iter().map(|track| track.written).collect())
    }

    fn encode(&mut self, output: usize, samples: &[u8]) -> Result<()> {
        let track = &mut self.tracks[output];
        let Some(segment) = &mut track.segment else { return Ok(()) };
        while let Some((_, dialnorm)) = track.dialnorms.pop_front_if(|(frame, _)| *frame <= track.frames_taken) {
            // Other codecs have no such field.
            let _ = segment.encoder.set_option("dialnorm", dialnorm);
        }

        let width = segment.input.frame_bytes();
        let skipped = (segment.skipped_frames().saturating_sub(track.frames_taken) * width).min(samples.len());
        track.frames_taken += samples.len() / width;
        track.written.filtered_seconds += (samples.len() / width) as f64 / f64::from(segment.input.rate);
        let mut packets = Vec::new();
        segment.encoder.push(&samples[skipped..], &mut packets).context("the encoder failed")?;
        self.mux_encoded(output, packets)
    }

    fn end_segment(&mut self, output: usize) -> Result<()> {
        let mut packets = Vec::new();
        if let Some(segment) = &mut self.tracks[output].segment {
            segment.encoder.finish(&mut packets).context("the encoder failed")?;
        }
        self.mux_encoded(output, packets)
    }

    fn mux_encoded(&mut self, output: usize, packets: Vec<Packet>) -> Result<()> {
        let Track { segment: Some(segment), drift, .. } = &self.tracks[output] else { return Ok(()) };
        let (encoder, time_base) = (&segment.encoder, TimeBase::one_in(segment.encoder.sound().rate));
        // Matroska's players take Opus's delay off every timestamp.
        let is_offset = self.container.family() == Family::Matroska
            && encoder.codec().name() == "opus"
            && !av::matroska_adds_codec_delay();
        let delay = if segment.replaces_priming || is_offset { encoder.delay() as i64 } else { 0 };
        let offset = TimeBase::NANOSECOND.convert(segment.start + drift, time_base) + delay;
        packets.into_iter().try_for_each(|mut packet| {
            packet.set_pts(packet.pts().map(|time| time + offset));
            packet.set_dts(packet.pts());
            self.mux(output, packet, time_base)
        })
    }

    fn mux(&mut self, output: usize, mut packet: Packet, from: TimeBase) -> Result<()> {
        let (track, time_base) = (&mut self.tracks[output], self.muxer.time_base(output));
        let convert = |ticks| from.convert(ticks, time_base);
        let (shown, decoded, duration) =
            (packet.pts().map(convert), packet.dts().map(convert), convert(packet.duration()));

        // Matroska stores no decoding times, AVI no others, and a damaged file may have any.
        let next = track.last_decoding_time.map(|last| last + duration.max(1));
        let decoded = decoded.or(next).or(shown.map(|time| time - track.reordering * duration.max(1))).unwrap_or(0);
        let earliest = track
            .last_decoding_time
            .map_or(i64::MIN, |last| last + i64::from(!self.container.muxer.allows_equal_timestamps()));
        let decoded = decoded.min(shown.unwrap_or(i64::MAX)).max(earliest);
        if track.is_timed {
            packet.set_dts(Some(decoded));
            packet.set_pts(Some(shown.unwrap_or(decoded).max(decoded)));
            track.last_decoding_time = Some(decoded);
        }
        packet.set_duration(duration);
        packet.set_position(-1);
        packet.set_stream(output);

        track.written.add(&packet, time_base);
        self.muxer.write(packet).map_err(|error| anyhow!("{}: {error}", self.failure))
    }
}

impl Segment {
    fn skipped_frames(&self) -> usize {
        let delay = if self.replaces_priming { self.encoder.delay() } else { 0 };
        delay * self.input.rate as usize / self.encoder.sound().rate as usize
    }
}
