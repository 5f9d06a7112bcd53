//! Cuts the stream into HLS segments at its key frames, and keeps a live playlist of the newest.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use super::clock::StreamClock;
use super::packet::Packet;
use super::tables::{Content, Stream, Tables};

const SEGMENT_SECONDS: f64 = 4.0;
/// Without a key frame, a segment ends here all the same. Without a clock, it ends after this many packets.
const LONGEST_SECONDS: f64 = 16.0;
const MOST_PACKETS: usize = 500_000;
/// Segments stay on the disk for a while after they leave the playlist, for a player that is behind.
const LISTED: usize = 5;
const KEPT: usize = 10;

struct Segment {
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
    /// Of the segments' names. It is also part of their URLs, so it has only the characters that are safe there.
    prefix: String,
    tables: Tables,
    clock: StreamClock,
    open: Option<OpenSegment>,
    closed: VecDeque<Segment>,
    next_number: u64,
    /// The clock's jumps when the open segment began, and those among the segments that have left the playlist.
    jumps_seen: u64,
    jumps_unlisted: u64,
    target_seconds: f64,
}

impl HlsOutput {
    pub fn create(playlist: &Path) -> Result<Self> {
        let stem = playlist.file_stem().unwrap_or_default().to_string_lossy();
        let prefix =
            stem.replace(|character: char| !character.is_ascii_alphanumeric() && !"-_.".contains(character), "_") + "-";
        let (tables, clock, closed) = Default::default();
        let output = Self {
            playlist: playlist.into(),
            prefix,
            tables,
            clock,
            open: None,
            closed,
            next_number: 0,
            jumps_seen: 0,
            jumps_unlisted: 0,
            target_seconds: SEGMENT_SECONDS,
        };

        let entries =
            std::fs::read_dir(output.folder()).map_err(|error| anyhow!("{}: {}", output.failure(), error.kind()))?;
        let is_segment = |name: &str| {
            name.strip_prefix(&output.prefix)
                .and_then(|rest| rest.strip_suffix(".ts"))
                .is_some_and(|number| number.parse::<u64>().is_ok())
        };
        let has_segments = entries.flatten().any(|entry| entry.file_name().to_str().is_some_and(is_segment));
        ensure!(
            !has_segments && playlist.symlink_metadata().is_err(),
            "{} or its segments already exist",
            playlist.display()
        );
        Ok(output)
    }

    fn folder(&self) -> &Path {
        self.playlist.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    fn failure(&self) -> String {
        format!("cannot write {}", self.playlist.display())
    }

    fn name_of(&self, number: u64) -> String {
        format!("{}{number:08}.ts", self.prefix)
    }

    pub fn push(&mut self, packet: &Packet) -> Result<()> {
        if self.tables.push(packet) {
            self.clock.take_next_pid();
        }
        self.clock.push(packet);
        if packet.is_null() {
            return Ok(());
        }
        self.write(packet).with_context(|| self.failure())
    }

    fn write(&mut self, packet: &Packet) -> Result<()> {
        let is_due = self.open.as_ref().is_none_or(|open| {
            let seconds = self.clock.seconds - open.start_seconds;
            // The clock moves in steps, so a key frame may seem a little early.
            let is_long_enough = seconds > SEGMENT_SECONDS - 0.15 || self.clock.jumps != self.jumps_seen;
            is_long_enough && self.can_start_segment(packet) || seconds > LONGEST_SECONDS || open.packets > MOST_PACKETS
        });
        if is_due {
            self.close_segment(false)?;
            let mut file = BufWriter::with_capacity(
                1 << 16,
                File::create_new(self.folder().join(self.name_of(self.next_number)))?,
            );
            if self.next_number > 0 {
                self.tables.packets().iter().try_for_each(|table| file.write_all(&table.0))?;
            }
            let follows_jump = std::mem::replace(&mut self.jumps_seen, self.clock.jumps) != self.clock.jumps;
            self.open = Some(OpenSegment { file, start_seconds: self.clock.seconds, follows_jump, packets: 0 });
        }
        let open = self.open.as_mut().context("no segment is open")?;
        open.packets += 1;
        Ok(open.file.write_all(&packet.0)?)
    }

    /// At a key frame of the first video track, or for radio at any frame of audio.
    fn can_start_segment(&self, packet: &Packet) -> bool {
        let streams = || self.tables.programs.values().flatten();
        let video = streams().find(|stream| matches!(stream.content, Content::Video(_)));
        packet.starts_unit()
            && match video {
                Some(&Stream { pid, content: Content::Video(codec), .. }) => {
                    packet.pid() == pid && (packet.is_random_access() || has_sequence_header(packet.payload(), codec))
                }
                _ => streams().any(|stream| stream.pid == packet.pid()),
            }
    }

    fn close_segment(&mut self, is_last: bool) -> Result<()> {
        let Some(mut open) = self.open.take() else { return Ok(()) };
        open.file.flush()?;
        let seconds = (self.clock.seconds - open.start_seconds).max(0.04);
        self.target_seconds = self.target_seconds.max(seconds.round());
        self.closed.push_back(Segment { number: self.next_number, seconds, follows_jump: open.follows_jump });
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
        let listed = self.closed.iter().skip(self.closed.len().saturating_sub(LISTED));
        let mut text = format!(
            "#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:{}\n#EXT-X-MEDIA-SEQUENCE:{}\n#EXT-X-DISCONTINUITY-SEQUENCE:{}\n",
            self.target_seconds,
            self.next_number - listed.len() as u64,
            self.jumps_unlisted,
        );
        for segment in listed {
            let jump = if segment.follows_jump { "#EXT-X-DISCONTINUITY\n" } else { "" };
            text += &format!("{jump}#EXTINF:{:.3},\n{}\n", segment.seconds, self.name_of(segment.number));
        }
        text += if has_ended { "#EXT-X-ENDLIST\n" } else { "" };

        // A player must never see half of it.
        let partial = self.folder().join(format!(".{}{}.partial", self.prefix, std::process::id()));
        std::fs::write(&partial, text)?;
        Ok(std::fs::rename(partial, &self.playlist)?)
    }

    pub fn finish(mut self) -> Result<()> {
        self.close_segment(true).with_context(|| self.failure())
    }
}

/// Not every multiplexer flags its key frames, but each of them starts with the codec's parameters.
fn has_sequence_header(payload: &[u8], codec: &str) -> bool {
    let mut codes =
        payload.array_windows().skip(1).filter_map(|&[a, b, c, code]| ([a, b, c] == [0, 0, 1]).then_some(code));
    codes.any(|code| match codec {
        "video/x-h264" => code & 0x9f == 7,
        "video/x-h265" => matches!(code >> 1, 32 | 33),
        _ => code == 0xb3,
    })
}
