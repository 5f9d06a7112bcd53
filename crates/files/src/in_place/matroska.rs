//! Writes a Matroska file again with audio tracks added or removed, and all else byte for byte.
//!
//! Only the track list, the tags and the clusters change. That moves everything, so the SeekHead
//! and the Cues are written with fields of a fixed size, and filled in at the end.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::Write;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use recode::host::Host;

use super::clusters::{Cluster, NewBlocks};
use super::{Addition, Edit};
use crate::bytes::{Appender, Bytes, read_metadata};
use crate::mark::{self, Flags};
use crate::native::Treatment;
use crate::native::matroska::{carried_track, uid_of};
use crate::syntax::ebml::{
    self, CLUSTER, CUES, Element, FLAG_DEFAULT, Place, SEEK_HEAD, SEEK_POSITION, SEGMENT, Segment,
    TAGS, TRACK_NUMBER, TRACK_UID, TRACKS,
};
use crate::system::PositionedIo;

const CUE_TRACK_POSITIONS: u32 = 0xb7;
const CUE_TRACK: u32 = 0xf7;
const CUE_CLUSTER_POSITION: u32 = 0xf1;
const CUE_RELATIVE_POSITION: u32 = 0xf0;
/// This hint counts a cluster's blocks, and players do without it.
const CUE_BLOCK_NUMBER: u32 = 0x5378;

/// The track list and the tags after the edit.
struct Header {
    entries: Vec<Element>,
    marks: Vec<Element>,
    removed_numbers: Vec<u64>,
    removed_uids: Vec<u64>,
    /// The numbers that the added tracks get.
    added_numbers: Vec<u64>,
}

/// Where things have moved. Positions count from the start of the segment's content.
#[derive(Default)]
struct Moves {
    elements: HashMap<u64, u64>,
    /// The blocks that cues name, by their cluster's old position and their old place in it.
    blocks: HashMap<(u64, u64), u64>,
}

/// Writes the edited file to `output`, which is empty.
pub fn write(source: &File, edit: &Edit<'_>, output: &File, host: &dyn Host) -> Result<()> {
    let segment = Segment::indexed(source).context("its header is damaged")?;
    let Range { start: origin, end } = segment.place.content;
    let places: Vec<_> = segment.places_from(source, origin).collect();
    ensure!(
        end <= source.length() && places.last().is_some_and(|last| last.content.end == end),
        "it is damaged or cut off"
    );
    let header = Header::new(source, &segment, edit)?;
    let mut sections = header.sections(source, &segment, &places)?;
    let mut moves = Moves::default();
    let mut indexes = Vec::new();
    for place in &places {
        if sections
            .get(&place.start)
            .is_none_or(|bytes| !bytes.is_empty())
        {
            moves.elements.insert(place.start - origin, 0);
        }
        if [SEEK_HEAD, CUES].contains(&place.id) {
            indexes.push((place.start, read(source, place)?));
        }
    }
    for (start, index) in &indexes {
        moves
            .blocks
            .extend(cued_blocks(index).map(|block| (block, 0)));
        sections.insert(*start, moves.applied_to(index, &header).to_bytes());
    }

    let mut output = Appender::new(output, 0);
    output.copy(source, 0..segment.place.start)?;
    output.write_all(&ebml::wide_header(SEGMENT, 0))?;
    let new_origin = output.position;
    let scale = segment.timestamp_scale(source);
    let mut new_blocks = NewBlocks::new(
        edit.addition.as_ref().map(|addition| addition.file),
        &header.added_numbers,
        scale,
    )?;
    let mut clusters = places.iter().filter(|place| place.id == CLUSTER).skip(1);
    let mut last_cluster_bytes = 0;
    for place in &places {
        host.stop_if_interrupted()?;
        let (old_position, position) = (place.start - origin, output.position - new_origin);
        moves
            .elements
            .entry(old_position)
            .and_modify(|moved| *moved = position);
        if let Some(bytes) = sections.get(&place.start) {
            output.write_all(bytes)?;
        } else if place.id == CLUSTER {
            let next_time = clusters
                .next()
                .map(|next| Cluster::time_at(source, next))
                .transpose()?;
            let cluster = Cluster::read(source, place)?;
            let moved = |old, new| {
                _ = moves
                    .blocks
                    .entry((old_position, old))
                    .and_modify(|moved| *moved = new)
            };
            let bytes = cluster.edited(
                &header.removed_numbers,
                &mut new_blocks,
                next_time,
                [position, last_cluster_bytes],
                moved,
            )?;
            last_cluster_bytes = bytes.len() as u64;
            output.write_all(&bytes)?;
            // A block's time may be only so far from its cluster's, so a long tail needs more.
            while let Some(bytes) = new_blocks.cluster_of_their_own(next_time)? {
                last_cluster_bytes = bytes.len() as u64;
                output.write_all(&bytes)?;
            }
        } else {
            output.copy(source, place.start..place.content.end)?;
        }
    }
    let segment_header = ebml::wide_header(SEGMENT, output.position - new_origin);
    output.copy(source, end..source.length())?;

    output
        .file
        .write_all_at(&segment_header, segment.place.start)?;
    for (start, index) in &indexes {
        let position = new_origin + moves.elements[&(start - origin)];
        output
            .file
            .write_all_at(&moves.applied_to(index, &header).to_bytes(), position)?;
    }
    Ok(())
}

fn read(source: &File, place: &Place) -> Result<Element> {
    Ok(Element {
        id: place.id,
        content: read_metadata(source, &place.content)?,
    })
}

impl Header {
    fn new(source: &File, segment: &Segment, edit: &Edit<'_>) -> Result<Self> {
        let old_entries = segment.children(source, TRACKS);
        let audio: Vec<_> = segment
            .tracks(source)
            .0
            .into_iter()
            .filter(mark::is_matroska_audio)
            .collect();
        let number_of = |entry: &Element| entry.number_of(TRACK_NUMBER).unwrap_or(0);
        let mut header = Self {
            entries: Vec::new(),
            marks: Vec::new(),
            removed_numbers: Vec::new(),
            removed_uids: Vec::new(),
            added_numbers: Vec::new(),
        };
        for entry in old_entries {
            let position = audio
                .iter()
                .position(|own| number_of(own) == number_of(&entry));
            match position.and_then(|position| edit.tracks.get(position)) {
                None => header.entries.push(entry),
                Some(Some(flags)) => header.entries.push(with_flags(&entry, *flags)),
                Some(None) => {
                    header.removed_numbers.push(number_of(&entry));
                    header.removed_uids.push(uid_of(&entry));
                }
            }
        }
        if let Some(addition) = &edit.addition {
            header.add(addition, &audio)?;
        }
        Ok(header)
    }

    fn add(&mut self, addition: &Addition<'_>, audio: &[Element]) -> Result<()> {
        let (entries, _) = Segment::indexed(addition.file)
            .context("the muxer wrote no header")?
            .tracks(addition.file);
        for (entry, &(flags, origin)) in entries.iter().zip(&addition.tracks) {
            let highest = self
                .entries
                .iter()
                .filter_map(|entry| entry.number_of(TRACK_NUMBER))
                .max();
            let number = highest
                .unwrap_or(0)
                .checked_add(1)
                .context("its header is damaged")?;
            let uids: HashSet<_> = self.entries.iter().map(uid_of).collect();
            let uid = (uid_of(entry).max(1)..)
                .find(|uid| !uids.contains(uid))
                .unwrap_or(1);
            let entry = carried_track(
                entry,
                audio.get(origin).context("its header is damaged")?,
                Treatment::Added,
                false,
            )
            .with_child(Element::number(TRACK_NUMBER, number))
            .with_child(Element::number(TRACK_UID, uid));
            self.entries.push(with_flags(&entry, flags));
            self.marks.push(addition.mark.to_matroska_tag(uid));
            self.added_numbers.push(number);
        }
        Ok(())
    }

    /// Returns the bytes that replace each changed section, by its position in the file.
    fn sections(
        &self,
        source: &File,
        segment: &Segment,
        places: &[Place],
    ) -> Result<HashMap<u64, Vec<u8>>> {
        let unless_empty = |id, children: &[Element]| {
            if children.is_empty() {
                Vec::new()
            } else {
                Element::parent(id, children).to_bytes()
            }
        };
        // The marks join tags that a player finds, or else follow the track list.
        let marked_section = segment.section(TAGS).map(|place| place.start);
        let mut sections = HashMap::new();
        for place in places {
            if place.id == TRACKS {
                let mut bytes = Element::parent(TRACKS, &self.entries).to_bytes();
                if marked_section.is_none() && sections.is_empty() {
                    bytes.extend(unless_empty(TAGS, &self.marks));
                }
                sections.insert(place.start, bytes);
            } else if place.id == TAGS {
                let mut tags = read(source, place)?.children();
                tags.retain(|tag| {
                    let uids = mark::tracks_of_tag(tag);
                    uids.is_empty() || !uids.iter().all(|uid| self.removed_uids.contains(uid))
                });
                if marked_section == Some(place.start) {
                    tags.extend(self.marks.iter().cloned());
                }
                sections.insert(place.start, unless_empty(TAGS, &tags));
            }
        }
        Ok(sections)
    }
}

fn with_flags(entry: &Element, flags: Flags) -> Element {
    entry.with_child(Element {
        id: FLAG_DEFAULT,
        content: vec![flags.default.into()],
    })
}

/// Lists each cue's cluster and its place in that cluster.
fn cued_blocks(index: &Element) -> impl Iterator<Item = (u64, u64)> {
    let positions = index
        .children()
        .into_iter()
        .flat_map(|point| point.children());
    positions
        .filter(|child| child.id == CUE_TRACK_POSITIONS)
        .filter_map(|cue| {
            cue.number_of(CUE_CLUSTER_POSITION)
                .zip(cue.number_of(CUE_RELATIVE_POSITION))
        })
}

impl Moves {
    /// Returns a SeekHead or the Cues with the new positions. Entries that lead nowhere are dropped.
    fn applied_to(&self, index: &Element, header: &Header) -> Element {
        let seek = |seek: &Element| {
            let position = self.elements.get(&seek.number_of(SEEK_POSITION)?)?;
            Some(seek.with_child(Element::number(SEEK_POSITION, *position)))
        };
        let point = |point: &Element| {
            let moved = |child: Element| {
                if child.id == CUE_TRACK_POSITIONS {
                    self.cue(&child, header)
                } else {
                    Some(child)
                }
            };
            let children: Vec<_> = point.children().into_iter().filter_map(moved).collect();
            children
                .iter()
                .any(|child| child.id == CUE_TRACK_POSITIONS)
                .then(|| Element::parent(point.id, &children))
        };
        let entries = index.children();
        let entries = entries.iter().filter_map(|entry| {
            if index.id == CUES {
                point(entry)
            } else {
                seek(entry)
            }
        });
        Element::parent(index.id, &entries.collect::<Vec<_>>())
    }

    fn cue(&self, cue: &Element, header: &Header) -> Option<Element> {
        cue.number_of(CUE_TRACK)
            .filter(|track| !header.removed_numbers.contains(track))?;
        let cluster = cue.number_of(CUE_CLUSTER_POSITION)?;
        let new_cluster = *self.elements.get(&cluster)?;
        let moved = |child: Element| match child.id {
            CUE_CLUSTER_POSITION => Some(Element::number(child.id, new_cluster)),
            CUE_RELATIVE_POSITION => Some(Element::number(
                child.id,
                *self.blocks.get(&(cluster, child.value()))?,
            )),
            CUE_BLOCK_NUMBER => None,
            _ => Some(child),
        };
        Some(Element::parent(
            cue.id,
            &cue.children()
                .into_iter()
                .filter_map(moved)
                .collect::<Vec<_>>(),
        ))
    }
}
