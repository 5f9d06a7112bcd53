//! What the target in `fuzz/` calls. It takes any bytes, and panics only at a fault of ours.

use std::fs::File;
use std::hint::black_box;
use std::io::Write;

use av::Format;

use crate::syntax::comments::Comments;
use crate::syntax::{self, end_tags, id3};
use crate::{mark, native};

/// Reads the bytes as the metadata of every container, whatever they start with.
pub fn tags(data: &[u8]) {
    let mut file: File = tempfile::tempfile().expect("a temporary file");
    file.write_all(data).expect("room for it");
    let formats = [
        Format::Flac,
        Format::Matroska,
        Format::Mp4,
        Format::MpegAudio,
        Format::Ogg,
        Format::Wav,
    ];
    for format in formats {
        black_box(syntax::is_cut_off(&file, format));
        black_box(native::unseen(&file, format));
        black_box(native::check_limits(&file, format).is_ok());
    }
    black_box(mark::audio_tracks(&file));
    black_box(id3::Tag::parse(data).map(|tag| tag.to_bytes()));
    black_box(end_tags::edited_ape_tag(data, |items| items.reverse()));
    if let Some(comments) = Comments::parse(data) {
        assert!(data.starts_with(&comments.to_bytes()), "comments changed");
    }
}
