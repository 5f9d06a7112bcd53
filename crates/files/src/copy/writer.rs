//! Encodes the filtered audio, and muxes it with the copied packets.

use std::collections::VecDeque;

use anyhow::{Context, Result, anyhow};
use av::{Codec, Format, Header, Kind, Muxer, Packet, TimeBase};
use recode::metadata::Metadata;
use recode::parallel_encoder::ParallelEncoder;

use super::extent::Extent;
use crate::container::Container;
use crate::new_file::NewFile;

/// Drift below this many nanoseconds is left alone: it may be a container's rounding.
const NEGLIGIBLE_DRIFT: i64 = 2_000_000;

/// `output` is the stream's number in the output.
pub enum Item {
    Packet {
        output: usize,
        packet: Packet,
        time_base: TimeBase,
    },
    EncoderSession {
        output: usize,
        session: Box<EncoderSession>,
    },
    /// `drift` is how many nanoseconds the track's clock has run ahead of its samples.
    Audio {
        output: usize,
        samples: Vec<u8>,
        drift: i64,
    },
    Metadata {
        output: usize,
        after_frames: usize,
        metadata: Box<Metadata>,
    },
}

/// A stretch of a track that one encoder writes. Most tracks are one.
pub struct EncoderSession {
    pub encoder: ParallelEncoder,
    /// The start counts in nanoseconds.
    pub start: i64,
    /// This is true if the first frames are left out, so that the encoder's delay does not lengthen
    /// or shift the track.
    pub replaces_priming: bool,
    pub metadata: Metadata,
}

impl Item {
    /// The memory that it takes while it waits.
    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Packet { packet, .. } => packet.size(),
                Self::Audio { samples, .. } => samples.len(),
                Self::EncoderSession { .. } | Self::Metadata { .. } => 0,
            }
    }
}

#[derive(Default)]
struct TrackWriter {
    session: Option<EncoderSession>,
    /// This counts the encoder's frames of input, skipped ones included.
    frames_taken: usize,
    drift: i64,
    /// Each entry applies from its frame on.
    coming_metadata: VecDeque<(usize, Metadata)>,
    /// How many pictures come before their turn.
    reordering: i64,
    is_timed: bool,
    last_decoding_time: Option<i64>,
    written: Extent,
}

pub struct Writer {
    container: Container,
    muxer: Muxer,
    tracks: Vec<TrackWriter>,
    failure: String,
}

impl Writer {
    /// Opens the muxer, and writes the header.
    pub fn create(container: &Container, file: &NewFile, header: &Header) -> Result<Self> {
        let failure = file.write_failure();
        let muxer = Muxer::create(
            container.muxer,
            &container.extension,
            file.partial_path(),
            header,
        );
        let track = |stream: &av::StreamInfo| TrackWriter {
            reordering: stream.parameters().video_delay.into(),
            is_timed: stream.kind() != Kind::Cover,
            ..TrackWriter::default()
        };
        let tracks = header.streams.iter().map(track).collect();
        Ok(Self {
            container: container.clone(),
            muxer: muxer.context(failure.clone())?,
            tracks,
            failure,
        })
    }

    /// Writes a packet, or encodes audio first.
    pub fn write(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Packet {
                output,
                packet,
                time_base,
            } => self.mux(output, packet, time_base),
            Item::EncoderSession { output, session } => {
                self.run_encoder(output, ParallelEncoder::finish)?;
                let track = &mut self.tracks[output];
                track.session = Some(*session);
                track.frames_taken = 0;
                track.drift = 0;
                track.coming_metadata.clear();
                Ok(())
            }
            Item::Audio {
                output,
                samples,
                drift,
            } => {
                self.tracks[output].drift =
                    drift - drift.clamp(-NEGLIGIBLE_DRIFT, NEGLIGIBLE_DRIFT);
                self.encode(output, &samples)
            }
            Item::Metadata {
                output,
                after_frames,
                metadata,
            } => {
                let track = &mut self.tracks[output];
                track
                    .coming_metadata
                    .push_back((track.frames_taken + after_frames, *metadata));
                Ok(())
            }
        }
    }

    /// Returns what each stream was given.
    pub fn finish(mut self) -> Result<Vec<Extent>> {
        for output in 0..self.tracks.len() {
            self.run_encoder(output, ParallelEncoder::finish)?;
        }
        self.muxer.finish().context(self.failure)?;
        Ok(self.tracks.into_iter().map(|track| track.written).collect())
    }

    /// Makes the changes of metadata that are due, after the packets that came before them.
    fn follow_metadata(&mut self, output: usize) -> Result<()> {
        loop {
            let track = &mut self.tracks[output];
            let due = track
                .coming_metadata
                .pop_front_if(|(frame, _)| *frame <= track.frames_taken);
            let Some((_, metadata)) = due else {
                return Ok(());
            };
            self.run_encoder(output, ParallelEncoder::catch_up)?;
            if let Some(session) = &mut self.tracks[output].session {
                session.metadata = metadata;
                if let Some(dolby) = metadata.dolby {
                    // Other codecs have no such field.
                    let _ = session
                        .encoder
                        .set_option("dialnorm", &dolby.dialnorm.to_string());
                }
            }
        }
    }

    fn encode(&mut self, output: usize, samples: &[u8]) -> Result<()> {
        self.follow_metadata(output)?;
        let track = &mut self.tracks[output];
        let Some(session) = &track.session else {
            return Ok(());
        };
        let input = session.encoder.first().input();
        let width = input.frame_bytes();
        let skipped = (session.skipped_frames().saturating_sub(track.frames_taken) * width)
            .min(samples.len());
        track.frames_taken += samples.len() / width;
        track.written.filtered_seconds += (samples.len() / width) as f64 / f64::from(input.rate);
        self.run_encoder(output, |encoder, packets| {
            encoder.push(&samples[skipped..], packets)
        })
    }

    /// Takes a step with the track's encoder, if it has one, and muxes the packets.
    fn run_encoder(
        &mut self,
        output: usize,
        step: impl FnOnce(&mut ParallelEncoder, &mut Vec<Packet>) -> av::Result<()>,
    ) -> Result<()> {
        let TrackWriter {
            session: Some(session),
            drift,
            ..
        } = &mut self.tracks[output]
        else {
            return Ok(());
        };
        let mut packets = Vec::new();
        step(&mut session.encoder, &mut packets).context("the encoder failed")?;
        let encoder = session.encoder.first();
        let time_base = TimeBase::one_in(encoder.pcm().rate);
        // Matroska's players take Opus's delay off every timestamp.
        let is_offset = self.container.format() == Format::Matroska
            && encoder.codec() == Codec::OPUS
            && !av::matroska_adds_codec_delay();
        let delay = if session.replaces_priming || is_offset {
            encoder.delay() as i64
        } else {
            0
        };
        let offset = TimeBase::NANOSECOND.convert(session.start + *drift, time_base) + delay;
        let codec = encoder.codec();
        let metadata = session.metadata;
        for packet in packets {
            let mut packet = completed(packet, codec, &metadata);
            packet.set_pts(packet.pts().map(|time| time + offset));
            packet.set_dts(packet.pts());
            self.mux(output, packet, time_base)?;
        }
        Ok(())
    }

    fn mux(&mut self, output: usize, mut packet: Packet, from: TimeBase) -> Result<()> {
        let track = &mut self.tracks[output];
        let time_base = self.muxer.time_base(output);
        let convert = |ticks| from.convert(ticks, time_base);
        let shown = packet.pts().map(convert);
        let decoded = packet.dts().map(convert);
        let duration = convert(packet.duration());

        // Matroska stores no decoding times, AVI no others, and a damaged file may have any.
        let next = track.last_decoding_time.map(|last| last + duration.max(1));
        let decoded = decoded
            .or(next)
            .or(shown.map(|time| time - track.reordering * duration.max(1)))
            .unwrap_or(0);
        let earliest = track.last_decoding_time.map_or(i64::MIN, |last| {
            last + i64::from(!self.container.muxer.allows_equal_timestamps())
        });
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
        self.muxer
            .write(packet)
            .map_err(|error| anyhow!("{}: {error}", self.failure))
    }
}

fn completed(packet: Packet, codec: Codec, metadata: &Metadata) -> Packet {
    let old = packet.data().unwrap_or_default();
    let bytes = metadata.completed(codec, old);
    if bytes == old {
        return packet;
    }
    let mut new = Packet::copy(&bytes);
    new.set_pts(packet.pts());
    new.set_duration(packet.duration());
    new.set_flags(packet.flags());
    new
}

impl EncoderSession {
    fn skipped_frames(&self) -> usize {
        let encoder = self.encoder.first();
        let delay = if self.replaces_priming {
            encoder.delay()
        } else {
            0
        };
        delay * encoder.input().rate as usize / encoder.pcm().rate as usize
    }
}
