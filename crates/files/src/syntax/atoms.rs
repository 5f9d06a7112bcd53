//! The atoms of MP4 and QuickTime files (ISO/IEC 14496-12).

use std::ops::Range;

use crate::bytes::{Bytes, big_endian};

pub type Name = [u8; 4];

const HEADER: u64 = 8;

/// Where an atom is. Its content may reach past the end of the file.
pub struct Place {
    pub name: Name,
    pub start: u64,
    pub content: Range<u64>,
}

/// One that has been read.
#[derive(Clone)]
pub struct Atom {
    pub name: Name,
    pub content: Vec<u8>,
}

/// The atoms that follow each other in that range of the file.
pub fn places(file: &impl Bytes, mut within: Range<u64>) -> impl Iterator<Item = Place> {
    std::iter::from_fn(move || {
        let start = within.start;
        let header = file
            .get(start, HEADER)
            .filter(|_| start.saturating_add(HEADER) <= within.end)?;
        let (header_bytes, size) = match big_endian(&header[..4]) {
            0 => (HEADER, within.end - start),
            1 => (2 * HEADER, big_endian(&file.get(start + HEADER, 8)?)),
            size => (HEADER, size),
        };
        within.start = start.checked_add(size).filter(|_| size >= header_bytes)?;
        Some(Place {
            name: header[4..].try_into().ok()?,
            start,
            content: start + header_bytes..within.start,
        })
    })
}

/// By the names of the atoms that lead to it from the top.
pub fn find(file: &impl Bytes, path: &[&Name]) -> Option<Place> {
    let mut found: Option<Place> = None;
    for &name in path {
        let within = found.map_or(0..file.length(), |parent| parent.content);
        found = Some(places(file, within).find(|place| place.name == *name)?);
    }
    found
}

/// A file in fragments has no index that would show it.
pub fn has_cut_fragment(file: &impl Bytes) -> bool {
    let mut has_fragments = false;
    places(file, 0..file.length()).any(|place| {
        has_fragments |= place.name == *b"moof";
        has_fragments
            && matches!(&place.name, b"moof" | b"mdat")
            && place.content.end > file.length()
    })
}

impl Atom {
    /// Its content is the parts, joined.
    pub fn new(name: &Name, parts: &[&[u8]]) -> Self {
        Self {
            name: *name,
            content: parts.concat(),
        }
    }

    /// The atoms that follow each other in `bytes`, up to any damage.
    pub fn parse_all(bytes: &[u8]) -> Vec<Self> {
        let bytes = bytes.to_vec();
        let read = |place: Place| {
            Some(Self {
                name: place.name,
                content: bytes.range(&place.content)?,
            })
        };
        places(&bytes, 0..bytes.length()).map_while(read).collect()
    }

    /// With its size and name.
    pub fn to_bytes(&self) -> Vec<u8> {
        let size = HEADER as u32 + self.content.len() as u32;
        [&size.to_be_bytes()[..], &self.name, &self.content].concat()
    }
}

/// One after the other.
pub fn joined(atoms: &[Atom]) -> Vec<u8> {
    atoms.iter().flat_map(Atom::to_bytes).collect()
}
