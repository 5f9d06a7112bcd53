//! Reads and changes parts of a file by their positions.

use std::fs::File;
use std::io;
use std::ops::Range;

use anyhow::{Context, Result, ensure};

use crate::system::PositionedIo;

/// A file with more metadata than this is refused.
pub const LARGEST_METADATA: u64 = 64 << 20;
const BLOCK: u64 = 1 << 20;

/// What parsers read: a file, or bytes that stand in for one.
pub trait Bytes {
    fn length(&self) -> u64;

    /// Returns `None` if they are not all there, or are more than [`LARGEST_METADATA`].
    fn read_at(&self, start: u64, count: u64) -> Option<Vec<u8>>;

    fn range(&self, range: &Range<u64>) -> Option<Vec<u8>> {
        self.read_at(range.start, range.end.checked_sub(range.start)?)
    }

    fn has_at(&self, start: u64, sign: &[u8]) -> bool {
        self.read_at(start, sign.len() as u64)
            .is_some_and(|found| found == sign)
    }
}

impl Bytes for File {
    fn length(&self) -> u64 {
        self.metadata().map_or(0, |metadata| metadata.len())
    }

    fn read_at(&self, start: u64, count: u64) -> Option<Vec<u8>> {
        let mut content = vec![0; Some(count).filter(|&count| count <= LARGEST_METADATA)? as usize];
        self.read_exact_at(&mut content, start).ok()?;
        Some(content)
    }
}

impl Bytes for [u8] {
    fn length(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, start: u64, count: u64) -> Option<Vec<u8>> {
        let rest = self.get(usize::try_from(start).ok()?..)?;
        Some(rest.get(..usize::try_from(count).ok()?)?.to_vec())
    }
}

/// Reads a piece of metadata, and says why if it cannot.
pub fn read_metadata(file: &(impl Bytes + ?Sized), range: &Range<u64>) -> Result<Vec<u8>> {
    check_metadata_size(range.end.saturating_sub(range.start))?;
    file.range(range).context("its metadata is cut off")
}

/// Refuses metadata past the limit, which would otherwise be lost.
pub fn check_metadata_size(bytes: u64) -> Result<()> {
    ensure!(
        bytes <= LARGEST_METADATA,
        "its metadata is larger than the limit of {} MB",
        LARGEST_METADATA >> 20
    );
    Ok(())
}

/// Reads a number of up to eight bytes.
pub fn little_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Reads a number of up to eight bytes.
pub fn big_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// The two may be one file, and the ranges may overlap.
pub fn copy_range(from: &File, range: Range<u64>, to: &File, start: u64) -> io::Result<()> {
    let length = range.end - range.start;
    let blocks = length.div_ceil(BLOCK);
    let mut buffer = vec![0; BLOCK.min(length) as usize];
    for step in 0..blocks {
        let offset = BLOCK
            * if start > range.start {
                blocks - 1 - step
            } else {
                step
            };
        let block = &mut buffer[..BLOCK.min(length - offset) as usize];
        from.read_exact_at(block, range.start + offset)?;
        to.write_all_at(block, start + offset)?;
    }
    Ok(())
}

/// Moves what follows the range to make room.
pub fn splice(file: &File, range: Range<u64>, bytes: &[u8]) -> io::Result<()> {
    let rest = range.end..file.metadata()?.len();
    let new_end = range.start + bytes.len() as u64;
    if new_end != range.end {
        copy_range(file, rest.clone(), file, new_end)?;
        file.set_len(new_end + rest.end - rest.start)?;
    }
    file.write_all_at(bytes, range.start)
}

/// Writes one piece after another, without moving the position that the file is read from.
pub struct Appender<'a> {
    pub file: &'a File,
    pub position: u64,
}

impl<'a> Appender<'a> {
    pub fn new(file: &'a File, position: u64) -> Self {
        Self { file, position }
    }

    /// Appends a range of another file.
    pub fn copy(&mut self, source: &File, range: Range<u64>) -> io::Result<()> {
        copy_range(source, range.clone(), self.file, self.position)?;
        self.position += range.end - range.start;
        Ok(())
    }
}

impl io::Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all_at(bytes, self.position)?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
