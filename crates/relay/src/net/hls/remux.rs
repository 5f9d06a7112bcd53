//! Makes one transport stream of segments that are something else, or whose audio is apart.

use std::collections::VecDeque;

use av::{Demuxer, Format, Header, Kind, Packet, StreamInfo, StreamMuxer};

use crate::net::retry::Failure;

/// A feed whose time goes back by more ticks of 90 kHz than this has jumped, and waits for the
/// others to jump too.
const JUMP: i64 = 2 * 90_000;
/// An overlap of less than this is squeezed in.
const OVERLAP: i64 = 9_000;
/// Segments of bare audio have their time in an ID3 tag (RFC 8216, 3.4).
const TIMESTAMP_OWNER: &[u8] = b"com.apple.streaming.transportStreamTimestamp\0";

#[derive(Default)]
struct Feed {
    streams: Vec<StreamInfo>,
    /// One segment's packets wait here, in the order of their decoding times.
    packets: VecDeque<Packet>,
    end_time: i64,
    has_ended: bool,
}

pub struct Remux {
    feeds: Vec<Feed>,
    muxer: Option<StreamMuxer>,
    /// Each of its streams has its last decoding time here.
    last_times: Vec<Option<i64>>,
    clock: Option<i64>,
    /// The codecs of the tracks that are not carried.
    pub left_out: Vec<&'static str>,
}

impl Remux {
    /// A feed is one rendition's segments.
    pub fn new(feeds: usize) -> Self {
        let feeds = std::iter::repeat_with(Feed::default).take(feeds).collect();
        Self {
            feeds,
            muxer: None,
            last_times: Vec::new(),
            clock: None,
            left_out: Vec::new(),
        }
    }

    /// The feed whose next segment is needed, unless all have ended.
    pub fn hungry_feed(&self) -> Option<usize> {
        self.feeds
            .iter()
            .position(|feed| feed.packets.is_empty() && !feed.has_ended)
    }

    /// Appends to `output` what can be written now. So does [`Self::end_feed`].
    pub fn push(
        &mut self,
        index: usize,
        segment: Vec<u8>,
        language: Option<&str>,
        output: &mut Vec<u8>,
    ) -> Result<(), Failure> {
        let stated_start = stated_start(&segment);
        let mut demuxer = Demuxer::of_segment(segment)?;
        let all_streams = demuxer.streams()?;
        let is_carried = |stream: &StreamInfo| {
            matches!(stream.kind(), Kind::Video | Kind::Audio)
                && stream.codec().fits_transport_stream()
        };
        // A channel is no use without its picture, or without any of its sound.
        for kind in [Kind::Video, Kind::Audio] {
            let of_kind = || all_streams.iter().filter(|stream| stream.kind() == kind);
            if let Some(stream) = of_kind().next().filter(|_| !of_kind().any(is_carried)) {
                let (codec, kind) = (stream.codec().name(), kind.name());
                return Err(Failure::Unsupported(format!(
                    "MPEG-TS cannot carry its {codec} {kind}"
                )));
            }
        }
        let offset = match demuxer.format() {
            Format::Mp4 | Format::TransportStream => 0,
            _ => stated_start.unwrap_or(self.feeds[index].end_time),
        };

        let mut packets = Vec::new();
        while let Some(mut packet) = demuxer.read()? {
            let Some(stream) = all_streams.get(packet.stream()) else {
                continue;
            };
            let Some(time) = packet.dts().or(packet.pts()) else {
                continue;
            };
            if !is_carried(stream) {
                let name = stream.codec().name();
                self.left_out
                    .extend((!self.left_out.contains(&name)).then_some(name));
                continue;
            }
            let converted = |ticks| stream.time_base.convert(ticks, StreamMuxer::TIME_BASE);
            packet.set_pts(Some(
                converted(packet.pts().unwrap_or(time)).saturating_add(offset),
            ));
            packet.set_dts(Some(converted(time).saturating_add(offset)));
            packet.set_duration(converted(packet.duration()));
            packet.set_stream(
                all_streams[..packet.stream()]
                    .iter()
                    .filter(|stream| is_carried(stream))
                    .count(),
            );
            packets.push(packet);
        }
        packets.sort_by_key(Packet::dts);
        let last = packets.last().ok_or(av::Error::InvalidData)?;
        self.feeds[index].end_time = time_of(last).saturating_add(last.duration());

        let mut streams: Vec<_> = all_streams.into_iter().filter(is_carried).collect();
        for stream in &mut streams {
            // The muxer would take it for a PID.
            stream.id = 0;
            stream.time_base = StreamMuxer::TIME_BASE;
            if let Some(language) = language {
                stream
                    .tags
                    .set("language", recode::tracks::three_letter_code(language));
            }
        }
        if !are_alike(&streams, &self.feeds[index].streams) {
            self.finish(output)?;
            self.feeds[index].streams = streams;
        }
        self.feeds[index].packets = packets.into();
        Ok(self.interleave(output)?)
    }

    /// The other feeds no longer wait for this one.
    pub fn end_feed(&mut self, index: usize, output: &mut Vec<u8>) -> av::Result<()> {
        self.feeds[index].has_ended = true;
        self.interleave(output)?;
        if self.hungry_feed().is_none() {
            self.finish(output)
        } else {
            Ok(())
        }
    }

    /// Brings out what is held. More may follow, as a new stream.
    pub fn finish(&mut self, output: &mut Vec<u8>) -> av::Result<()> {
        self.muxer
            .take()
            .map_or(Ok(()), |muxer| muxer.finish(output))
    }

    fn interleave(&mut self, output: &mut Vec<u8>) -> av::Result<()> {
        while self.hungry_feed().is_none() {
            let has_jumped = |time: i64| {
                self.clock
                    .is_some_and(|clock| time < clock.saturating_sub(JUMP))
            };
            let times = self
                .feeds
                .iter()
                .enumerate()
                .filter_map(|(index, feed)| Some((index, time_of(feed.packets.front()?))));
            let Some((index, time)) = times.min_by_key(|&(_, time)| (has_jumped(time), time))
            else {
                break;
            };
            let Some(mut packet) = self.feeds[index].packets.pop_front() else {
                break;
            };
            let earlier_streams: usize = self.feeds[..index]
                .iter()
                .map(|feed| feed.streams.len())
                .sum();
            packet.set_stream(earlier_streams + packet.stream());
            self.clock = Some(time);
            self.write(packet, output)?;
        }
        Ok(())
    }

    fn write(&mut self, mut packet: Packet, output: &mut Vec<u8>) -> av::Result<()> {
        let last_time = self.last_times.get(packet.stream()).copied().flatten();
        if last_time.is_some_and(|last| time_of(&packet) < last.saturating_sub(OVERLAP)) {
            self.finish(output)?;
        }
        let muxer = match &mut self.muxer {
            Some(muxer) => muxer,
            none => {
                let streams: Vec<_> = self
                    .feeds
                    .iter()
                    .flat_map(|feed| feed.streams.clone())
                    .collect();
                self.last_times = vec![None; streams.len()];
                // The clock runs this many microseconds ahead of the frames, as in what FFmpeg's
                // command writes.
                let options = vec![
                    ("max_delay", "700000".into()),
                    ("mpegts_flags", "initial_discontinuity".into()),
                ];
                none.insert(StreamMuxer::new(
                    &Header {
                        streams,
                        options,
                        ..Header::default()
                    },
                    output,
                )?)
            }
        };
        let last_time = &mut self.last_times[packet.stream()];
        let time = time_of(&packet).max(last_time.map_or(i64::MIN, |last| last.saturating_add(1)));
        *last_time = Some(time);
        packet.set_dts(Some(time));
        packet.set_pts(packet.pts().max(Some(time)));
        muxer.write(&packet, output)
    }
}

impl From<av::Error> for Failure {
    fn from(error: av::Error) -> Self {
        Self::Refusal(format!(
            "its segments are not MPEG-TS, and cannot be remuxed ({error})"
        ))
    }
}

fn time_of(packet: &Packet) -> i64 {
    packet.dts().unwrap_or_default()
}

fn stated_start(segment: &[u8]) -> Option<i64> {
    const SEARCHED_BYTES: usize = 4_096;
    let mut places = segment
        .strip_prefix(b"ID3")
        .map(|_| segment.windows(TIMESTAMP_OWNER.len()).take(SEARCHED_BYTES))?;
    let start = places.position(|bytes| bytes == TIMESTAMP_OWNER)? + TIMESTAMP_OWNER.len();
    Some(i64::from_be_bytes(*segment[start..].first_chunk()?))
}

/// Returns true if one muxer can write both. Only MP4's codecs have a setup outside their packets,
/// and it starts with no zero.
fn are_alike(new: &[StreamInfo], old: &[StreamInfo]) -> bool {
    let is_alike = |(new, old): (&StreamInfo, &StreamInfo)| {
        new.codec() == old.codec()
            && (new.extradata() == old.extradata() || new.extradata().starts_with(&[0]))
    };
    new.len() == old.len() && new.iter().zip(old).all(is_alike)
}
