//! The output's format: what it can hold, and how it has to be told.

use std::path::Path;

use anyhow::{Context, Result};

use av::{Codec, Header, Kind, Muxer, MuxerType, Options, StreamInfo};

/// Their muxers would take video, but nobody who names one wants it.
const AUDIO_ONLY: [&str; 6] = ["m4a", "m4b", "mka", "oga", "ogg", "wma"];
/// These muxers take any codec as private data, which no player then reads.
const IN_TRANSPORT_STREAMS: &str = "mpeg1video mpeg2video mpeg4 h264 hevc vvc vc1 dirac cavs mp2 mp3 aac aac_latm ac3 \
                                    eac3 dts truehd opus s302m dvb_subtitle dvb_teletext";
const IN_BLU_RAY_STREAMS: &str = "pcm_bluray hdmv_pgs_subtitle";
const IN_PROGRAM_STREAMS: &str = "mpeg1video mpeg2video mpeg4 h264 hevc mp2 mp3 ac3 dts pcm_dvd pcm_s16be dvd_subtitle";
const IN_OGG: &str = "vorbis opus flac speex theora vp8";

#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Matroska,
    Mp4,
    TransportStream,
    ProgramStream,
    Ogg,
    Avi,
    Other,
}

#[derive(Clone)]
pub struct Container {
    pub muxer: MuxerType,
    pub extension: String,
}

/// In lower case.
pub fn extension_of(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Family {
    /// By the name of a muxer or a demuxer.
    pub fn of(format: &str) -> Self {
        match format {
            "matroska" | "webm" => Self::Matroska,
            "mov" | "mp4" | "ipod" | "3gp" | "3g2" | "f4v" | "ismv" | "psp" => Self::Mp4,
            "mpegts" => Self::TransportStream,
            "mpeg" | "vob" | "dvd" | "svcd" => Self::ProgramStream,
            "ogg" | "oga" | "ogv" | "opus" | "spx" => Self::Ogg,
            "avi" => Self::Avi,
            _ => Self::Other,
        }
    }
}

impl Container {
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
        Ok(Self { muxer, extension })
    }

    pub fn family(&self) -> Family {
        Family::of(self.muxer.name())
    }

    pub fn takes_video(&self) -> bool {
        let is_picture = |codec: Codec| codec.name() == "png";
        self.muxer.default_video_codec().is_some_and(|codec| !is_picture(codec))
            && !AUDIO_ONLY.contains(&self.extension.as_str())
    }

    pub fn takes_several_audio_tracks(&self) -> bool {
        self.family() != Family::Other || self.takes_video() && self.muxer.name() != "flv"
    }

    pub fn takes_cover_streams(&self) -> bool {
        ["mp3", "flac", "aiff", "mp4", "ipod"].contains(&self.muxer.name())
    }

    /// Whether a player can be told to skip this codec's delay.
    pub fn hides_delay_of(&self, codec: Codec) -> bool {
        let tells_players = matches!(self.family(), Family::Mp4 | Family::Ogg) || self.muxer.name() == "mp3";
        tells_players || ["opus", "vorbis", "wmav1", "wmav2"].contains(&codec.name())
    }

    /// The codec that people expect in it.
    pub fn usual_audio_codec(&self) -> Option<Codec> {
        match self.family() {
            Family::TransportStream => Codec::named("aac"),
            Family::ProgramStream => Codec::named("ac3"),
            _ => self.muxer.default_audio_codec(),
        }
    }

    pub fn options(&self) -> Options {
        let options: &[_] = match self.muxer.name() {
            "wav" => &[("rf64", "auto")],
            "aiff" | "adts" => &[("write_id3v2", "1")],
            "matroska" | "webm" => &[("default_mode", "passthrough")],
            _ => &[],
        };
        options.iter().map(|&(name, value)| (name, value.into())).collect()
    }

    /// Whether the stream can join the `others`. Only writing a header really tells.
    pub fn holds(&self, stream: &StreamInfo, others: &[&StreamInfo]) -> bool {
        let is_in = |names: &str| names.split(' ').any(|name| name == stream.codec().name());
        let is_blu_ray = self.extension == "m2ts";
        let is_plausible = match self.family() {
            Family::TransportStream if stream.kind() == Kind::Data => {
                ["smpte_klv", "klv", "timed_id3"].contains(&stream.codec().name())
            }
            Family::TransportStream => is_in(IN_TRANSPORT_STREAMS) || is_blu_ray && is_in(IN_BLU_RAY_STREAMS),
            Family::ProgramStream => is_in(IN_PROGRAM_STREAMS),
            Family::Ogg => is_in(IN_OGG),
            Family::Avi if stream.kind() == Kind::Subtitle => stream.codec().name() == "xsub",
            _ => stream.kind() == Kind::Cover || self.muxer.knows_of(stream.codec()),
        };
        let streams = others.iter().copied().chain([stream]).cloned().collect();
        let header = Header { streams, options: self.options(), ..Header::default() };
        is_plausible && Muxer::create(self.muxer, &self.extension, Path::new("/dev/null"), &header).is_ok()
    }
}
