//! Decodes one audio track to exactly the samples that a player would play, and counts what cannot
//! be decoded.

use std::ops::Range;

use anyhow::Result;
use av::{Codec, Decoded, Decoder, Format, Packet, StreamInfo};
use recode::aac;
use recode::metadata::Metadata;
use recode::policy::Policy;

use super::survey::TrackFormat;
use crate::source::Source;
use crate::syntax::end_tags::ID3V1_BYTES;
use crate::syntax::id3;

/// A recording may start or end in mid-frame. More than these seconds is damage.
const LONGEST_RAGGED_START: f64 = 1.0;
const LONGEST_RAGGED_END: f64 = 0.25;

pub struct Frame {
    pub decoded: Decoded,
    pub format: TrackFormat,
    pub follows_damage: bool,
    /// This is true if its two channels are two programmes, such as two languages.
    pub is_dual_mono: bool,
    /// How long its packet says that it is.
    packet_frames: usize,
}

impl Frame {
    /// Leaves one programme of dual mono, as mono.
    pub fn keep_channel(&mut self, channel: usize) {
        let samples = self
            .decoded
            .samples
            .chunks_exact(self.decoded.pcm.depth.bytes());
        self.decoded.samples = samples
            .skip(channel)
            .step_by(2)
            .flatten()
            .copied()
            .collect();
        self.format = self.format.of_channel(channel);
        self.decoded.pcm = self.format.pcm;
    }
}

pub struct TrackDecoder {
    pub undecodable_seconds: f64,
    /// A last frame that could not be decoded lasts this long.
    pub ragged_end_seconds: f64,
    /// This sums all of the track's packets.
    pub bytes: u64,
    stream: StreamInfo,
    decoder: Decoder,
    metadata: Metadata,
    is_mp4: bool,
    /// All but the audio between these seconds is cut off.
    window: Option<Range<f64>>,
    /// The last frame waits, because MP4 tells only by its packet's duration how much of it is
    /// audio.
    held: Option<Frame>,
    /// When the first packet is due, in seconds.
    start: Option<f64>,
    /// What iTunes says of the track's length.
    frames_left: Option<u64>,
    /// The packets that could not be decoded since the last that could.
    failed_seconds: f64,
}

impl TrackDecoder {
    /// With a `window`, only the audio between those seconds comes out.
    pub fn new(
        source: &Source,
        index: usize,
        metadata: Metadata,
        window: Option<Range<f64>>,
    ) -> Result<Self> {
        let stream = source.streams[index].clone();
        let is_mp4 = source.format() == Format::Mp4;
        let tags = source.demuxer.tags();
        let itunes_length = tags
            .text("iTunSMPB")
            .and_then(|tag| u64::from_str_radix(tag.split_whitespace().nth(3)?, 16).ok());
        // For HE-AAC, it counts at half the rate.
        let is_counted = is_mp4
            && stream.codec() == Codec::AAC
            && stream.profile().is_plain()
            && source.excerpt.is_none();
        Ok(Self {
            undecodable_seconds: 0.0,
            ragged_end_seconds: 0.0,
            bytes: 0,
            decoder: Policy::file_decoder(&stream)?,
            stream,
            metadata,
            is_mp4,
            window,
            held: None,
            start: None,
            frames_left: itunes_length.filter(|&length| length > 0 && is_counted),
            failed_seconds: 0.0,
        })
    }

    /// No packet means the end of the track.
    pub fn push(&mut self, packet: Option<&Packet>) -> Vec<Frame> {
        let bytes = packet.and_then(Packet::data).unwrap_or_default();
        let seconds = self
            .stream
            .time_base
            .seconds(packet.map_or(0, Packet::duration));
        self.bytes += bytes.len() as u64;
        if let (None, Some(time)) = (self.start, packet.and_then(Packet::pts)) {
            self.start = Some(self.stream.time_base.seconds(time));
        }
        let mut decoded = Vec::new();
        let has_failed = self.decoder.decode(packet, &mut decoded).is_err();
        // A decoder refuses some tags, and passes over others with the frame that follows them.
        if let Some(rest) = packet.filter(|_| decoded.is_empty()).and_then(after_tags) {
            let _ = self.decoder.decode(Some(&rest), &mut decoded);
        } else if has_failed && decoded.is_empty() {
            self.failed_seconds += seconds.max(0.01);
        } else {
            self.metadata.observe(self.stream.codec(), bytes);
        }

        let mut frames = Vec::new();
        for decoded in decoded {
            let failed_seconds = std::mem::take(&mut self.failed_seconds);
            let follows_damage = failed_seconds > 0.0 && self.held.is_some();
            if follows_damage || failed_seconds > LONGEST_RAGGED_START {
                self.undecodable_seconds += failed_seconds;
            }
            let pcm = decoded.pcm;
            let is_dual_mono = pcm.channels == 2
                && match self.stream.codec().unwrapped() {
                    Codec::AAC => aac::is_dual_mono(bytes, self.decoder.profile().is_he_aac()),
                    _ => self.metadata.is_dual_mono(),
                };
            let format = TrackFormat {
                pcm,
                bit_rate: self.decoder.bit_rate(),
                metadata: self.metadata,
            };
            let packet_frames = (seconds * f64::from(pcm.rate)).round() as usize;
            if let Some(previous) = self.held.replace(Frame {
                decoded,
                format,
                follows_damage,
                is_dual_mono,
                packet_frames,
            }) {
                self.frames_left = self
                    .frames_left
                    .map(|left| left.saturating_sub(previous.decoded.frames() as u64));
                frames.push(previous);
            }
        }
        if packet.is_none() {
            frames.extend(self.last_frame());
        }
        frames.retain_mut(|frame| self.cut_to_window(&mut frame.decoded));
        frames
    }

    fn last_frame(&mut self) -> Option<Frame> {
        if self.failed_seconds > LONGEST_RAGGED_END {
            self.undecodable_seconds += self.failed_seconds;
        } else {
            self.ragged_end_seconds = self.failed_seconds;
        }
        let mut last = self.held.take()?;
        let is_timed = self.is_mp4 && last.packet_frames > 0 && !self.stream.codec().is_lossless();
        // FFmpeg takes a late start off the last packet's duration.
        let rate = f64::from(last.decoded.pcm.rate);
        let late_frames = (self.start.unwrap_or(0.0).max(0.0) * rate).round() as usize;
        // Only the last frame is cut, so a tag that is wrong costs no more than the padding could
        // be.
        let lengths = [
            is_timed.then_some(last.packet_frames.saturating_add(late_frames)),
            self.frames_left.map(|left| left as usize),
        ];
        if let Some(frames) = lengths.into_iter().flatten().min() {
            last.decoded
                .samples
                .truncate(frames.saturating_mul(last.decoded.pcm.frame_bytes()));
        }
        Some(last)
    }

    /// Returns whether any of it is left.
    fn cut_to_window(&self, decoded: &mut Decoded) -> bool {
        let Some((window, time)) = self.window.as_ref().zip(decoded.time) else {
            return true;
        };
        let start = self.stream.time_base.seconds(time);
        let rate = f64::from(decoded.pcm.rate);
        let frames_until =
            |seconds: f64| (((seconds - start) * rate).round() as usize).min(decoded.frames());
        let kept = frames_until(window.start)..frames_until(window.end);
        decoded
            .samples
            .truncate(kept.end * decoded.pcm.frame_bytes());
        decoded
            .samples
            .drain(..kept.start.min(kept.end) * decoded.pcm.frame_bytes());
        decoded.time = Some(time + self.stream.time_base.ticks(kept.start as f64 / rate));
        !kept.is_empty()
    }
}

/// Where files were joined, their tags stand before a frame. Nothing if the packet starts with no
/// tag.
fn after_tags(packet: &Packet) -> Option<Packet> {
    let bytes = packet.data()?;
    let mut start = 0;
    loop {
        let rest = bytes.get(start as usize..).unwrap_or_default();
        start += match id3::tag_bytes_at(bytes, start, b"ID3") {
            Some(length) => length,
            None if rest.starts_with(b"TAG") => ID3V1_BYTES,
            None if [&b"APETAGEX"[..], b"LYRICS", b"ID3"]
                .iter()
                .any(|sign| rest.starts_with(sign)) =>
            {
                rest.len() as u64
            }
            None if start == 0 => return None,
            None => {
                let mut rest = Packet::copy(rest);
                rest.set_pts(packet.pts());
                return Some(rest);
            }
        };
    }
}
