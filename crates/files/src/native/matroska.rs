//! Matroska's editions, nested chapters, tags with their targets, attachments, and what describes
//! each track.
//!
//! All that comes before the first cluster is written anew. A large tag has made room for it, so no
//! cluster moves.

use std::fs::File;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use av::Header;

use super::changes::{Changes, Origin, Treatment};
use crate::bytes::{LARGEST_METADATA, copy_range};
use crate::mark;
use crate::revision::{self, AudioChange, Revision};
use crate::syntax::ebml::{
    self, ATTACHMENTS, CHAPTERS, CODEC_ID, CUES, Element, FLAG_DEFAULT, INFO, SEEK, SEEK_HEAD,
    SEEK_ID, SEEK_POSITION, SIMPLE_TAG, Segment, TAG_NAME, TAG_STRING, TAG_TRACK_UID, TAGS,
    TARGETS, TIMESTAMP_SCALE, TRACK_ENTRY, TRACK_UID, TRACKS,
};
use crate::system::PositionedIo;

/// TimestampScale, Duration, MuxingApp and WritingApp.
const INFO_OF_MUXER: [u32; 4] = [TIMESTAMP_SCALE, 0x4489, 0x4d80, 0x5741];

const NAME: u32 = 0x536e;
const CODEC_PRIVATE: u32 = 0x63a2;
/// Language and LanguageBCP47; the flags Enabled, Forced, HearingImpaired, VisualImpaired,
/// TextDescriptions, Original and Commentary; AttachmentLink and TrackTranslate.
const ABOUT_CONTENT: [u32; 11] = [
    0x22_b59c, 0x22_b59d, 0xb9, 0x55aa, 0x55ab, 0x55ac, 0x55ad, 0x55ae, 0x55af, 0x7446, 0x6624,
];
/// Video, DefaultDuration, DefaultDecodedFieldDuration, CodecName, BlockAdditionMapping and
/// TrackOperation.
const ABOUT_FRAMES: [u32; 6] = [0xe0, 0x23_e383, 0x23_4e7a, 0x25_8688, 0x41e4, 0xe2];

const EDITION_ENTRY: u32 = 0x45b9;
const EDITION_FLAG_ORDERED: u32 = 0x45dd;
const CHAPTER_ATOM: u32 = 0xb6;

/// A section of the new header.
enum Section {
    New(Vec<u8>),
    /// A range of the source.
    Old(Range<u64>),
}

/// Has the muxer write a header that is large enough to be overwritten.
pub fn leave_room(source: &File, header: &mut Header) {
    const SPARE_BYTES: u64 = 1_024;
    let Some(segment) = Segment::find(source) else {
        return;
    };
    let bytes_of = |ids: &[u32]| -> u64 {
        let sections = segment
            .sections
            .iter()
            .filter(|place| ids.contains(&place.id));
        sections.map(|place| place.content.end - place.start).sum()
    };
    let attached = header
        .streams
        .iter()
        .filter(|stream| stream.kind() == av::Kind::Attachment);
    let attached_bytes: u64 = attached.map(|stream| stream.extradata().len() as u64).sum();
    // An added track has a copy of its original's description and tags.
    let room = 2 * bytes_of(&[TRACKS, TAGS])
        + bytes_of(&[INFO, CHAPTERS])
        + SPARE_BYTES * header.streams.len() as u64;
    let room = room + bytes_of(&[ATTACHMENTS]).saturating_sub(attached_bytes);
    header
        .tags
        .set("ROOM", vec![b' '; room.min(3 * LARGEST_METADATA) as usize]);
}

/// `own`, with the source's children of these ids in place of its own.
fn merged(own: Vec<Element>, old: Vec<Element>, is_carried: impl Fn(u32) -> bool) -> Vec<Element> {
    let own = own.into_iter().filter(|child| !is_carried(child.id));
    own.chain(old.into_iter().filter(|child| is_carried(child.id)))
        .collect()
}

/// Returns the muxer's entry for a track, with what the source's entry says of its content.
pub fn carried_track(
    own: &Element,
    old: &Element,
    treatment: Treatment,
    keeps_default: bool,
) -> Element {
    let is_carried = |id| match id {
        TRACK_UID | NAME => treatment != Treatment::Added,
        FLAG_DEFAULT => keeps_default,
        CODEC_ID | CODEC_PRIVATE => treatment == Treatment::Disguised,
        _ if ABOUT_FRAMES.contains(&id) => treatment == Treatment::Copied,
        _ => ABOUT_CONTENT.contains(&id),
    };
    Element::parent(
        TRACK_ENTRY,
        &merged(own.children(), old.children(), is_carried),
    )
}

/// Returns the UID by which tags name the track, or 0.
pub fn uid_of(track: &Element) -> u64 {
    track.number_of(TRACK_UID).unwrap_or(0)
}

/// Returns the size of the sections that are held in memory while they are carried over.
pub fn metadata_bytes(source: &File) -> u64 {
    let sections = Segment::find(source)
        .into_iter()
        .flat_map(|segment| segment.sections);
    let held = sections.filter(|place| [INFO, TRACKS, TAGS, CHAPTERS].contains(&place.id));
    held.map(|place| place.content.end - place.start).sum()
}

/// A track of the output, and the one that it comes from.
struct Pair {
    new: Element,
    old_uid: u64,
    origin: Origin,
}

fn paired_tracks(own: &[Element], old: &[Element], changes: &Changes) -> Option<Vec<Pair>> {
    let origins: Vec<_> = changes
        .origins
        .iter()
        .filter(|origin| origin.treatment != Treatment::Attached)
        .collect();
    let has_any_added = origins
        .iter()
        .any(|origin| origin.treatment == Treatment::Added);
    let mut unused_uids = (1..).filter(|&uid| old.iter().all(|track| uid_of(track) != uid));
    let mut pairs = Vec::new();
    for (own, &origin) in own.iter().zip(origins.iter().copied()) {
        let old = old.get(origin.index)?;
        let mut new = carried_track(own, old, origin.treatment, !has_any_added);
        if origin.treatment == Treatment::Added {
            new = new.with_child(Element::number(TRACK_UID, unused_uids.next()?));
        }
        pairs.push(Pair {
            new,
            old_uid: uid_of(old),
            origin,
        });
    }
    (own.len() == origins.len()).then_some(pairs)
}

/// Returns `None` if none of it is left.
fn revised_tag(tag: &Element, change: AudioChange) -> Option<Element> {
    let revised = |child: Element| {
        let name = child
            .child(TAG_NAME)
            .filter(|_| child.id == SIMPLE_TAG)
            .map(|name| name.text());
        let value = child.child(TAG_STRING).map(|value| value.text());
        match revision::revise(
            &name.unwrap_or_default(),
            &value.unwrap_or_default(),
            change,
        ) {
            Revision::Keep => Some(child),
            Revision::Drop => None,
            Revision::Set(value) => Some(child.with_child(Element::string(TAG_STRING, &value))),
        }
    };
    let children: Vec<_> = tag.children().into_iter().filter_map(revised).collect();
    children
        .iter()
        .any(|child| child.id == SIMPLE_TAG)
        .then(|| Element::parent(tag.id, &children))
}

fn carried_tags(old: Vec<Element>, pairs: &[Pair], changes: &Changes) -> Vec<Element> {
    let mut tags = Vec::new();
    for tag in old {
        let targets = tag
            .child(TARGETS)
            .map(|targets| targets.children())
            .unwrap_or_default();
        let uids = mark::tracks_of_tag(&tag);
        let own_pairs = || pairs.iter().filter(|pair| uids.contains(&pair.old_uid));
        for pair in own_pairs().filter(|pair| pair.origin.treatment == Treatment::Added) {
            let uid = Element::number(TAG_TRACK_UID, uid_of(&pair.new));
            let targets = Element::parent(
                TARGETS,
                &merged(targets.clone(), vec![uid], |id| id == TAG_TRACK_UID),
            );
            let mut children = tag.children();
            children.retain(|child| child.id != TARGETS);
            children.insert(0, targets);
            tags.extend(revised_tag(
                &Element::parent(tag.id, &children),
                changes.of_track(pair.origin.loudness),
            ));
        }
        match own_pairs().find(|pair| pair.origin.treatment == Treatment::Replaced) {
            Some(pair) => tags.extend(revised_tag(&tag, changes.of_track(pair.origin.loudness))),
            None if uids.iter().all(|&uid| uid == 0) => {
                tags.extend(revised_tag(&tag, changes.of_file()))
            }
            None => tags.push(tag),
        }
    }
    tags
}

/// Puts the source's header elements in place of the muxer's. Returns notes on what has changed.
pub fn restore(source: &File, changes: &Changes, output: &File) -> Result<Vec<String>> {
    let old = Segment::find(source).context("its header is damaged")?;
    let own = Segment::find(output).context("the muxer wrote no header")?;
    let (old_tracks, skipped) = old.tracks(source);
    let mut notes: Vec<_> = skipped
        .iter()
        .map(|_| "left out a track of a type that FFmpeg does not read".into())
        .collect();
    let (own_tracks, _) = own.tracks(output);
    let pairs = paired_tracks(&own_tracks, &old_tracks, changes);
    if pairs.is_none() {
        notes.push(
            "left out what FFmpeg does not read of the tracks' descriptions: the header is damaged"
                .into(),
        );
    }

    let own_info = own.children(output, INFO);
    let info = merged(own_info, old.children(source, INFO), |id| {
        !INFO_OF_MUXER.contains(&id)
    });
    let tracks = pairs.as_ref().map_or(own_tracks, |pairs| {
        pairs.iter().map(|pair| pair.new.clone()).collect()
    });
    let pairs = pairs.unwrap_or_default();
    let mut tags = carried_tags(old.children(source, TAGS), &pairs, changes);
    if let Some(mark) = &changes.mark {
        let added = pairs
            .iter()
            .filter(|pair| pair.origin.treatment == Treatment::Added);
        tags.extend(added.map(|pair| mark.to_matroska_tag(uid_of(&pair.new))));
    }

    let mut sections = Vec::new();
    for (id, children) in [(INFO, info), (TRACKS, tracks), (TAGS, tags)] {
        sections.extend(
            (!children.is_empty())
                .then(|| (id, Section::New(Element::parent(id, &children).to_bytes()))),
        );
    }
    for place in [CHAPTERS, ATTACHMENTS]
        .into_iter()
        .filter_map(|id| old.section(id))
    {
        sections.push((place.id, Section::Old(place.start..place.content.end)));
    }
    write_header(&sections, source, &own, output)?;
    Ok(notes)
}

fn write_header(
    sections: &[(u32, Section)],
    source: &File,
    own: &Segment,
    output: &File,
) -> Result<()> {
    let seek = |id: u32, position: u64| {
        let id = Element {
            id: SEEK_ID,
            content: ebml::id_bytes(id),
        };
        Element::parent(
            SEEK,
            &[
                id,
                Element::number(SEEK_POSITION, position - own.place.content.start),
            ],
        )
    };
    let cues = own.section(CUES).map(|place| seek(CUES, place.start));
    // Its entries are all of one size.
    let entries = sections.len() + usize::from(cues.is_some());
    let seek_head_bytes = Element::parent(
        SEEK_HEAD,
        &vec![seek(CUES, own.place.content.start); entries],
    )
    .to_bytes()
    .len();

    let mut position = own.place.content.start + seek_head_bytes as u64;
    let mut seeks = Vec::from_iter(cues);
    for (id, section) in sections {
        seeks.push(seek(*id, position));
        let end = position
            + match section {
                Section::New(bytes) => bytes.len() as u64,
                Section::Old(range) => range.end - range.start,
            };
        ensure!(
            end + ebml::SMALLEST_VOID <= own.frames_start,
            "its tags are too large"
        );
        match section {
            Section::New(bytes) => output.write_all_at(bytes, position)?,
            Section::Old(range) => copy_range(source, range.clone(), output, position)?,
        }
        position = end;
    }
    output.write_all_at(
        &Element::parent(SEEK_HEAD, &seeks).to_bytes(),
        own.place.content.start,
    )?;

    let mut padding = ebml::void_header(own.frames_start - position);
    padding.resize((own.frames_start - position) as usize, 0);
    Ok(output.write_all_at(&padding, position)?)
}

/// What FFmpeg does not read of the header, in words for the user.
pub fn unseen(source: &File) -> Vec<String> {
    let Some(segment) = Segment::find(source) else {
        return Vec::new();
    };
    let mut editions = segment.children(source, CHAPTERS);
    editions.retain(|child| child.id == EDITION_ENTRY);
    let is_ordered = |edition: &Element| {
        edition
            .child(EDITION_FLAG_ORDERED)
            .is_some_and(|flag| flag.value() == 1)
    };
    let is_nested = |atom: Element| atom.id == CHAPTER_ATOM && atom.child(CHAPTER_ATOM).is_some();

    // FFmpeg keeps the last of the tags that share a name and a track.
    let mut keys = Vec::new();
    for tag in segment.children(source, TAGS) {
        let track = tag
            .child(TARGETS)
            .and_then(|targets| targets.child(TAG_TRACK_UID))
            .map(|uid| uid.value());
        let names = tag
            .children()
            .into_iter()
            .filter_map(|simple| simple.child(TAG_NAME));
        keys.extend(names.map(|name| (track, name.text())));
    }
    keys.sort_unstable();
    let unseen = [
        (
            editions.len() > 1 || editions.iter().any(is_ordered),
            "the chapters' editions",
        ),
        (
            editions.iter().flat_map(Element::children).any(is_nested),
            "the nested chapters",
        ),
        (
            keys.array_windows().any(|[a, b]| a == b),
            "further values of tags",
        ),
    ];
    unseen
        .into_iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, name)| name.into())
        .collect()
}
