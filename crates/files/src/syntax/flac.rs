//! The metadata blocks of a FLAC file (RFC 9639).

use super::end_tags::leading_id3_bytes;
use crate::bytes::{Bytes, LARGEST_METADATA, big_endian};

pub const SIGNATURE: &[u8] = b"fLaC";
pub const STREAM_INFO: u8 = 0;
pub const PADDING: u8 = 1;
pub const APPLICATION: u8 = 2;
pub const SEEK_TABLE: u8 = 3;
pub const COMMENTS: u8 = 4;
pub const CUE_SHEET: u8 = 5;
const IS_LAST: u8 = 0x80;
const HEADER: u64 = 4;

pub struct Block {
    pub kind: u8,
    pub content: Vec<u8>,
}

/// Also returns where the first frame starts.
pub fn blocks(file: &impl Bytes) -> Option<(Vec<Block>, u64)> {
    let start = leading_id3_bytes(file);
    let mut position =
        Some(start + SIGNATURE.len() as u64).filter(|_| file.has_at(start, SIGNATURE))?;
    let mut blocks = Vec::new();
    while position < LARGEST_METADATA {
        let header = file.get(position, HEADER)?;
        let size = big_endian(&header[1..]);
        blocks.push(Block {
            kind: header[0] & !IS_LAST,
            content: file.get(position + HEADER, size)?,
        });
        position += HEADER + size;
        if header[0] & IS_LAST != 0 {
            return Some((blocks, position));
        }
    }
    None
}

impl Block {
    /// Nothing if it is too long.
    pub fn to_bytes(&self, is_last: bool) -> Option<Vec<u8>> {
        let [0, size @ ..] = u32::try_from(self.content.len()).ok()?.to_be_bytes() else {
            return None;
        };
        Some(
            [
                &[self.kind | if is_last { IS_LAST } else { 0 }][..],
                &size,
                &self.content,
            ]
            .concat(),
        )
    }
}
