//! Cuts the stream into HLS segments at its key frames, and keeps a live playlist of the newest.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

use crate::net::obstacle;
use crate::ts::clock::StreamClock;
use crate::ts::packet::Packet;
use crate::ts::stream_types::{Content, VideoCodec};
use crate::ts::tables::Tables;

/// The clock moves in steps, so a key frame after four seconds may seem a little early.
const SEGMENT_SECONDS: f64 = 3.85;
/// It may never change, and no segment's duration may round to more. So without a key frame, a
/// segment ends at the first frame after it, or else anywhere at the longest.
const TARGET_SECONDS: f64 = 6.0;
const LONGEST_SECONDS: f64 = 6.4;
/// Without a clock, a segment ends after this many packets.
const MOST_PACKETS: usize = 500_000;
/// Segments stay on the disk for a while after they leave the playlist, for a player that is
/// behind.
const LISTED: usize = 5;
const KEPT: usize = 10;

/// What starts in a packet.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    KeyFrame,
    Frame,
    Nothing,
}

struct ClosedSegment {
    number: u64,
    seconds: f64,
    follows_jump: bool,
}

struct OpenSegment {
    file: BufWriter<File>,
    start_seconds: f64,
    follows_jump: bool,
    packets: usize,
}

pub struct HlsOutput {
    playlist: PathBuf,
    /// The segments' names start with this. It is also part of their URLs, so it has only the
    /// characters that are safe there.
    prefix: String,
    tables: Tables,
    clock: StreamClock,
    open: Option<OpenSegment>,
    closed: VecDeque<ClosedSegment>,
    next_number: u64,
    /// The clock's jumps when the open segment began, and those among the segments that have left
    /// the playlist.
    jumps_seen: u64,
    jumps_unlisted: u64,
    /// The PID and the type of each track, and whether they have changed in the open segment.
    tracks: Vec<(u16, u8)>,
    have_tracks_changed: bool,
    last_key_frame: f64,
}

impl HlsOutput {
    /// Fails if the playlist exists.
    pub fn create(playlist: &Path) -> Result<Self> {
        let stem = playlist.file_stem().unwrap_or_default().to_string_lossy();
        let prefix = stem.replace(
            |character: char| !character.is_ascii_alphanumeric() && !"-_.".contains(character),
            "_",
        ) + "-";
        let output = Self {
            playlist: playlist.into(),
            prefix,
            tables: Tables::default(),
            clock: StreamClock::default(),
            open: None,
            closed: VecDeque::new(),
            next_number: 0,
            jumps_seen: 0,
            jumps_unlisted: 0,
            tracks: Vec::new(),
            have_tracks_changed: false,
            last_key_frame: 0.0,
        };

        let entries = std::fs::read_dir(output.folder())
            .map_err(|error| anyhow!("{}: {}", output.failure(), obstacle(&error)))?;
        let is_segment = |name: &str| {
            name.strip_prefix(&output.prefix)
                .and_then(|rest| rest.strip_suffix(".ts"))
                .is_some_and(|number| number.parse::<u64>().is_ok())
        };
        let has_segments = entries
            .flatten()
            .any(|entry| entry.file_name().to_str().is_some_and(is_segment));
        ensure!(
            !has_segments && playlist.symlink_metadata().is_err(),
            "{} or its segments already exist",
            playlist.display()
        );
        Ok(output)
    }

    fn folder(&self) -> &Path {
        self.playlist
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."))
    }

    fn failure(&self) -> String {
        format!("cannot write {}", self.playlist.display())
    }

    fn name_of(&self, number: u64) -> String {
        format!("{}{number:08}.ts", self.prefix)
    }

    /// Adds the packet to the open segment, or starts the next with it.
    pub fn push(&mut self, packet: &Packet) -> Result<()> {
        if self.tables.push(packet) {
            self.clock.take_next_pid();
            let streams = self
                .tables
                .programs
                .values()
                .flat_map(|program| &program.streams);
            let tracks: Vec<_> = streams
                .map(|stream| (stream.pid, stream.stream_type))
                .collect();
            if !tracks.is_empty() {
                self.have_tracks_changed |= !self.tracks.is_empty() && tracks != self.tracks;
                self.tracks = tracks;
            }
        }
        self.clock.push(packet);
        if packet.is_null() {
            return Ok(());
        }
        self.write(packet).with_context(|| self.failure())
    }

    fn write(&mut self, packet: &Packet) -> Result<()> {
        let start = self.start_in(packet);
        if self.is_due(start) {
            self.close_segment(false)?;
            self.open_segment()?;
        }
        if start == Start::KeyFrame {
            self.last_key_frame = self.clock.seconds;
        }
        let open = self.open.as_mut().context("no segment is open")?;
        open.packets += 1;
        Ok(open.file.write_all(&packet.0)?)
    }

    fn is_due(&self, start: Start) -> bool {
        let Some(open) = &self.open else { return true };
        let seconds = self.clock.seconds - open.start_seconds;
        let at_next_key_frame = seconds + self.clock.seconds - self.last_key_frame;
        let is_good_place = match start {
            Start::KeyFrame => {
                seconds > SEGMENT_SECONDS
                    || at_next_key_frame > TARGET_SECONDS
                    || self.clock.jumps != self.jumps_seen
            }
            Start::Frame => seconds > TARGET_SECONDS,
            Start::Nothing => false,
        };
        is_good_place
            || self.have_tracks_changed
            || seconds > LONGEST_SECONDS
            || open.packets > MOST_PACKETS
    }

    /// Looks for a start in the first video track, or for radio in any track.
    fn start_in(&self, packet: &Packet) -> Start {
        if !packet.starts_unit() {
            return Start::Nothing;
        }
        let streams = || {
            self.tables
                .programs
                .values()
                .flat_map(|program| &program.streams)
        };
        let video = streams().find_map(|stream| match stream.content {
            Content::Video(codec) => Some((stream.pid, codec)),
            _ => None,
        });
        match video {
            Some((pid, _)) if pid != packet.pid() => Start::Nothing,
            Some((_, codec))
                if packet.is_random_access() || has_sequence_header(packet.payload(), codec) =>
            {
                Start::KeyFrame
            }
            Some(_) => Start::Frame,
            None if streams().any(|stream| stream.pid == packet.pid()) => Start::KeyFrame,
            None => Start::Nothing,
        }
    }

    fn open_segment(&mut self) -> Result<()> {
        let file = File::create_new(self.folder().join(self.name_of(self.next_number)))?;
        let mut file = BufWriter::with_capacity(1 << 16, file);
        if self.next_number > 0 {
            for table in self.tables.packets() {
                file.write_all(&table.0)?;
            }
        }
        let has_jumped =
            std::mem::replace(&mut self.jumps_seen, self.clock.jumps) != self.clock.jumps;
        let follows_jump = std::mem::take(&mut self.have_tracks_changed) || has_jumped;
        self.open = Some(OpenSegment {
            file,
            start_seconds: self.clock.seconds,
            follows_jump,
            packets: 0,
        });
        Ok(())
    }

    fn close_segment(&mut self, is_last: bool) -> Result<()> {
        let Some(mut open) = self.open.take() else {
            return Ok(());
        };
        open.file.flush()?;
        let seconds = (self.clock.seconds - open.start_seconds).clamp(0.04, LONGEST_SECONDS);
        self.closed.push_back(ClosedSegment {
            number: self.next_number,
            seconds,
            follows_jump: open.follows_jump,
        });
        self.next_number += 1;
        if let Some(unlisted) = self.closed.iter().rev().nth(LISTED) {
            self.jumps_unlisted += u64::from(unlisted.follows_jump);
        }
        self.write_playlist(is_last)?;
        if self.closed.len() >= KEPT
            && let Some(oldest) = self.closed.pop_front()
        {
            // Somebody else may have tidied it away.
            let _ = std::fs::remove_file(self.folder().join(self.name_of(oldest.number)));
        }
        Ok(())
    }

    fn write_playlist(&self, has_ended: bool) -> Result<()> {
        let listed = self
            .closed
            .iter()
            .skip(self.closed.len().saturating_sub(LISTED));
        let mut text = format!(
            "#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:{}\n#EXT-X-MEDIA-SEQUENCE:{}\n#EXT-X-DISCONTINUITY-SEQUENCE:{}\n",
            TARGET_SECONDS,
            self.next_number - listed.len() as u64,
            self.jumps_unlisted,
        );
        for segment in listed {
            let jump = if segment.follows_jump {
                "#EXT-X-DISCONTINUITY\n"
            } else {
                ""
            };
            text += &format!(
                "{jump}#EXTINF:{:.3},\n{}\n",
                segment.seconds,
                self.name_of(segment.number)
            );
        }
        text += if has_ended { "#EXT-X-ENDLIST\n" } else { "" };

        // A player must never see half of it.
        let partial = self
            .folder()
            .join(format!(".{}{}.partial", self.prefix, std::process::id()));
        std::fs::write(&partial, text)?;
        // Windows refuses for as long as a web server is reading the old one.
        for _ in 0..50 {
            match std::fs::rename(&partial, &self.playlist) {
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                    std::thread::sleep(Duration::from_millis(20))
                }
                renamed => return Ok(renamed?),
            }
        }
        Ok(std::fs::rename(partial, &self.playlist)?)
    }

    /// Closes the last segment, and marks the playlist as ended.
    pub fn finish(mut self) -> Result<()> {
        self.close_segment(true).with_context(|| self.failure())
    }
}

/// Not every multiplexer flags its key frames, but each of them starts with the codec's parameters.
fn has_sequence_header(payload: &[u8], codec: VideoCodec) -> bool {
    const AVC_SEQUENCE_PARAMETERS: u8 = 7;
    const HEVC_VIDEO_PARAMETERS: u8 = 32;
    const HEVC_SEQUENCE_PARAMETERS: u8 = 33;
    const MPEG_SEQUENCE_HEADER: u8 = 0xb3;
    let mut codes = payload
        .array_windows()
        .skip(1)
        .filter_map(|&[a, b, c, code]| ([a, b, c] == [0, 0, 1]).then_some(code));
    codes.any(|code| match codec {
        VideoCodec::Avc => code & 0x9f == AVC_SEQUENCE_PARAMETERS,
        VideoCodec::Hevc => matches!(code >> 1, HEVC_VIDEO_PARAMETERS | HEVC_SEQUENCE_PARAMETERS),
        VideoCodec::Mpeg => code == MPEG_SEQUENCE_HEADER,
    })
}
