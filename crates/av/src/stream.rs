//! Descriptions of what a container holds, owned and free of any context, so that they can go from
//! one to another.

use ffmpeg::codec::Parameters;
use ffmpeg::ffi::{self, AVMediaType, AVPacketSideDataType, AVRational};

use crate::codec::{Codec, Profile};
use crate::error::{Error, Result, check};
use crate::raw::{padded_copy, slice, static_name};
use crate::tags::Tags;
use crate::time_base::TimeBase;

/// The flags of a track.
pub mod disposition {
    pub use ffmpeg::ffi::{
        AV_DISPOSITION_ATTACHED_PIC as COVER, AV_DISPOSITION_DEFAULT as DEFAULT,
    };

    /// Such as "forced", for each flag that is set.
    pub fn names(flags: i32) -> Vec<&'static str> {
        let set = (0..31)
            .map(|bit| flags & 1 << bit)
            .filter(|&flag| flag != 0);
        // SAFETY: the result is null or static.
        set.map(|flag| unsafe {
            crate::raw::static_name(ffmpeg::ffi::av_disposition_to_string(flag))
        })
        .collect()
    }
}

/// What a track holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Video,
    Cover,
    Audio,
    Subtitle,
    Attachment,
    Data,
}

impl Kind {
    /// Returns true if its packets follow each other without gaps, and so tell how long the file
    /// is.
    pub fn is_audio_or_video(self) -> bool {
        matches!(self, Self::Audio | Self::Video)
    }

    /// Returns its name in lower case, for messages.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// What the channels of an audio track stand for.
#[derive(Clone, Copy, PartialEq)]
pub enum Arrangement {
    Speakers,
    Ambisonic,
    /// They are unrelated signals, such as the microphones of a session.
    Discrete,
}

impl Arrangement {
    /// Returns a word for messages, unless the channels are speakers.
    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::Speakers => None,
            Self::Ambisonic => Some("ambisonic"),
            Self::Discrete => Some("discrete"),
        }
    }
}

/// Its times are in its own time base.
#[derive(Clone)]
pub struct Chapter {
    pub id: i64,
    pub time_base: TimeBase,
    pub start: i64,
    pub end: i64,
    pub tags: Tags,
}

/// A service in a transport stream.
#[derive(Clone)]
pub struct Program {
    pub number: i32,
    pub streams: Vec<usize>,
    pub tags: Tags,
}

/// Rotation, HDR levels, ReplayGain and the like.
#[derive(Clone, PartialEq)]
pub struct SideData {
    pub(crate) kind: AVPacketSideDataType,
    pub(crate) bytes: Vec<u8>,
}

impl SideData {
    /// Returns true if it only tells how the packets were encoded, so that no muxer has to keep it.
    pub fn is_about_encoding(&self) -> bool {
        self.kind == AVPacketSideDataType::CPB_PROPERTIES
    }

    /// FFmpeg makes this from the tags, and MP3's muxer puts it into LAME's header.
    pub fn is_replay_gain(&self) -> bool {
        self.kind == AVPacketSideDataType::REPLAYGAIN
    }

    /// Returns the name that ffprobe shows.
    pub fn name(&self) -> &'static str {
        // SAFETY: the result is null or static.
        unsafe { static_name(ffi::av_packet_side_data_name(self.kind)) }
    }
}

/// One track.
#[derive(Clone)]
pub struct StreamInfo {
    pub(crate) parameters: Parameters,
    pub time_base: TimeBase,
    /// The time of its first packet, if that is known.
    pub start_seconds: Option<f64>,
    /// In a transport stream, this is the PID.
    pub id: i32,
    pub disposition: i32,
    pub tags: Tags,
    pub side_data: Vec<SideData>,
    /// The picture of a cover.
    pub picture: Vec<u8>,
    /// This is true if the demuxer keeps it to itself, as it does the track that holds an MP4
    /// file's chapters.
    pub is_internal: bool,
    pub(crate) aspect_ratio: AVRational,
    pub(crate) frame_rate: AVRational,
    pub(crate) base_frame_rate: AVRational,
}

impl StreamInfo {
    /// # Safety
    /// The stream is one of an open context.
    pub(crate) unsafe fn read(stream: &ffi::AVStream) -> Result<Self> {
        let mut parameters = Parameters::new();
        // SAFETY: the caller's promise, which covers all that the stream points to.
        unsafe {
            check(ffi::avcodec_parameters_copy(
                parameters.as_mut_ptr(),
                stream.codecpar,
            ))?;
            #[cfg(side_data_in_parameters)]
            let side_data = slice(
                (*stream.codecpar).coded_side_data,
                (*stream.codecpar).nb_coded_side_data,
            );
            #[cfg(not(side_data_in_parameters))]
            let side_data = slice(stream.side_data, stream.nb_side_data);
            Ok(Self {
                parameters,
                time_base: TimeBase(stream.time_base),
                start_seconds: (stream.start_time != ffi::AV_NOPTS_VALUE)
                    .then(|| TimeBase(stream.time_base).seconds(stream.start_time)),
                id: stream.id,
                disposition: stream.disposition,
                tags: Tags::read(stream.metadata),
                side_data: side_data
                    .iter()
                    .map(|data| SideData {
                        kind: data.type_,
                        bytes: slice(data.data, data.size).into(),
                    })
                    .collect(),
                picture: slice(stream.attached_pic.data, stream.attached_pic.size).into(),
                is_internal: stream.discard == ffi::AVDiscard::ALL,
                aspect_ratio: stream.sample_aspect_ratio,
                frame_rate: stream.avg_frame_rate,
                base_frame_rate: stream.r_frame_rate,
            })
        }
    }

    /// What a decoder needs to know.
    pub fn parameters(&self) -> &ffi::AVCodecParameters {
        // SAFETY: `Parameters` owns a valid struct.
        unsafe { &*self.parameters.as_ptr() }
    }

    pub(crate) fn parameters_mut(&mut self) -> &mut ffi::AVCodecParameters {
        // SAFETY: `Parameters` owns a valid struct.
        unsafe { &mut *self.parameters.as_mut_ptr() }
    }

    /// [`Codec::NONE`] if FFmpeg does not know it.
    pub fn codec(&self) -> Codec {
        Codec(self.parameters().codec_id)
    }

    /// What it holds.
    pub fn kind(&self) -> Kind {
        match self.parameters().codec_type {
            AVMediaType::VIDEO if self.disposition & disposition::COVER != 0 => Kind::Cover,
            AVMediaType::VIDEO => Kind::Video,
            AVMediaType::AUDIO => Kind::Audio,
            AVMediaType::SUBTITLE => Kind::Subtitle,
            AVMediaType::ATTACHMENT => Kind::Attachment,
            _ => Kind::Data,
        }
    }

    /// Returns the number of channels that the header states.
    pub fn channels(&self) -> usize {
        self.parameters().ch_layout.nb_channels as usize
    }

    /// Returns Opus's channel mapping family (RFC 7845 and RFC 8486).
    pub fn opus_mapping_family(&self) -> Option<u8> {
        const PLACE_IN_HEADER: usize = 18;
        self.extradata()
            .get(PLACE_IN_HEADER)
            .copied()
            .filter(|_| self.codec() == Codec::OPUS)
    }

    /// Tells speakers from channels that only a renderer or an editor can use.
    pub fn arrangement(&self) -> Arrangement {
        match self.opus_mapping_family() {
            _ if self.parameters().ch_layout.order == ffi::AVChannelOrder::AMBISONIC => {
                Arrangement::Ambisonic
            }
            Some(2 | 3) => Arrangement::Ambisonic,
            Some(255) if self.channels() > 1 => Arrangement::Discrete,
            _ => Arrangement::Speakers,
        }
    }

    /// Returns the profile, as far as the header tells it.
    pub fn profile(&self) -> Profile {
        Profile {
            codec: self.codec(),
            number: self.parameters().profile,
        }
    }

    /// Returns true if it is QuickTime's timecode, which the muxer writes anew from the video's
    /// tag.
    pub fn is_timecode(&self) -> bool {
        self.parameters().codec_tag.to_le_bytes() == *b"tmcd"
    }

    /// The codec's setup, or the content of an attachment.
    pub fn extradata(&self) -> &[u8] {
        // SAFETY: the parameters own that many bytes.
        unsafe {
            slice(
                self.parameters().extradata,
                self.parameters().extradata_size,
            )
        }
    }

    /// The length of one picture, if the frame rate is known.
    pub fn frame_period(&self) -> Option<TimeBase> {
        let rate = [self.frame_rate, self.base_frame_rate]
            .into_iter()
            .find(|rate| rate.num > 0 && rate.den > 0)?;
        Some(TimeBase(ffi::av_inv_q(rate)))
    }

    /// Has the muxer take the packets for another codec's.
    pub fn disguise_as(&mut self, codec: Codec) {
        self.parameters_mut().codec_id = codec.0;
    }

    /// Keeps the muxer from telling players to skip the first samples.
    pub fn forget_codec_delay(&mut self) {
        self.parameters_mut().initial_padding = 0;
    }

    /// A cover as Matroska stores one.
    pub fn to_attachment(&self) -> Result<Self> {
        let mut attachment = Self {
            parameters: Parameters::new(),
            disposition: 0,
            ..self.clone()
        };
        let extradata = padded_copy(&self.picture);
        if extradata.is_null() {
            return Err(Error::BufferTooSmall);
        }
        let parameters = attachment.parameters_mut();
        parameters.codec_type = AVMediaType::ATTACHMENT;
        parameters.codec_id = self.codec().0;
        parameters.extradata = extradata;
        parameters.extradata_size = self.picture.len() as i32;
        Ok(attachment)
    }
}
