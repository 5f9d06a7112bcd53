//! Reads and changes parts of a file by their positions.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// Anything larger is not metadata.
pub const LARGEST_METADATA: u64 = 64 << 20;
const BLOCK: u64 = 1 << 20;

/// What parsers read: a file, or bytes that stand in for one.
pub trait Bytes {
    fn length(&self) -> u64;

    /// Nothing if they are not all there, or are more than [`LARGEST_METADATA`].
    fn get(&self, start: u64, count: u64) -> Option<Vec<u8>>;

    fn range(&self, range: &Range<u64>) -> Option<Vec<u8>> {
        self.get(range.start, range.end.checked_sub(range.start)?)
    }

    fn has_at(&self, start: u64, sign: &[u8]) -> bool {
        self.get(start, sign.len() as u64)
            .is_some_and(|found| found == sign)
    }
}

impl Bytes for File {
    fn length(&self) -> u64 {
        self.metadata().map_or(0, |metadata| metadata.len())
    }

    fn get(&self, start: u64, count: u64) -> Option<Vec<u8>> {
        let mut content = vec![0; Some(count).filter(|&count| count <= LARGEST_METADATA)? as usize];
        self.read_exact_at(&mut content, start).ok()?;
        Some(content)
    }
}

impl Bytes for Vec<u8> {
    fn length(&self) -> u64 {
        self.len() as u64
    }

    fn get(&self, start: u64, count: u64) -> Option<Vec<u8>> {
        let rest = self.as_slice().get(usize::try_from(start).ok()?..)?;
        Some(rest.get(..usize::try_from(count).ok()?)?.to_vec())
    }
}

/// Of up to eight bytes.
pub fn little_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Of up to eight bytes.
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
