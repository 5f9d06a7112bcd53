//! The metadata blocks of a FLAC file (RFC 9639).

use anyhow::{Context, Result, ensure};

use super::id3;
use crate::bytes::{Bytes, big_endian, check_metadata_size, read_metadata};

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

/// Reads the metadata blocks, and also returns where the first frame starts.
pub fn blocks(file: &(impl Bytes + ?Sized)) -> Result<(Vec<Block>, u64)> {
    let start = id3::leading_bytes(file);
    ensure!(
        file.has_at(start, SIGNATURE),
        "it does not start as FLAC does"
    );
    let mut position = start + SIGNATURE.len() as u64;
    let mut blocks = Vec::new();
    loop {
        let header = file
            .read_at(position, HEADER)
            .context("its metadata is cut off")?;
        let content = position + HEADER..position + HEADER + big_endian(&header[1..]);
        position = content.end;
        check_metadata_size(position)?;
        blocks.push(Block {
            kind: header[0] & !IS_LAST,
            content: read_metadata(file, &content)?,
        });
        if header[0] & IS_LAST != 0 {
            return Ok((blocks, position));
        }
    }
}

impl Block {
    /// Returns `None` if it is too long.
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
