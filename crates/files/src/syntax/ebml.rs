//! The elements of a Matroska file (RFC 8794 and RFC 9559).

use std::ops::Range;

use crate::bytes::{Bytes, big_endian};

pub const SEGMENT: u32 = 0x1853_8067;
pub const SEEK_HEAD: u32 = 0x114d_9b74;
pub const INFO: u32 = 0x1549_a966;
pub const TRACKS: u32 = 0x1654_ae6b;
pub const CHAPTERS: u32 = 0x1043_a770;
pub const ATTACHMENTS: u32 = 0x1941_a469;
pub const TAGS: u32 = 0x1254_c367;
pub const CLUSTER: u32 = 0x1f43_b675;
pub const CUES: u32 = 0x1c53_bb6b;
pub const SEEK: u32 = 0x4dbb;
pub const SEEK_ID: u32 = 0x53ab;
pub const SEEK_POSITION: u32 = 0x53ac;
pub const TIMESTAMP_SCALE: u32 = 0x2a_d7b1;

pub const TRACK_ENTRY: u32 = 0xae;
pub const TRACK_NUMBER: u32 = 0xd7;
pub const TRACK_UID: u32 = 0x73c5;
pub const TRACK_TYPE: u32 = 0x83;
pub const FLAG_DEFAULT: u32 = 0x88;
pub const CODEC_ID: u32 = 0x86;

pub const TAG: u32 = 0x7373;
pub const TARGETS: u32 = 0x63c0;
pub const TAG_TRACK_UID: u32 = 0x63c5;
pub const SIMPLE_TAG: u32 = 0x67c8;
pub const TAG_NAME: u32 = 0x45a3;
pub const TAG_STRING: u32 = 0x4487;

const SECTIONS: [u32; 7] = [SEEK_HEAD, INFO, TRACKS, CHAPTERS, ATTACHMENTS, TAGS, CUES];
const VOID: u32 = 0xec;
pub const CRC_32: u32 = 0xbf;
/// An id of one byte, and a size of eight.
pub const SMALLEST_VOID: u64 = 9;
/// A file has a handful.
const MOST_SECTIONS: usize = 1_000;

/// Where an element is.
#[derive(Clone)]
pub struct Place {
    pub id: u32,
    pub start: u64,
    pub content: Range<u64>,
    /// A live writer leaves sizes unknown. The content then reaches to the end of the file.
    has_size: bool,
}

/// One that has been read.
#[derive(Clone)]
pub struct Element {
    pub id: u32,
    pub content: Vec<u8>,
}

/// What a file holds beside its frames.
pub struct Segment {
    /// The place of the segment itself. Positions within the file count from its content.
    pub place: Place,
    /// The start of the first cluster.
    pub frames_start: u64,
    pub sections: Vec<Place>,
    pub is_cut_off: bool,
}

fn place_at(file: &(impl Bytes + ?Sized), start: u64, file_end: u64) -> Option<Place> {
    let header = file.read_at(start, file_end.checked_sub(start)?.min(12))?;
    let (_, after_id) = split_variable_size_integer(&header)?;
    let id = Some(&header[..header.len() - after_id.len()]).filter(|id| id.len() <= 4)?;
    let (size, rest) = split_variable_size_integer(after_id)?;
    let content_start = start + (header.len() - rest.len()) as u64;
    let has_size = size != (1 << (7 * (after_id.len() - rest.len()))) - 1;
    let end = if has_size {
        content_start + size
    } else {
        file_end
    };
    Some(Place {
        id: big_endian(id) as u32,
        start,
        content: content_start..end,
        has_size,
    })
}

/// Lists the elements that follow each other from `next` on, up to any damage.
pub fn places(file: &(impl Bytes + ?Sized), mut next: u64) -> impl Iterator<Item = Place> {
    let file_end = file.length();
    std::iter::from_fn(move || {
        place_at(file, next, file_end).inspect(|place| next = place.content.end)
    })
}

impl Segment {
    /// Finds the file's first segment and all its sections, by passing over every cluster.
    pub fn find(file: &(impl Bytes + ?Sized)) -> Option<Self> {
        let mut segment = Self::head(file)?;
        for place in segment.places_from(file, segment.frames_start) {
            segment.is_cut_off |=
                !segment.place.has_size && place.id == CLUSTER && place.content.end > file.length();
            segment.add_section(place, file.length());
        }
        Some(segment)
    }

    /// Finds only the sections that a player does, which takes a few reads.
    pub fn indexed(file: &(impl Bytes + ?Sized)) -> Option<Self> {
        let mut segment = Self::head(file)?;
        // A SeekHead may name another, which is then added to the list in turn.
        let mut next = 0;
        while let Some(place) = segment.sections.get(next).cloned() {
            next += 1;
            let seeks = Some(&place)
                .filter(|place| place.id == SEEK_HEAD)
                .and_then(|place| Element::read(file, place));
            for position in seeks
                .iter()
                .flat_map(Element::children)
                .filter_map(|seek| seek.number_of(SEEK_POSITION))
            {
                let target =
                    places(file, position.saturating_add(segment.place.content.start)).next();
                if let Some(target) = target.filter(|target| {
                    segment
                        .sections
                        .iter()
                        .all(|known| known.start != target.start)
                }) {
                    segment.add_section(target, file.length());
                }
            }
        }
        Some(segment)
    }

    fn head(file: &(impl Bytes + ?Sized)) -> Option<Self> {
        let file_end = file.length();
        let place = places(file, 0)
            .take(MOST_SECTIONS)
            .find(|place| place.id == SEGMENT)?;
        let mut segment = Self {
            is_cut_off: place.content.end > file_end,
            frames_start: file_end,
            sections: Vec::new(),
            place,
        };
        for place in segment.places_from(file, segment.place.content.start) {
            if place.id == CLUSTER {
                segment.frames_start = place.start;
                break;
            }
            segment.add_section(place, file_end);
        }
        Some(segment)
    }

    /// Lists the segment's children from `start` on. A cluster of unknown size gets its real end.
    pub fn places_from<'a, B: Bytes + ?Sized>(
        &self,
        file: &'a B,
        mut start: u64,
    ) -> impl Iterator<Item = Place> + use<'a, B> {
        let (segment_end, file_end) = (self.place.content.end, file.length());
        std::iter::from_fn(move || {
            let mut place = place_at(file, start, file_end).filter(|_| start < segment_end)?;
            if place.id == CLUSTER && !place.has_size {
                let is_child = |next: &Place| next.id != CLUSTER && !SECTIONS.contains(&next.id);
                let last = places(file, place.content.start)
                    .take_while(is_child)
                    .last();
                place.content.end = last.map_or(place.content.start, |last| last.content.end);
            }
            start = place.content.end;
            Some(place)
        })
    }

    fn add_section(&mut self, place: Place, file_end: u64) {
        let is_whole = place.has_size && place.content.end <= file_end;
        if SECTIONS.contains(&place.id) && is_whole && self.sections.len() < MOST_SECTIONS {
            self.sections.push(place);
        }
    }

    /// Returns the nanoseconds in one tick of its timestamps.
    pub fn timestamp_scale(&self, file: &(impl Bytes + ?Sized)) -> u64 {
        let stated = self
            .children(file, INFO)
            .into_iter()
            .find(|child| child.id == TIMESTAMP_SCALE);
        stated
            .map(|scale| scale.value())
            .filter(|&scale| scale > 0)
            .unwrap_or(1_000_000)
    }

    /// Returns the entries of the tracks that FFmpeg makes streams of, in order, and the rest.
    pub fn tracks(&self, file: &(impl Bytes + ?Sized)) -> (Vec<Element>, Vec<Element>) {
        const VIDEO_AUDIO_SUBTITLES_METADATA: [u64; 4] = [1, 2, 0x11, 0x21];
        let has_stream = |track: &Element| {
            let kind = track.number_of(TRACK_TYPE).unwrap_or(0);
            VIDEO_AUDIO_SUBTITLES_METADATA.contains(&kind) && track.child(CODEC_ID).is_some()
        };
        self.children(file, TRACKS)
            .into_iter()
            .filter(|child| child.id == TRACK_ENTRY)
            .partition(has_stream)
    }

    /// The first with this ID.
    pub fn section(&self, id: u32) -> Option<&Place> {
        self.sections.iter().find(|place| place.id == id)
    }

    /// Reads the children of every section with that ID.
    pub fn children(&self, file: &(impl Bytes + ?Sized), id: u32) -> Vec<Element> {
        let sections = self.sections.iter().filter(|place| place.id == id);
        // Tags may be spread over several sections. Any other that repeats is a spare copy.
        let sections = sections.take(if id == TAGS { MOST_SECTIONS } else { 1 });
        sections
            .filter_map(|place| Element::read(file, place))
            .flat_map(|section| section.children())
            .collect()
    }
}

impl Element {
    /// Returns nothing if it is cut off or past the limit on metadata.
    pub fn read(file: &(impl Bytes + ?Sized), place: &Place) -> Option<Self> {
        Some(Self {
            id: place.id,
            content: file.range(&place.content)?,
        })
    }

    /// Makes a string element.
    pub fn string(id: u32, text: &str) -> Self {
        Self {
            id,
            content: text.into(),
        }
    }

    /// An unsigned integer element.
    pub fn number(id: u32, value: u64) -> Self {
        Self {
            id,
            content: value.to_be_bytes().into(),
        }
    }

    /// A master element.
    pub fn parent(id: u32, children: &[Self]) -> Self {
        Self {
            id,
            content: children.iter().flat_map(Self::to_bytes).collect(),
        }
    }

    /// Leaves out padding and checksums, which a change would make wrong.
    pub fn children(&self) -> Vec<Self> {
        places(&self.content[..], 0)
            .map_while(|place| Self::read(&self.content[..], &place))
            .filter(|child| ![VOID, CRC_32].contains(&child.id))
            .collect()
    }

    /// The first with this ID.
    pub fn child(&self, id: u32) -> Option<Self> {
        self.children().into_iter().find(|child| child.id == id)
    }

    /// Returns the value of the first child with this ID.
    pub fn number_of(&self, id: u32) -> Option<u64> {
        self.child(id).map(|child| child.value())
    }

    /// Returns a copy in which `new` takes the place of the child with its ID, or is added.
    pub fn with_child(&self, new: Self) -> Self {
        let mut children = self.children();
        match children.iter_mut().find(|child| child.id == new.id) {
            Some(child) => *child = new,
            None => children.push(new),
        }
        Self::parent(self.id, &children)
    }

    /// Its content as an unsigned integer.
    pub fn value(&self) -> u64 {
        big_endian(&self.content)
    }

    /// Its content as a string, without padding.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.content)
            .trim_end_matches('\0')
            .into()
    }

    /// Writes the element with its ID and size.
    pub fn to_bytes(&self) -> Vec<u8> {
        [
            &header(self.id, self.content.len() as u64),
            &self.content[..],
        ]
        .concat()
    }
}

/// Returns the ID and the size that an element starts with.
pub fn header(id: u32, size: u64) -> Vec<u8> {
    [id_bytes(id), variable_size_integer(size)].concat()
}

/// Returns a header whose size field has eight bytes, so that it can be overwritten with any size.
pub fn wide_header(id: u32, size: u64) -> Vec<u8> {
    [id_bytes(id), size_bytes(size, 8)].concat()
}

/// Encodes a size or a track number in as few bytes as it takes.
pub fn variable_size_integer(value: u64) -> Vec<u8> {
    size_bytes(
        value,
        (1..8)
            .find(|length| value < (1 << (7 * length)) - 1)
            .unwrap_or(8),
    )
}

/// Returns the variable-size integer that the bytes start with, and the rest.
pub fn split_variable_size_integer(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let length = bytes.first()?.leading_zeros() as usize + 1;
    let (field, rest) = bytes.split_at_checked(length).filter(|_| length <= 8)?;
    Some((big_endian(field) & ((1 << (7 * length)) - 1), rest))
}

/// Leaves out leading zeros.
pub fn id_bytes(id: u32) -> Vec<u8> {
    id.to_be_bytes()[id.leading_zeros() as usize / 8..].into()
}

fn size_bytes(size: u64, length: usize) -> Vec<u8> {
    (size | 1 << (7 * length)).to_be_bytes()[8 - length..].into()
}

/// The start of padding that takes this many bytes in all, of which there are at least
/// [`SMALLEST_VOID`].
pub fn void_header(bytes: u64) -> Vec<u8> {
    wide_header(VOID, bytes - SMALLEST_VOID)
}

/// Returns true if the file calls itself WebM, which allows only a few codecs.
pub fn is_webm(file: &(impl Bytes + ?Sized)) -> bool {
    const DOC_TYPE: u32 = 0x4282;
    let header = places(file, 0)
        .next()
        .and_then(|place| Element::read(file, &place));
    header
        .and_then(|header| header.child(DOC_TYPE))
        .is_some_and(|kind| kind.text() == "webm")
}
