//! The output's format: what it can hold, and how it has to be told.

use std::path::Path;

use anyhow::{Context, Result};

use av::{Codec, Format, Header, Kind, Muxer, MuxerType, Options, StreamInfo};

/// Their muxers would take video, but nobody who names one wants it.
const AUDIO_ONLY: [&str; 6] = ["m4a", "m4b", "mka", "oga", "ogg", "wma"];
/// These muxers take any codec as private data, which no player then reads.
const IN_BLU_RAY_STREAMS: &str = "pcm_bluray hdmv_pgs_subtitle";
const IN_PROGRAM_STREAMS: &str =
    "mpeg1video mpeg2video mpeg4 h264 hevc mp2 mp3 ac3 dts pcm_dvd pcm_s16be dvd_subtitle";
const IN_OGG: &str = "vorbis opus flac speex theora vp8";

#[derive(Clone)]
pub struct Container {
    pub muxer: MuxerType,
    pub extension: String,
    pub purpose: Purpose,
}

/// What an output is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// It has all that the input has.
    Copy,
    /// It has only the filtered audio, from time zero, for a player to find beside the input.
    Sidecar,
    /// It has only the filtered audio, at the input's times, to be spliced into the input.
    Splice,
}

/// Returns the extension in lower case.
pub fn extension_of(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

impl Container {
    /// Chooses the container by the path's extension.
    pub fn for_path(path: &Path) -> Result<Self> {
        let extension = extension_of(path);
        let muxer = match extension.as_str() {
            "vob" | "mpg" | "mpeg" => MuxerType::named("vob"),
            // The MP4 muxer that FFmpeg picks for it takes few codecs.
            "m4v" => MuxerType::named("mp4"),
            extension => MuxerType::for_extension(extension),
        };
        let muxer = muxer.filter(|muxer| muxer.default_audio_codec().is_some()).with_context(|| {
            format!(
                "cannot tell a format from the name {}: end it in .mkv, .mp4, .flac, .wav or the like",
                path.display()
            )
        })?;
        Ok(Self {
            muxer,
            extension,
            purpose: Purpose::Copy,
        })
    }

    /// Returns true if it gets nothing but the filtered tracks.
    pub fn is_audio_only(&self) -> bool {
        self.purpose != Purpose::Copy
    }

    /// The kind of file that the muxer writes.
    pub fn format(&self) -> Format {
        self.muxer.format()
    }

    /// Returns true if that file has the same extension.
    pub fn is_that_of(&self, path: &Path) -> bool {
        self.extension == extension_of(path)
    }

    /// Moving pictures, and not only a cover.
    pub fn takes_video(&self) -> bool {
        self.muxer
            .default_video_codec()
            .is_some_and(|codec| codec != Codec::PNG)
            && !AUDIO_ONLY.contains(&self.extension.as_str())
    }

    /// Returns true if it holds a list of tracks, each with its own packets and their times.
    pub fn is_multiplex(&self) -> bool {
        use Format::{Avi, Matroska, Mp4, Ogg, ProgramStream, TransportStream};
        matches!(
            self.format(),
            Matroska | Mp4 | TransportStream | ProgramStream | Ogg | Avi
        )
    }

    /// Side by side, for a player to choose among.
    pub fn takes_several_audio_tracks(&self) -> bool {
        self.is_multiplex() || self.takes_video() && self.format() != Format::Flv
    }

    /// Returns true if a player can be told to skip this codec's delay.
    pub fn hides_delay_of(&self, codec: Codec) -> bool {
        let is_mp3 = self.format() == Format::MpegAudio && codec == Codec::MP3;
        let tells_players = matches!(self.format(), Format::Mp4 | Format::Ogg) || is_mp3;
        tells_players || [Codec::OPUS, Codec::VORBIS, Codec::WMAV1, Codec::WMAV2].contains(&codec)
    }

    /// Returns true if the channels of this codec may change in mid-track, as a broadcast's do.
    pub fn lets_channels_change(&self, codec: Codec) -> bool {
        use Format::{Dolby, Matroska, MpegAudio, ProgramStream, TransportStream};
        let frames_describe_themselves = [Codec::AC3, Codec::EAC3, Codec::MP2].contains(&codec);
        frames_describe_themselves
            && matches!(
                self.format(),
                TransportStream | ProgramStream | Matroska | Dolby | MpegAudio
            )
    }

    /// The codec that people expect in it.
    pub fn usual_audio_codec(&self) -> Option<Codec> {
        match self.format() {
            Format::TransportStream => Some(Codec::AAC),
            Format::ProgramStream => Some(Codec::AC3),
            _ => self.muxer.default_audio_codec(),
        }
    }

    /// What the muxer is opened with.
    pub fn options(&self) -> Options {
        let option = match self.format() {
            Format::Wav => ("rf64", "auto".into()),
            Format::Aiff | Format::Adts => ("write_id3v2", "1".into()),
            Format::Matroska => ("default_mode", "passthrough".into()),
            _ => return Options::new(),
        };
        vec![option]
    }

    /// Returns true if the stream can join the `others`. Only writing a header really tells.
    pub fn holds(&self, stream: &StreamInfo, others: &[&StreamInfo]) -> bool {
        let is_in = |names: &str| names.split(' ').any(|name| name == stream.codec().name());
        let is_blu_ray = self.extension == "m2ts";
        let is_plausible = match self.format() {
            Format::TransportStream if stream.kind() == Kind::Data => {
                [Codec::SMPTE_KLV, Codec::TIMED_ID3].contains(&stream.codec())
            }
            Format::TransportStream => {
                stream.codec().fits_transport_stream() || is_blu_ray && is_in(IN_BLU_RAY_STREAMS)
            }
            Format::ProgramStream => is_in(IN_PROGRAM_STREAMS),
            Format::Ogg => is_in(IN_OGG),
            Format::Avi if stream.kind() == Kind::Subtitle => stream.codec() == Codec::XSUB,
            _ => stream.kind() == Kind::Cover || self.muxer.knows_of(stream.codec()),
        };
        let streams = others.iter().copied().chain([stream]).cloned().collect();
        let header = Header {
            streams,
            options: self.options(),
            ..Header::default()
        };
        is_plausible
            && Muxer::create(
                self.muxer,
                &self.extension,
                Path::new(crate::system::NULL_DEVICE),
                &header,
            )
            .is_ok()
    }
}
