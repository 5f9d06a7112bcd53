//! The atoms of MP4 and QuickTime files (ISO/IEC 14496-12).

use std::fs::File;
use std::ops::Range;

use anyhow::{Context, Result, ensure};

use crate::bytes::{Bytes, big_endian};
use crate::system::PositionedIo;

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
pub fn places(file: &(impl Bytes + ?Sized), mut within: Range<u64>) -> impl Iterator<Item = Place> {
    std::iter::from_fn(move || {
        let start = within.start;
        let header = file
            .read_at(start, HEADER)
            .filter(|_| start.saturating_add(HEADER) <= within.end)?;
        let (header_bytes, size) = match big_endian(&header[..4]) {
            0 => (HEADER, within.end - start),
            1 => (2 * HEADER, big_endian(&file.read_at(start + HEADER, 8)?)),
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

/// Finds an atom by the names that lead to it from the top of the file.
pub fn find(file: &(impl Bytes + ?Sized), path: &[&Name]) -> Option<Place> {
    find_within(file, 0..file.length(), path)
}

/// Finds an atom by the names that lead to it from the atoms in a range of the file.
pub fn find_within(
    file: &(impl Bytes + ?Sized),
    within: Range<u64>,
    path: &[&Name],
) -> Option<Place> {
    let (&name, rest) = path.split_first()?;
    let found = places(file, within).find(|place| place.name == *name)?;
    if rest.is_empty() {
        Some(found)
    } else {
        find_within(file, found.content, rest)
    }
}

/// A file in fragments has no index that would show it.
pub fn has_cut_fragment(file: &(impl Bytes + ?Sized)) -> bool {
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

    /// Reads the atoms that follow each other in `bytes`, up to any damage.
    pub fn parse_all(bytes: &[u8]) -> Vec<Self> {
        Self::parse_with_rest(bytes).0
    }

    fn parse_with_rest(bytes: &[u8]) -> (Vec<Self>, &[u8]) {
        let mut end = 0;
        let read = |place: Place| {
            let content = bytes.range(&place.content)?;
            end = place.content.end as usize;
            Some(Self {
                name: place.name,
                content,
            })
        };
        let atoms = places(bytes, 0..bytes.length()).map_while(read).collect();
        (atoms, &bytes[end..])
    }

    /// Reads the file's index, the `moov` atom, and also returns where it is.
    pub fn read_index(file: &File) -> Result<(Self, Range<u64>)> {
        /// This is about a month of video.
        const LARGEST_INDEX: u64 = 1 << 30;
        let place = find(file, &[b"moov"]).context("it has no index")?;
        let size = place.content.end - place.content.start;
        ensure!(
            size <= LARGEST_INDEX,
            "its index is larger than the limit of 1 GB"
        );
        let mut content = vec![0; size as usize];
        file.read_exact_at(&mut content, place.content.start)
            .context("its index is cut off")?;
        Ok((
            Self {
                name: place.name,
                content,
            },
            place.start..place.content.end,
        ))
    }

    /// Returns copies of its children with this name.
    pub fn children(&self, name: &Name) -> Vec<Self> {
        let mut children = Self::parse_all(&self.content);
        children.retain(|child| child.name == *name);
        children
    }

    /// Returns the content of the descendant that these names lead to.
    pub fn content_of(&self, path: &[&Name]) -> Option<&[u8]> {
        let Range { start, end } = find(&self.content[..], path)?.content;
        self.content.get(start as usize..usize::try_from(end).ok()?)
    }

    /// Changes the children of the descendant that these names lead to, which is made if missing.
    pub fn edit<T>(&mut self, path: &[&Name], change: impl FnOnce(&mut Vec<Self>) -> T) -> T {
        // QuickTime may end a list with four zeros.
        let (mut children, rest) = Self::parse_with_rest(&self.content);
        let result = match path.split_first() {
            None => change(&mut children),
            Some((&name, path)) => {
                let at = children
                    .iter()
                    .position(|child| child.name == *name)
                    .unwrap_or_else(|| {
                        children.push(Self::new(name, &[]));
                        children.len() - 1
                    });
                children[at].edit(path, change)
            }
        };
        self.content = [&joined(&children), rest].concat();
        result
    }

    /// Changes its children with this name, one by one.
    pub fn edit_each(&mut self, name: &Name, change: impl FnMut(&mut Self)) {
        self.edit(&[], |children| {
            children
                .iter_mut()
                .filter(|child| child.name == *name)
                .for_each(change)
        });
    }

    /// Writes the atom with its size and name.
    pub fn to_bytes(&self) -> Vec<u8> {
        [
            &header(&self.name, self.content.len() as u64),
            &self.content[..],
        ]
        .concat()
    }
}

/// Returns the size and the name that an atom with this much content starts with.
pub fn header(name: &Name, content_bytes: u64) -> Vec<u8> {
    match u32::try_from(content_bytes + HEADER) {
        Ok(size) => [&size.to_be_bytes(), name].map(|part| &part[..]).concat(),
        Err(_) => [
            &1_u32.to_be_bytes()[..],
            name,
            &(content_bytes + 2 * HEADER).to_be_bytes(),
        ]
        .concat(),
    }
}

/// One after the other.
pub fn joined(atoms: &[Atom]) -> Vec<u8> {
    atoms.iter().flat_map(Atom::to_bytes).collect()
}
