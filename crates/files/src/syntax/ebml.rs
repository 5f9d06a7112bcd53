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
const VOID: u32 = 0xec;
const CRC_32: u32 = 0xbf;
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
    pub start: u64,
    /// Of the first cluster.
    pub frames_start: u64,
    pub sections: Vec<Place>,
    pub is_cut_off: bool,
}

fn place_at(file: &impl Bytes, start: u64, file_end: u64) -> Option<Place> {
    let header = file.get(start, file_end.checked_sub(start)?.min(12))?;
    let length_of = |first: &u8| first.leading_zeros() as usize + 1;
    let (id, rest) = header.split_at_checked(
        header
            .first()
            .map(length_of)
            .filter(|&length| length <= 4)?,
    )?;
    let size = rest.get(..rest.first().map(length_of).filter(|&length| length <= 8)?)?;
    let unknown = (1 << (7 * size.len())) - 1;
    let content_start = start + (id.len() + size.len()) as u64;
    let size = big_endian(size) & unknown;
    let has_size = size != unknown;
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

fn places(file: &impl Bytes, mut next: u64) -> impl Iterator<Item = Place> {
    let file_end = file.length();
    std::iter::from_fn(move || {
        place_at(file, next, file_end).inspect(|place| next = place.content.end)
    })
}

impl Segment {
    /// The file's first segment, with the places of its sections.
    pub fn find(file: &impl Bytes) -> Option<Self> {
        let whole = places(file, 0)
            .take(MOST_SECTIONS)
            .find(|place| place.id == SEGMENT)?;
        let file_end = file.length();
        let mut frames_start = None;
        let mut sections = Vec::new();
        let mut is_cut_off = whole.content.end > file_end;
        for place in
            places(file, whole.content.start).take_while(|place| place.start < whole.content.end)
        {
            match place.id {
                CLUSTER => {
                    frames_start.get_or_insert(place.start);
                    is_cut_off |= !whole.has_size && place.content.end > file_end;
                }
                INFO | TRACKS | CHAPTERS | ATTACHMENTS | TAGS | CUES
                    if place.has_size
                        && place.content.end <= file_end
                        && sections.len() < MOST_SECTIONS =>
                {
                    sections.push(place);
                }
                _ => {}
            }
        }
        Some(Self {
            start: whole.content.start,
            frames_start: frames_start.unwrap_or(file_end),
            sections,
            is_cut_off,
        })
    }

    /// The first with this ID.
    pub fn section(&self, id: u32) -> Option<&Place> {
        self.sections.iter().find(|place| place.id == id)
    }

    /// Of the first section with that id.
    pub fn children(&self, file: &impl Bytes, id: u32) -> Option<Vec<Element>> {
        Some(
            Element {
                id,
                content: file.range(&self.section(id)?.content)?,
            }
            .children(),
        )
    }
}

impl Element {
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

    /// Without padding and checksums, which a change would make wrong.
    pub fn children(&self) -> Vec<Self> {
        let read = |place: Place| {
            Some(Self {
                id: place.id,
                content: self.content.range(&place.content)?,
            })
        };
        places(&self.content, 0)
            .map_while(read)
            .filter(|child| ![VOID, CRC_32].contains(&child.id))
            .collect()
    }

    /// The first with this ID.
    pub fn child(&self, id: u32) -> Option<Self> {
        self.children().into_iter().find(|child| child.id == id)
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

    /// With its ID and size.
    pub fn to_bytes(&self) -> Vec<u8> {
        let size = self.content.len() as u64;
        let length = (1..8)
            .find(|length| size < (1 << (7 * length)) - 1)
            .unwrap_or(8);
        [
            id_bytes(self.id),
            size_bytes(size, length),
            self.content.clone(),
        ]
        .concat()
    }
}

/// Without leading zeros.
pub fn id_bytes(id: u32) -> Vec<u8> {
    id.to_be_bytes()[id.leading_zeros() as usize / 8..].into()
}

fn size_bytes(size: u64, length: usize) -> Vec<u8> {
    (size | 1 << (7 * length)).to_be_bytes()[8 - length..].into()
}

/// The start of padding that takes this many bytes in all, of which there are at least
/// [`SMALLEST_VOID`].
pub fn void_header(bytes: u64) -> Vec<u8> {
    [id_bytes(VOID), size_bytes(bytes - SMALLEST_VOID, 8)].concat()
}
