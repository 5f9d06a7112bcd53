//! Container formats. FFmpeg knows them only by name, and this is where the names are read.

use std::ptr::null;

use ffmpeg::ffi;

use crate::codec::Codec;
use crate::raw::{c_string, static_name};

/// The containers that the command tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// WebM too.
    Matroska,
    /// QuickTime and 3GP too.
    Mp4,
    TransportStream,
    ProgramStream,
    Ogg,
    Avi,
    Asf,
    Flv,
    Nut,
    Wtv,
    Wav,
    Wave64,
    Aiff,
    Caf,
    Au,
    Flac,
    WavPack,
    Tta,
    Tak,
    Ape,
    /// Bare frames of any layer.
    MpegAudio,
    Adts,
    /// Bare frames of AC-3 or E-AC-3.
    Dolby,
    /// FFmpeg takes a text file for a film of a terminal.
    Text,
    Other,
}

impl Format {
    /// Takes the name of a muxer, or the names of a demuxer.
    pub(crate) fn named(names: &str) -> Self {
        match names.split(',').next().unwrap_or_default() {
            "matroska" | "webm" => Self::Matroska,
            "mov" | "mp4" | "ipod" | "3gp" | "3g2" | "f4v" | "ismv" | "psp" => Self::Mp4,
            "mpegts" => Self::TransportStream,
            "mpeg" | "vob" | "dvd" | "svcd" => Self::ProgramStream,
            "ogg" | "oga" | "ogv" | "opus" | "spx" => Self::Ogg,
            "avi" => Self::Avi,
            "asf" => Self::Asf,
            "flv" => Self::Flv,
            "nut" => Self::Nut,
            "wtv" => Self::Wtv,
            "wav" => Self::Wav,
            "w64" => Self::Wave64,
            "aiff" => Self::Aiff,
            "caf" => Self::Caf,
            "au" => Self::Au,
            "flac" => Self::Flac,
            "wv" => Self::WavPack,
            "tta" => Self::Tta,
            "tak" => Self::Tak,
            "ape" => Self::Ape,
            "mp3" | "mp2" => Self::MpegAudio,
            "aac" | "adts" => Self::Adts,
            "ac3" | "eac3" => Self::Dolby,
            "tty" => Self::Text,
            _ => Self::Other,
        }
    }

    /// Returns true if timestamps may jump, and start anywhere.
    pub fn has_broadcast_times(self) -> bool {
        matches!(
            self,
            Self::TransportStream | Self::ProgramStream | Self::Wtv
        )
    }
}

/// One of FFmpeg's output formats.
#[derive(Clone, Copy)]
pub struct MuxerType(pub(crate) &'static ffi::AVOutputFormat);

// SAFETY: a format is static, and never written to.
unsafe impl Send for MuxerType {}
// SAFETY: the same.
unsafe impl Sync for MuxerType {}

impl MuxerType {
    /// Finds the muxer for an extension, among those that write one file.
    pub fn for_extension(extension: &str) -> Option<Self> {
        let name = c_string(format!("a.{extension}"));
        // SAFETY: the result is null or static.
        let format = unsafe { ffi::av_guess_format(null(), name.as_ptr(), null()).as_ref() }?;
        (format.flags & ffi::AVFMT_NOFILE == 0).then_some(Self(format))
    }

    /// Looks a muxer up by a name such as "mpegts".
    pub fn named(name: &str) -> Option<Self> {
        // SAFETY: the result is null or static.
        unsafe { ffi::av_guess_format(c_string(name).as_ptr(), null(), null()).as_ref() }.map(Self)
    }

    fn name(self) -> &'static str {
        // SAFETY: the name is static.
        unsafe { static_name(self.0.name) }
    }

    /// What it writes.
    pub fn format(self) -> Format {
        Format::named(self.name())
    }

    /// Returns true if it is Matroska with attachments, which WebM is not.
    pub fn takes_attachments(self) -> bool {
        self.name() == "matroska"
    }

    /// Returns true if it writes a cover that it is given as a stream.
    pub fn takes_cover_streams(self) -> bool {
        ["mp3", "flac", "aiff", "mp4", "ipod"].contains(&self.name())
    }

    /// Returns true if it keeps its tags in a list of items, as iTunes does and QuickTime does not.
    pub fn has_item_list(self) -> bool {
        self.format() == Format::Mp4 && self.name() != "mov"
    }

    /// Returns `None` if it holds no audio.
    pub fn default_audio_codec(self) -> Option<Codec> {
        Some(Codec(self.0.audio_codec)).filter(|&codec| codec != Codec::NONE)
    }

    /// For an audio format, this is the codec of its covers.
    pub fn default_video_codec(self) -> Option<Codec> {
        Some(Codec(self.0.video_codec)).filter(|&codec| codec != Codec::NONE)
    }

    /// Returns true if it stores a codec's setup apart from the packets.
    pub fn needs_global_headers(self) -> bool {
        self.0.flags & ffi::AVFMT_GLOBALHEADER != 0
    }

    /// Returns true if two packets of a track may have the same decoding time.
    pub fn allows_equal_timestamps(self) -> bool {
        self.0.flags & ffi::AVFMT_TS_NONSTRICT != 0
    }

    /// Returns true if it says which codecs it takes. Those that do not may write anything,
    /// readable or not.
    pub fn knows_of(self, codec: Codec) -> bool {
        // SAFETY: this looks up tables.
        let is_listed = unsafe {
            ffi::avformat_query_codec(self.0, codec.0, ffi::FF_COMPLIANCE_EXPERIMENTAL) >= 0
        };
        // MP3's muxer answers only for covers.
        is_listed || codec.0 == self.0.audio_codec
    }

    /// Returns true if a FourCC from another container is right in this one too.
    pub(crate) fn accepts_tag(self, codec: Codec, tag: u32) -> bool {
        let tables = self.0.codec_tag;
        if tables.is_null() {
            return true;
        }
        let mut own_tag = 0;
        // SAFETY: this looks up static tables.
        unsafe {
            ffi::av_codec_get_id(tables, tag) == codec.0
                || ffi::av_codec_get_tag2(tables, codec.0, &raw mut own_tag) == 0
        }
    }
}
