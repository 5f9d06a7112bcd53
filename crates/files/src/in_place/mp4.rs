//! Writes an MP4 file again with audio tracks added or removed, and all else byte for byte.
//!
//! Each new chunk goes in front of a chunk of the original audio, so the file stays interleaved.
//! The index stays where it was, and gets the chunks' new positions.

use std::fs::File;
use std::io::Write;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use recode::host::Host;

use super::{Addition, Edit};
use crate::bytes::{Appender, Bytes};
use crate::syntax::atoms::{self, Atom};
use crate::syntax::mp4_track;

/// Apple's tools put audio into this alternate group.
pub const AUDIO_GROUP: u16 = 1;
const DAMAGED: &str = "its index is damaged";

/// A range of the original, and what takes its place.
struct Splice {
    old: Range<u64>,
    new: Piece,
}

enum Piece {
    Bytes(Vec<u8>),
    /// Ranges of the added tracks' file, which make one chunk of the track with this ID.
    Chunk {
        track: u32,
        ranges: Vec<Range<u64>>,
    },
}

impl Splice {
    fn growth(&self) -> i64 {
        let new = match &self.new {
            Piece::Bytes(bytes) => bytes.len() as u64,
            Piece::Chunk { ranges, .. } => ranges.iter().map(|range| range.end - range.start).sum(),
        };
        new as i64 - (self.old.end - self.old.start) as i64
    }
}

/// Writes the edited file to `output`, which is empty.
pub fn write(source: &File, edit: &Edit<'_>, output: &File, host: &dyn Host) -> Result<()> {
    let (mut index, index_place) = Atom::read_index(source)?;
    ensure!(
        index.content_of(&[b"mvex"]).is_none(),
        "it is fragmented: remux it, or use --sidecar"
    );
    let has_other_offsets = index
        .children(b"trak")
        .iter()
        .any(mp4_track::has_other_offsets)
        || atoms::find(source, &[b"meta"]).is_some();
    ensure!(
        !has_other_offsets,
        "it is encrypted or holds pictures by their position: use --sidecar"
    );

    let mut splices = edit_own_tracks(&mut index, edit)?;
    if let Some(addition) = &edit.addition {
        splices.extend(add_tracks(&mut index, addition)?);
    }
    splices.extend(resized_containers(source, &splices));

    // The index has the same size whatever the positions in it are.
    let is_large = source.length() as i64
        + splices.iter().map(Splice::growth).sum::<i64>()
        + 2 * index.content.len() as i64
        > u32::MAX.into();
    splices.push(Splice {
        old: index_place.clone(),
        new: Piece::Bytes(Vec::new()),
    });
    splices.sort_by_key(|splice| (splice.old.start, splice.old.end));
    let at = splices
        .iter()
        .position(|splice| splice.old == index_place)
        .context(DAMAGED)?;
    for _ in 0..2 {
        splices[at].new =
            Piece::Bytes(with_new_offsets(index.clone(), &splices, is_large).to_bytes());
    }
    copy_with(
        source,
        &splices,
        edit.addition
            .as_ref()
            .map_or(source, |addition| addition.file),
        output,
        host,
    )
}

/// Sets the flags of the audio tracks, and returns the splices that cut out the removed ones.
fn edit_own_tracks(index: &mut Atom, edit: &Edit<'_>) -> Result<Vec<Splice>> {
    let mut flags = edit.tracks.iter();
    let mut removed = Vec::new();
    index.edit(&[], |children| {
        children.retain_mut(|track| {
            if track.name != *b"trak" || !mp4_track::is_audio(track) {
                return true;
            }
            let Some(Some(flags)) = flags.next() else {
                removed.push(track.clone());
                return false;
            };
            mp4_track::set_header(
                track,
                mp4_track::id(track).unwrap_or(0),
                (flags.default, flags.group),
            );
            true
        })
    });
    let mut ranges = Vec::new();
    for track in &removed {
        for sample in mp4_track::samples(track).context(DAMAGED)? {
            extend(&mut ranges, sample.bytes);
        }
    }
    Ok(ranges
        .into_iter()
        .map(|old| Splice {
            old,
            new: Piece::Bytes(Vec::new()),
        })
        .collect())
}

fn extend(ranges: &mut Vec<Range<u64>>, next: Range<u64>) {
    match ranges.last_mut() {
        Some(last) if last.end == next.start => last.end = next.end,
        _ => ranges.push(next),
    }
}

/// Puts the new tracks into the index, and returns the splices that bring in their samples.
fn add_tracks(index: &mut Atom, addition: &Addition<'_>) -> Result<Vec<Splice>> {
    let tracks = index.children(b"trak");
    let guide = tracks
        .iter()
        .find(|track| mp4_track::is_audio(track))
        .and_then(mp4_track::samples)
        .context(DAMAGED)?;
    let mut guide: Vec<_> = guide
        .filter(|sample| sample.starts_chunk)
        .map(|sample| (sample.bytes.start, sample.seconds))
        .collect();
    guide.sort_by_key(|&(position, _)| position);
    ensure!(!guide.is_empty(), DAMAGED);

    let mut id = tracks.iter().filter_map(mp4_track::id).max().unwrap_or(0);
    let mut splices = Vec::new();
    let (new_index, _) = Atom::read_index(addition.file)?;
    for (mut track, (flags, _)) in new_index
        .children(b"trak")
        .into_iter()
        .zip(&addition.tracks)
    {
        id = id.checked_add(1).context(DAMAGED)?;
        let mut chunks = vec![(0, Vec::new()); guide.len()];
        let mut at = 0;
        for sample in mp4_track::samples(&track).context("the muxer wrote no tables")? {
            while guide
                .get(at + 1)
                .is_some_and(|&(_, seconds)| seconds <= sample.seconds)
            {
                at += 1;
            }
            chunks[at].0 += 1;
            extend(&mut chunks[at].1, sample.bytes);
        }
        let mut lengths = Vec::new();
        for ((length, ranges), &(position, _)) in chunks
            .into_iter()
            .zip(&guide)
            .filter(|((length, _), _)| *length > 0)
        {
            lengths.push(length);
            splices.push(Splice {
                old: position..position,
                new: Piece::Chunk { track: id, ranges },
            });
        }
        mp4_track::set_chunk_lengths(&mut track, &lengths);
        mp4_track::set_header(&mut track, id, (flags.default, flags.group));
        addition.mark.add_to_mp4_track(&mut track);
        index.edit(&[], |children| {
            let last = children.iter().rposition(|child| child.name == *b"trak");
            children.insert(last.map_or(0, |last| last + 1), track);
        });
    }
    // The movie's header ends with the next free ID.
    index.edit_each(b"mvhd", |header| {
        if let Some(next_id) = header.content.last_chunk_mut::<4>() {
            *next_id = u32::from_be_bytes(*next_id)
                .max(id.saturating_add(1))
                .to_be_bytes();
        }
    });
    Ok(splices)
}

/// Returns a new header for each top-level atom whose content is spliced.
fn resized_containers(source: &File, splices: &[Splice]) -> Vec<Splice> {
    let resized = |place: atoms::Place| {
        let mut inside = splices
            .iter()
            .filter(|splice| place.content.contains(&splice.old.start))
            .peekable();
        inside.peek()?;
        let size = (place.content.end - place.content.start)
            .saturating_add_signed(inside.map(Splice::growth).sum());
        Some(Splice {
            old: place.start..place.content.start,
            new: Piece::Bytes(atoms::header(&place.name, size)),
        })
    };
    atoms::places(source, 0..source.length())
        .filter(|place| place.name == *b"mdat")
        .filter_map(resized)
        .collect()
}

/// `splices` are in the file's order.
fn with_new_offsets(mut index: Atom, splices: &[Splice], is_large: bool) -> Atom {
    let mut growth = vec![0];
    for splice in splices {
        growth.push(growth[growth.len() - 1] + splice.growth());
    }
    index.edit_each(b"trak", |track| {
        let id = mp4_track::id(track);
        let mut offsets: Vec<_> = splices
            .iter()
            .zip(&growth)
            .filter(
                |(splice, _)| matches!(splice.new, Piece::Chunk { track, .. } if Some(track) == id),
            )
            .map(|(splice, &before)| splice.old.start.saturating_add_signed(before))
            .collect();
        if offsets.is_empty() {
            let moved = |old: u64| {
                old.saturating_add_signed(
                    growth[splices.partition_point(|splice| splice.old.end <= old)],
                )
            };
            offsets = mp4_track::chunk_offsets(track)
                .into_iter()
                .map(moved)
                .collect();
        }
        mp4_track::set_chunk_offsets(track, &offsets, is_large);
    });
    index
}

fn copy_with(
    source: &File,
    splices: &[Splice],
    added: &File,
    output: &File,
    host: &dyn Host,
) -> Result<()> {
    let mut output = Appender::new(output, 0);
    let mut read = 0;
    for splice in splices {
        host.stop_if_interrupted()?;
        ensure!(
            read <= splice.old.start && splice.old.end <= source.length(),
            DAMAGED
        );
        output.copy(source, read..splice.old.start)?;
        match &splice.new {
            Piece::Bytes(bytes) => output.write_all(bytes)?,
            Piece::Chunk { ranges, .. } => ranges
                .iter()
                .try_for_each(|range| output.copy(added, range.clone()))?,
        }
        read = splice.old.end;
    }
    Ok(output.copy(source, read..source.length())?)
}
