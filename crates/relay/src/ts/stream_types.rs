//! What a PID carries, by the stream types of MPEG, ATSC and Blu-ray, and the descriptors of DVB.

const ST_MPEG1_VIDEO: u8 = 0x01;
const ST_MPEG2_VIDEO: u8 = 0x02;
const ST_MPEG1_AUDIO: u8 = 0x03;
const ST_MPEG2_AUDIO: u8 = 0x04;
const ST_PES_PRIVATE: u8 = 0x06;
const ST_ADTS_AUDIO: u8 = 0x0f;
const ST_MPEG4_VIDEO: u8 = 0x10;
const ST_LATM_AUDIO: u8 = 0x11;
const ST_AVC_VIDEO: u8 = 0x1b;
const ST_MPEG4_RAW_AUDIO: u8 = 0x1c;
const ST_HEVC_VIDEO: u8 = 0x24;
const ST_MPEG_H_AUDIO: u8 = 0x2d;
const ST_AC3_AUDIO: u8 = 0x81;
const ST_EAC3_AUDIO: u8 = 0x87;
const ST_DTS_AUDIO: u8 = 0x8a;
/// Outside Blu-ray, these are video, subtitles, data and splice cues.
const ST_HDMV_LPCM: u8 = 0x80;
const ST_HDMV_DTS: u8 = 0x82;
const ST_HDMV_TRUEHD: u8 = 0x83;
const ST_HDMV_EAC3: u8 = 0x84;
const ST_HDMV_DTS_HD: u8 = 0x85;
const ST_HDMV_DTS_HD_MASTER: u8 = 0x86;

const DID_REGISTRATION: u8 = 0x05;
const DID_LANGUAGE: u8 = 0x0a;
pub const DID_STREAM_IDENTIFIER: u8 = 0x52;
pub const DID_AC3: u8 = 0x6a;
pub const DID_ENHANCED_AC3: u8 = 0x7a;
const DID_DTS: u8 = 0x7b;
pub const DID_AAC: u8 = 0x7c;
const DID_EXTENSION: u8 = 0x7f;
const EXTENSION_AC4: u8 = 0x15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    /// Its frames tell which of the codecs that we know it is.
    Audio,
    OtherAudio(&'static str),
    Video(VideoCodec),
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum VideoCodec {
    Mpeg,
    Avc,
    Hevc,
}

impl VideoCodec {
    /// Returns GStreamer's name for the codec.
    pub fn caps_name(self) -> &'static str {
        match self {
            Self::Mpeg => "video/mpeg",
            Self::Avc => "video/x-h264",
            Self::Hevc => "video/x-h265",
        }
    }
}

/// Each one's tag and content, as far as they are whole.
pub fn descriptors(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[tag, length], rest) = bytes.split_first_chunk()?;
        let (content, rest) = rest.split_at_checked(length.into())?;
        bytes = rest;
        Some((tag, content))
    })
}

fn descriptor(bytes: &[u8], wanted: u8) -> Option<&[u8]> {
    descriptors(bytes).find_map(|(tag, content)| (tag == wanted).then_some(content))
}

fn registration(descriptors: &[u8]) -> &[u8] {
    descriptor(descriptors, DID_REGISTRATION)
        .and_then(|bytes| bytes.get(..4))
        .unwrap_or_default()
}

/// The ISO 639 code, if a descriptor gives one.
pub fn language(descriptors: &[u8]) -> Option<String> {
    let code = descriptor(descriptors, DID_LANGUAGE)?.get(..3)?;
    Some(String::from_utf8_lossy(code).into_owned())
}

/// What a stream holds. Some types mean different things in different systems.
pub fn content_of(stream_type: u8, descriptors: &[u8], program_descriptors: &[u8]) -> Content {
    let has = |tag| descriptor(descriptors, tag).is_some();
    let is_ac4 = descriptor(descriptors, DID_EXTENSION)
        .is_some_and(|bytes| bytes.starts_with(&[EXTENSION_AC4]));
    let is_blu_ray = [program_descriptors, descriptors]
        .into_iter()
        .any(|bytes| registration(bytes) == b"HDMV");
    match (stream_type, registration(descriptors)) {
        (ST_MPEG1_VIDEO | ST_MPEG2_VIDEO | ST_MPEG4_VIDEO, _) => Content::Video(VideoCodec::Mpeg),
        (ST_AVC_VIDEO, _) => Content::Video(VideoCodec::Avc),
        (ST_HEVC_VIDEO, _) => Content::Video(VideoCodec::Hevc),
        (ST_MPEG1_AUDIO | ST_MPEG2_AUDIO | ST_ADTS_AUDIO | ST_LATM_AUDIO, _) => Content::Audio,
        (ST_HDMV_TRUEHD, _) if is_blu_ray => Content::OtherAudio("TrueHD"),
        (ST_AC3_AUDIO | ST_EAC3_AUDIO, _) | (_, b"AC-3" | b"EAC3") => Content::Audio,
        (ST_PES_PRIVATE, _) if has(DID_AC3) || has(DID_ENHANCED_AC3) || has(DID_AAC) => {
            Content::Audio
        }
        (ST_HDMV_EAC3, _) if is_blu_ray => Content::Audio,
        (ST_HDMV_LPCM, _) if is_blu_ray => Content::OtherAudio("LPCM"),
        (ST_HDMV_DTS | ST_HDMV_DTS_HD | ST_HDMV_DTS_HD_MASTER, _) if is_blu_ray => {
            Content::OtherAudio("DTS")
        }
        (ST_DTS_AUDIO, _) | (_, b"DTS1" | b"DTS2" | b"DTS3") => Content::OtherAudio("DTS"),
        (ST_PES_PRIVATE, _) if has(DID_DTS) => Content::OtherAudio("DTS"),
        (ST_PES_PRIVATE, _) if is_ac4 => Content::OtherAudio("AC-4"),
        (ST_MPEG4_RAW_AUDIO, _) => Content::OtherAudio("raw MPEG-4 audio"),
        (ST_MPEG_H_AUDIO, _) => Content::OtherAudio("MPEG-H"),
        (_, b"Opus") => Content::OtherAudio("Opus"),
        (_, b"BSSD") => Content::OtherAudio("SMPTE 302M"),
        _ => Content::Other,
    }
}

/// FFmpeg gives DTS and TrueHD Blu-ray's types in any stream. Their PES packets then tell them from
/// subtitles and data.
pub fn audio_in_disguise(stream_type: u8) -> Option<&'static str> {
    match stream_type {
        ST_HDMV_DTS => Some("DTS"),
        ST_HDMV_TRUEHD => Some("TrueHD"),
        _ => None,
    }
}
