//! Where the format stays the same, its own metadata is carried over as bytes.
//!
//! FFmpeg knows only a flat list of tags and of chapters, and would drop or rewrite the rest
//! without a word. So its muxer writes the file, and then the source's metadata takes the place of
//! what it wrote.

mod bare;
mod changes;
mod chunked;
mod flac;
mod matroska;
mod mp4;
mod ogg;

pub use changes::{Changes, Origin, Treatment};
use std::fs::File;

use anyhow::Result;
use av::{Format, Header, Kind, Tags};

pub use bare::has_ape_loudness;
pub use mp4::add_free_form_tags;

use crate::container::Container;
use crate::source::Source;
use crate::syntax::chunks::Layout;

#[derive(Clone, Copy, PartialEq)]
pub enum Carrier {
    Bare,
    Chunked,
    Flac,
    Matroska,
    Mp4,
    Ogg,
}

impl Carrier {
    /// Nothing if FFmpeg's tags are all that can be kept.
    pub fn between(source: &Source, container: &Container) -> Option<Self> {
        let tracks = source
            .streams
            .iter()
            .filter(|stream| stream.kind() != Kind::Cover)
            .count();
        match source.format() {
            format
                if format != container.format()
                    || source.excerpt.is_some()
                    || container.is_sidecar =>
            {
                None
            }
            Format::MpegAudio | Format::Adts | Format::WavPack | Format::Tta => Some(Self::Bare),
            Format::Wav | Format::Wave64 | Format::Aiff | Format::Caf => {
                Layout::of(&source.file).map(|_| Self::Chunked)
            }
            Format::Flac => crate::syntax::flac::blocks(&source.file).map(|_| Self::Flac),
            // WebM allows only a part of Matroska.
            Format::Matroska
                if container.muxer.takes_attachments() || container.is_that_of(&source.path) =>
            {
                Some(Self::Matroska)
            }
            Format::Mp4 => Some(Self::Mp4),
            Format::Ogg if tracks == 1 => Some(Self::Ogg),
            _ => None,
        }
    }

    /// Whether the muxer need not be given the pictures.
    pub fn carries_covers(self) -> bool {
        !matches!(self, Self::Matroska | Self::Mp4)
    }

    /// Keeps the muxer from writing its own version of what is carried over, or has it leave room.
    pub fn prepare(self, source: &Source, changes: &Changes, header: &mut Header) -> Result<()> {
        match self {
            Self::Bare | Self::Chunked => {
                header.tags = Tags::default();
                header.chapters.clear();
                header
                    .options
                    .extend([("id3v2_version", "0".into()), ("write_id3v2", "0".into())]);
                header.options.push(("fflags", "+bitexact".into()));
                if source.format() == Format::Aiff {
                    // Its muxer refuses that version, and writes no tag anyway.
                    header.options.retain(|(name, _)| *name != "id3v2_version");
                }
                if matches!(source.format(), Format::MpegAudio | Format::Adts) {
                    header.preamble = bare::leading_tags(&source.file, changes.loudness)?;
                }
            }
            Self::Matroska => matroska::leave_room(&source.file, header),
            Self::Flac | Self::Mp4 | Self::Ogg => {}
        }
        Ok(())
    }

    /// For when the muxer has finished. Returns notes on what has changed.
    pub fn restore(self, source: &Source, changes: &Changes, output: &File) -> Result<Vec<String>> {
        match self {
            Self::Bare => bare::restore(&source.file, changes.loudness, output)?,
            Self::Chunked => return chunked::restore(&source.file, changes.loudness, output),
            Self::Flac => flac::restore(&source.file, changes.loudness, output)?,
            Self::Matroska => return matroska::restore(&source.file, changes, output),
            Self::Mp4 => mp4::restore(&source.file, changes, output)?,
            Self::Ogg => return ogg::restore(source, changes.loudness, output),
        }
        Ok(Vec::new())
    }
}

/// What the source holds that FFmpeg does not see, and that a file of another format therefore
/// lacks.
pub fn unseen(source: &File, format: Format) -> Vec<String> {
    match format {
        Format::Matroska => matroska::unseen(source),
        Format::Flac => flac::unseen(source),
        Format::Ogg => ogg::unseen(source),
        Format::Mp4 => mp4::unseen(source),
        Format::MpegAudio | Format::Adts => bare::unseen(source),
        Format::Wav | Format::Wave64 | Format::Aiff | Format::Caf => chunked::unseen(source),
        _ => Vec::new(),
    }
}
