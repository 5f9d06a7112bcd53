//! The header and the sample tables of one MP4 track, which is a `trak` atom.

use std::ops::Range;

use av::{Kind, StreamInfo};

use super::atoms::{self, Atom, Name};
use crate::bytes::{Bytes, big_endian};

const TABLES: [&Name; 3] = [b"mdia", b"minf", b"stbl"];
const ENABLED: u8 = 1;

/// One sample, which for audio and video is a frame.
pub struct Sample {
    pub bytes: Range<u64>,
    /// Its decoding time, without regard to any edit list.
    pub seconds: f64,
    pub starts_chunk: bool,
}

/// Reads the 32-bit field that follows the two dates in `mvhd`, `tkhd` or `mdhd`.
pub fn field_after_dates(header: &[u8]) -> Option<u32> {
    let start = dates_end(header);
    Some(big_endian(header.get(start..start + 4)?) as u32)
}

/// Version 1 of these headers has 64-bit times.
fn dates_end(header: &[u8]) -> usize {
    if header.first() == Some(&1) { 20 } else { 12 }
}

fn alternate_group_in(header: &[u8]) -> Range<usize> {
    let start = if header.first() == Some(&1) { 46 } else { 34 };
    start..start + 2
}

/// Returns the track's ID.
pub fn id(track: &Atom) -> Option<u32> {
    field_after_dates(track.content_of(&[b"tkhd"])?)
}

/// Returns true if the content of a `hdlr` atom is that of an audio track.
pub fn is_sound_handler(handler: &[u8]) -> bool {
    handler.get(8..12) == Some(b"soun")
}

/// Returns true if it is an audio track.
pub fn is_audio(track: &Atom) -> bool {
    track
        .content_of(&[b"mdia", b"hdlr"])
        .is_some_and(is_sound_handler)
}

/// Reads from a `tkhd` atom whether the track is enabled, and its alternate group.
pub fn selection(header: &[u8]) -> Option<(bool, u16)> {
    Some((
        header.get(3)? & ENABLED != 0,
        big_endian(header.get(alternate_group_in(header))?) as u16,
    ))
}

/// Sets what [`selection`] returns, and the ID. A header that is too short stays as it is.
pub fn set_header(track: &mut Atom, id: u32, (is_enabled, group): (bool, u16)) {
    track.edit_each(b"tkhd", |Atom { content, .. }| {
        let (id_start, group_bytes) = (dates_end(content), alternate_group_in(content));
        if content.len() >= group_bytes.end {
            content[3] = content[3] & !ENABLED | u8::from(is_enabled);
            content[id_start..id_start + 4].copy_from_slice(&id.to_be_bytes());
            content[group_bytes].copy_from_slice(&group.to_be_bytes());
        }
    });
}

fn table<'a>(track: &'a Atom, name: &Name) -> Option<&'a [u8]> {
    track.content_of(&[&TABLES[..], &[name]].concat())
}

/// Lists the entries of a table whose count of entries ends at `start`.
fn entries(table: &[u8], start: usize, width: usize) -> impl Iterator<Item = &[u8]> {
    let count = table.get(start - 4..start).map_or(0, big_endian);
    table
        .get(start..)
        .unwrap_or_default()
        .chunks_exact(width)
        .take(count as usize)
}

/// Returns true if the track has other file positions than those of its chunks, as encrypted ones
/// do.
pub fn has_other_offsets(track: &Atom) -> bool {
    table(track, b"saio").is_some()
}

/// Returns the file position of each chunk.
pub fn chunk_offsets(track: &Atom) -> Vec<u64> {
    let narrow = table(track, b"stco").map(|table| (table, 4));
    let (table, width) = narrow
        .or(table(track, b"co64").map(|table| (table, 8)))
        .unwrap_or((&[], 4));
    entries(table, 8, width).map(big_endian).collect()
}

/// Writes them with 64 bits if the track already does, or if the file `is_large`.
pub fn set_chunk_offsets(track: &mut Atom, offsets: &[u64], is_large: bool) {
    let (name, width) = if is_large || table(track, b"co64").is_some() {
        (b"co64", 8)
    } else {
        (b"stco", 4)
    };
    let fields = offsets
        .iter()
        .flat_map(|offset| offset.to_be_bytes().into_iter().skip(8 - width));
    set_table(
        track,
        &[b"stco", b"co64"],
        name,
        offsets.len(),
        fields.collect(),
    );
}

/// Gives the number of samples in each chunk.
pub fn set_chunk_lengths(track: &mut Atom, lengths: &[u32]) {
    const FIRST_DESCRIPTION: u32 = 1;
    let changes =
        (0..lengths.len()).filter(|&chunk| chunk == 0 || lengths[chunk] != lengths[chunk - 1]);
    let fields: Vec<_> = changes
        .flat_map(|chunk| [chunk as u32 + 1, lengths[chunk], FIRST_DESCRIPTION])
        .collect();
    set_table(
        track,
        &[b"stsc"],
        b"stsc",
        fields.len() / 3,
        fields.into_iter().flat_map(u32::to_be_bytes).collect(),
    );
}

fn set_table(track: &mut Atom, old_names: &[&Name], name: &Name, count: usize, entries: Vec<u8>) {
    track.edit(&TABLES, |tables| {
        if let Some(old) = tables
            .iter_mut()
            .find(|table| old_names.contains(&&table.name))
        {
            *old = Atom::new(name, &[&[0; 4], &(count as u32).to_be_bytes(), &entries]);
        }
    });
}

/// Lists the samples in decoding order. Returns nothing if a table is missing.
pub fn samples(track: &Atom) -> Option<impl Iterator<Item = Sample>> {
    let timescale = f64::from(field_after_dates(track.content_of(&[b"mdia", b"mdhd"])?)?);
    let size_table = table(track, b"stsz")?;
    let common_size = big_endian(size_table.get(4..8)?);
    let mut sizes = entries(size_table, 12, 4).map(big_endian);
    let mut durations = entries(table(track, b"stts")?, 8, 8).flat_map(|entry| {
        std::iter::repeat_n(big_endian(&entry[4..]), big_endian(&entry[..4]) as usize)
    });

    let mut runs = entries(table(track, b"stsc")?, 8, 12).peekable();
    let mut chunks = chunk_offsets(track).into_iter().zip(1..);
    let (mut position, mut ticks, mut per_chunk, mut left_in_chunk) = (0_u64, 0, 0, 0);
    Some(std::iter::from_fn(move || {
        let starts_chunk = left_in_chunk == 0;
        while left_in_chunk == 0 {
            let (offset, number) = chunks.next()?;
            while let Some(run) = runs.next_if(|run| big_endian(&run[..4]) <= number) {
                per_chunk = big_endian(&run[4..8]);
            }
            (position, left_in_chunk) = (offset, per_chunk);
        }
        let size = if common_size > 0 {
            common_size
        } else {
            sizes.next()?
        };
        let sample = Sample {
            bytes: position..position.checked_add(size)?,
            seconds: ticks as f64 / timescale,
            starts_chunk,
        };
        position += size;
        ticks += u128::from(durations.next()?);
        left_in_chunk -= 1;
        Some(sample)
    }))
}

/// Gives each stream the name of its track as a title, since FFmpeg writes names but reads none.
pub fn read_names(source: &(impl Bytes + ?Sized), streams: &mut [StreamInfo]) {
    let tracks = atoms::find(source, &[b"moov"])
        .into_iter()
        .flat_map(|index| atoms::places(source, index.content));
    let tracks = tracks.filter(|place| place.name == *b"trak");
    for (stream, track) in streams
        .iter_mut()
        .filter(|stream| stream.kind() != Kind::Cover)
        .zip(tracks)
    {
        let name = atoms::find_within(source, track.content, &[b"udta", b"name"])
            .and_then(|place| source.range(&place.content));
        if let Some(mut name) = name.filter(|_| stream.tags.get("title").is_none()) {
            name.retain(|&byte| byte != 0);
            stream.tags.set("title", name);
        }
    }
}
