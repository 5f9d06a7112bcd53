//! The outer structure of the containers: enough to find their metadata, and to see that one is cut
//! off.
//!
//! The crates for these formats read tags into a model of their own, and write back only what that
//! holds.

pub mod atoms;
pub mod chunks;
pub mod comments;
pub mod ebml;
pub mod end_tags;
pub mod flac;
pub mod id3;
pub mod mp4_track;

use av::Format;

use crate::bytes::Bytes;

/// Returns true if the file is shorter than its own structure says. FFmpeg believes the file's size
/// instead.
pub fn is_cut_off(file: &(impl Bytes + ?Sized), format: Format) -> bool {
    // Some writers count their header twice.
    const SLACK: u64 = 4_096;
    match format {
        Format::Matroska => ebml::Segment::find(file).is_some_and(|segment| segment.is_cut_off),
        Format::Mp4 => atoms::has_cut_fragment(file),
        _ => chunks::Layout::of(file)
            .is_some_and(|layout| layout.stated_length(file) > file.length() + SLACK),
    }
}
