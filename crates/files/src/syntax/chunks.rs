//! The chunks of WAV, Wave64, AIFF and CAF files.

use std::fs::File;
use std::io;
use std::ops::Range;

use crate::bytes::{Bytes, big_endian, little_endian};
use crate::system::PositionedIo;

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Riff,
    /// RIFF with its large sizes in a chunk of their own.
    Rf64,
    Wave64,
    Aiff,
    Caf,
}

pub struct Chunk {
    /// In Wave64, these are the first four bytes of the GUID.
    pub name: [u8; 4],
    pub start: u64,
    pub content: Range<u64>,
}

/// Where RF64 has the file's size, and after it that of the samples.
const RF64_SIZES: u64 = 20;

impl Layout {
    /// Tells the layout by the file's first bytes.
    pub fn of(file: &(impl Bytes + ?Sized)) -> Option<Self> {
        match &file.read_at(0, 4)?[..] {
            b"RIFF" => Some(Self::Riff),
            b"RF64" | b"BW64" => Some(Self::Rf64),
            b"riff" => Some(Self::Wave64),
            b"FORM" => Some(Self::Aiff),
            b"caff" => Some(Self::Caf),
            _ => None,
        }
    }

    fn first_chunk(self) -> u64 {
        match self {
            Self::Wave64 => 40,
            Self::Caf => 8,
            _ => 12,
        }
    }

    fn name_bytes(self) -> u64 {
        if self == Self::Wave64 { 16 } else { 4 }
    }

    fn size_bytes(self) -> u64 {
        if matches!(self, Self::Wave64 | Self::Caf) {
            8
        } else {
            4
        }
    }

    fn header_bytes(self) -> u64 {
        self.name_bytes() + self.size_bytes()
    }

    /// Each chunk starts at a multiple of this.
    pub fn alignment(self) -> u64 {
        match self {
            Self::Wave64 => 8,
            Self::Caf => 1,
            _ => 2,
        }
    }

    /// Returns the content's size in the chunk that starts there, or `None` if its writer could not
    /// go back to put it in.
    fn size_at(self, file: &(impl Bytes + ?Sized), start: u64) -> Option<u64> {
        let field = file.read_at(start + self.name_bytes(), self.size_bytes())?;
        let size = if matches!(self, Self::Aiff | Self::Caf) {
            big_endian(&field)
        } else {
            little_endian(&field)
        };
        match (self, size) {
            (Self::Rf64, 0xffff_ffff) => Some(little_endian(
                &file.read_at(RF64_SIZES + 8 * u64::from(start > 0), 8)?,
            )),
            (
                Self::Riff | Self::Aiff,
                0x7f00_0000..=0x7f00_0100 | 0x7fff_0000..=0x8001_0000 | 0xffff_0000..,
            ) => None,
            (_, 0x7fff_0000_0000_0000..) => None,
            (Self::Wave64, _) => size.checked_sub(self.header_bytes()),
            _ => Some(size),
        }
    }

    fn size_field(self, content_bytes: u64) -> Vec<u8> {
        match self {
            Self::Riff | Self::Rf64 => (content_bytes as u32).to_le_bytes().into(),
            Self::Wave64 => (content_bytes + self.header_bytes()).to_le_bytes().into(),
            Self::Aiff => (content_bytes as u32).to_be_bytes().into(),
            Self::Caf => content_bytes.to_be_bytes().into(),
        }
    }

    /// Lists the chunks in the file's order, up to any damage.
    pub fn chunks(self, file: &(impl Bytes + ?Sized)) -> impl Iterator<Item = Chunk> {
        let mut next = self.first_chunk();
        std::iter::from_fn(move || {
            let start = next;
            let name: [u8; 4] = file.read_at(start, 4)?.try_into().ok()?;
            let is_name = self == Self::Wave64 || name.iter().all(|&byte| byte >= b' ');
            let content_start = start + self.header_bytes();
            let end = content_start.checked_add(self.size_at(file, start).filter(|_| is_name)?)?;
            next = end.checked_next_multiple_of(self.alignment())?;
            Some(Chunk {
                name,
                start,
                content: content_start..end,
            })
        })
    }

    /// What the file says of its length, or 0.
    pub fn stated_length(self, file: &(impl Bytes + ?Sized)) -> u64 {
        match self {
            Self::Caf => self
                .chunks(file)
                .find(|chunk| chunk.name == *b"data")
                .map_or(0, |chunk| chunk.content.end),
            _ => self
                .size_at(file, 0)
                .map_or(0, |size| size + self.header_bytes()),
        }
    }

    /// The chunk with other content, and its padding.
    pub fn rewritten(
        self,
        file: &(impl Bytes + ?Sized),
        chunk: &Chunk,
        content: &[u8],
    ) -> Option<Vec<u8>> {
        let name = file.read_at(chunk.start, self.name_bytes())?;
        let mut bytes = [&name, &self.size_field(content.len() as u64), content].concat();
        bytes.resize(bytes.len().next_multiple_of(self.alignment() as usize), 0);
        Some(bytes)
    }

    /// Adds chunks at the end, and corrects the file's stated size.
    pub fn append(self, file: &File, chunks: &[u8]) -> io::Result<()> {
        file.write_all_at(chunks, file.length().next_multiple_of(self.alignment()))?;
        let size = file.length() - self.header_bytes();
        match self {
            Self::Caf => Ok(()),
            Self::Rf64 => file.write_all_at(&size.to_le_bytes(), RF64_SIZES),
            Self::Riff | Self::Aiff if size > u32::MAX.into() => {
                Err(io::ErrorKind::FileTooLarge.into())
            }
            _ => file.write_all_at(&self.size_field(size), self.name_bytes()),
        }
    }
}

impl Chunk {
    /// Returns true if it is or describes the samples, or is padding. The muxer writes these anew.
    pub fn is_about_samples(&self) -> bool {
        const NAMES: [&[u8; 4]; 18] = [
            b"fmt ", b"data", b"fact", b"ds64", b"JUNK", b"junk", b"PAD ", b"FLLR", b"PEAK",
            b"levl", b"COMM", b"SSND", b"FVER", b"desc", b"kuki", b"pakt", b"free", b"peak",
        ];
        NAMES.contains(&&self.name) || self.name.eq_ignore_ascii_case(b"chan")
    }

    /// ID3 chunks have two spellings.
    pub fn is_id3(&self) -> bool {
        self.name.eq_ignore_ascii_case(b"id3 ")
    }
}
