//! Where the format stays the same, its own metadata is carried over as bytes.
//!
//! FFmpeg knows only a flat list of tags and of chapters, and would drop or rewrite the rest
//! without a word. So its muxer writes the file, and then the source's metadata takes the place of
//! what it wrote.

mod bare;
mod changes;
mod chunked;
mod flac;
pub mod matroska;
pub mod mp4;
mod ogg;

pub use changes::{Changes, Origin, Treatment};
use std::fs::File;

use anyhow::Result;
use av::{Format, Header, Kind, Tags, TimeBase};

pub use bare::has_ape_loudness;

use crate::bytes::{Bytes, check_metadata_size};
use crate::container::Container;
use crate::revision::Loudness;
use crate::source::Source;
use crate::syntax::chunks::Layout;
use crate::syntax::{end_tags, flac as flac_syntax, id3};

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
    /// Returns `None` if FFmpeg's tags are all that can be kept.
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
                    || container.is_audio_only() =>
            {
                None
            }
            Format::MpegAudio | Format::Adts | Format::WavPack | Format::Tta => Some(Self::Bare),
            Format::Wav | Format::Wave64 | Format::Aiff | Format::Caf => {
                Layout::of(&source.file).map(|_| Self::Chunked)
            }
            Format::Flac => flac_syntax::blocks(&source.file).ok().map(|_| Self::Flac),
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

    /// Returns true if the muxer need not be given the pictures.
    pub fn carries_covers(self) -> bool {
        !matches!(self, Self::Matroska | Self::Mp4)
    }

    /// Keeps the muxer from writing its own version of what is carried over, or has it leave room.
    pub fn prepare(self, source: &Source, header: &mut Header) {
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
            }
            Self::Matroska => matroska::leave_room(&source.file, header),
            Self::Flac | Self::Mp4 | Self::Ogg => {}
        }
    }

    /// Runs once the muxer has finished. Returns notes on what has changed.
    pub fn restore(self, source: &Source, changes: &Changes, output: &File) -> Result<Vec<String>> {
        match self {
            Self::Bare => bare::restore(&source.file, changes.of_file(), output)?,
            Self::Chunked => chunked::restore(&source.file, changes.of_file(), output)?,
            Self::Flac => flac::restore(&source.file, changes.of_file(), output)?,
            Self::Matroska => return matroska::restore(&source.file, changes, output),
            Self::Mp4 => mp4::restore(source, changes, output)?,
            Self::Ogg => {
                return ogg::restore(
                    &source.file,
                    source.streams[0].time_base,
                    changes.of_file(),
                    output,
                );
            }
        }
        Ok(Vec::new())
    }
}

/// Refuses a source whose metadata is past a limit, before any work is done.
pub fn check_limits(source: &File, format: Format) -> Result<()> {
    check_metadata_size(id3::leading_bytes(source))?;
    check_metadata_size(
        end_tags::find(source)
            .iter()
            .map(|(_, place)| place.end - place.start)
            .sum(),
    )?;
    match format {
        Format::Flac if source.has_at(id3::leading_bytes(source), flac_syntax::SIGNATURE) => {
            flac_syntax::blocks(source).map(drop)
        }
        Format::Matroska => check_metadata_size(matroska::metadata_bytes(source)),
        Format::Mp4 => check_metadata_size(mp4::metadata_bytes(source)),
        Format::Ogg => ogg::check_length_of_chain(source),
        Format::Wav | Format::Wave64 | Format::Aiff | Format::Caf => {
            check_metadata_size(chunked::metadata_bytes(source))
        }
        _ => Ok(()),
    }
}

/// Puts a new loudness into the tags that the muxer wrote. Returns false if this format's cannot be
/// changed afterwards.
pub fn revise_loudness(
    container: &Container,
    streams: usize,
    loudness: Option<Loudness>,
    output: &File,
) -> Result<bool> {
    match container.format() {
        Format::Flac => flac::restore(output, loudness.into(), output)?,
        Format::MpegAudio | Format::Adts | Format::WavPack | Format::Tta => {
            bare::restore(output, loudness.into(), output)?
        }
        Format::Ogg if streams == 1 => {
            _ = ogg::restore(output, TimeBase::NANOSECOND, loudness.into(), output)?
        }
        // These muxers write no such tags. MP4 gets them as free-form items, later.
        Format::Wav | Format::Wave64 | Format::Mp4 | Format::TransportStream => {}
        _ => return Ok(false),
    }
    Ok(true)
}

/// What the source holds that FFmpeg does not see, and that a file of another format therefore
/// lacks.
pub fn unseen(source: &File, format: Format) -> Vec<String> {
    match format {
        Format::Matroska => matroska::unseen(source),
        Format::Flac => flac::unseen(source),
        Format::Ogg => ogg::unseen(source),
        Format::Mp4 => mp4::unseen(source),
        Format::MpegAudio | Format::Adts => bare::unseen(source, true),
        Format::Wav | Format::Wave64 | Format::Aiff | Format::Caf => chunked::unseen(source),
        _ => Vec::new(),
    }
}
