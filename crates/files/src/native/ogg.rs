//! The comments of an Ogg file with one track. Each song of a chain becomes a chapter.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, Write};

use anyhow::{Context, Result, ensure};
use av::TimeBase;
use ogg::{PacketReader, PacketWriteEndInfo, PacketWriter};

use super::flac::carried_comments;
use crate::bytes::{Appender, Bytes, copy_range};
use crate::revision::AudioChange;
use crate::syntax::comments::{Comments, chapter_fields};
use crate::syntax::flac::{Block, COMMENTS};

const VORBIS: &[u8] = b"\x03vorbis";
const OPUS: &[u8] = b"OpusTags";
const VORBIS_FRAMING_BIT: u8 = 1;
const FLAC_BLOCK_HEADER: usize = 4;
const MOST_SONGS: usize = 1_000;
/// A song whose first page ends later than this many samples was joined in the middle of a
/// broadcast.
const LONGEST_PAGE: u64 = 1 << 19;

/// One link of a chain.
#[derive(Default)]
struct Song {
    comments: Option<Comments>,
    packets: u64,
    first_granule: Option<u64>,
    last_granule: u64,
}

fn packets_of(mut file: &File) -> std::io::Result<PacketReader<BufReader<&File>>> {
    file.rewind()?;
    Ok(PacketReader::new(BufReader::new(file)))
}

/// Reads a stream's second packet.
fn comments_in(packet: &[u8]) -> Option<Comments> {
    let in_flac = packet
        .get(FLAC_BLOCK_HEADER..)
        .filter(|_| packet[0] & 0x7f == COMMENTS);
    let prefixed = packet.strip_prefix(VORBIS).or(packet.strip_prefix(OPUS));
    prefixed
        .or(in_flac)
        .and_then(Comments::parse)
        .or_else(|| Comments::parse(packet))
}

fn with_comments(packet: &[u8], comments: &Comments) -> Option<Vec<u8>> {
    let content = comments.to_bytes();
    if packet.starts_with(VORBIS) {
        Some([VORBIS, &content, &[VORBIS_FRAMING_BIT]].concat())
    } else if packet.starts_with(OPUS) {
        Some([OPUS, &content].concat())
    } else if Comments::parse(packet).is_some() {
        Some(content)
    } else {
        Block {
            kind: COMMENTS,
            content,
        }
        .to_bytes(true)
    }
}

/// Returns the songs, as far as the file can be read.
fn songs(file: &File) -> Vec<Song> {
    let mut songs: Vec<Song> = Vec::new();
    let Ok(mut reader) = packets_of(file) else {
        return songs;
    };
    while let Ok(Some(packet)) = reader.read_packet() {
        // Streams that start together are tracks, not songs.
        if packet.first_in_stream() && songs.last().is_none_or(|song| song.packets > 1) {
            if songs.len() > MOST_SONGS {
                break;
            }
            songs.push(Song::default());
        }
        let Some(song) = songs.last_mut() else {
            continue;
        };
        song.packets += u64::from(!packet.first_in_stream() || song.packets == 0);
        if song.packets == 2 {
            song.comments = comments_in(&packet.data);
        }
        if (1..u64::MAX).contains(&packet.absgp_page()) {
            song.first_granule.get_or_insert(packet.absgp_page());
            song.last_granule = packet.absgp_page();
        }
    }
    songs
}

/// Refuses a chain whose later songs would lose their titles.
pub fn check_length_of_chain(source: &File) -> Result<()> {
    ensure!(
        songs(source).len() <= MOST_SONGS,
        "it is a chain of more than the limit of {MOST_SONGS} songs"
    );
    Ok(())
}

impl Song {
    fn samples(&self) -> u64 {
        self.last_granule.saturating_sub(
            self.first_granule
                .filter(|&first| first > LONGEST_PAGE)
                .unwrap_or(0),
        )
    }

    fn title(&self) -> Option<String> {
        let comments = self.comments.as_ref()?;
        let parts: Vec<_> = ["ARTIST", "TITLE"]
            .into_iter()
            .filter_map(|key| comments.get(key))
            .collect();
        (!parts.is_empty()).then(|| parts.join(" - "))
    }
}

/// Puts the source's comments in place of the muxer's. Returns notes on what has changed.
pub fn restore(
    source: &File,
    time_base: TimeBase,
    change: AudioChange,
    output: &File,
) -> Result<Vec<String>> {
    let songs = songs(source);
    let Some(mut comments) = songs.first().and_then(|song| song.comments.clone()) else {
        return Ok(Vec::new());
    };
    let mut notes = Vec::new();
    if songs.len() > 1
        && comments
            .get("CHAPTER000")
            .or(comments.get("CHAPTER001"))
            .is_none()
    {
        let mut seconds = 0.0;
        for (number, song) in songs.iter().enumerate() {
            for (key, value) in
                chapter_fields(number, seconds, song.title().as_deref().map(str::as_bytes))
            {
                comments
                    .fields
                    .push([key.as_bytes(), b"=", &value].concat());
            }
            seconds += time_base.seconds(song.samples() as i64);
        }
        notes.push("joined the chain's songs: each is a chapter with its artist and title, and loses its other tags".into());
    } else if songs.len() > 1 {
        notes.push("joined the chain's songs: only the first keeps its tags".into());
    }
    replace_comments(output, |new| carried_comments(comments, new, change))?;
    Ok(notes)
}

/// Every later page gets a new number and checksum. They are written after the old ones, and then
/// moved to the start.
fn replace_comments(file: &File, edit: impl FnOnce(Comments) -> Comments) -> Result<()> {
    let old_length = file.length();
    let mut edit = Some(edit);
    let mut reader = packets_of(file)?;
    let mut writer = PacketWriter::new(BufWriter::new(Appender::new(file, old_length)));
    for number in 0.. {
        let packet = reader.read_packet_expected()?;
        let end = match (packet.last_in_stream(), packet.last_in_page()) {
            (true, _) => PacketWriteEndInfo::EndStream,
            (_, true) => PacketWriteEndInfo::EndPage,
            _ => PacketWriteEndInfo::NormalPacket,
        };
        let serial = packet.stream_serial();
        let granule = packet.absgp_page();
        let data = match edit.take_if(|_| number == 1) {
            Some(edit) => {
                let comments = edit(comments_in(&packet.data).unwrap_or_default());
                with_comments(&packet.data, &comments).context("its tags are too large")?
            }
            None => packet.data,
        };
        writer.write_packet(data, serial, end, granule)?;
        if end == PacketWriteEndInfo::EndStream {
            break;
        }
    }
    writer.into_inner().flush()?;
    let new_pages = old_length..file.length();
    copy_range(file, new_pages.clone(), file, 0)?;
    Ok(file.set_len(new_pages.end - new_pages.start)?)
}

/// What FFmpeg does not read of the comments, in words for the user.
pub fn unseen(source: &File) -> Vec<String> {
    let has_later_tags = songs(source)
        .iter()
        .skip(1)
        .any(|song| song.title().is_some());
    Vec::from_iter(has_later_tags.then(|| "the tags of the chain's later songs".into()))
}
