//! Descriptions of what a container holds, owned and free of any context, so that they can go from one to another.

use std::ffi::{CStr, CString};
use std::ptr::null;

use ffmpeg::codec::Parameters;
use ffmpeg::ffi::{self, AVCodecID, AVMediaType, AVPacketSideDataType, AVRational};

use super::{Error, Result, c_string, check, slice, static_name};

pub mod disposition {
    pub use ffmpeg::ffi::{AV_DISPOSITION_ATTACHED_PIC as COVER, AV_DISPOSITION_DEFAULT as DEFAULT};

    pub fn names(flags: i32) -> Vec<&'static str> {
        let set = (0..31).map(|bit| flags & 1 << bit).filter(|&flag| flag != 0);
        // SAFETY: the result is null or static.
        set.map(|flag| unsafe { super::static_name(ffmpeg::ffi::av_disposition_to_string(flag)) }).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Codec(pub(super) AVCodecID);

impl Codec {
    pub fn named(name: &str) -> Option<Self> {
        // SAFETY: the result is null or static.
        unsafe { ffi::avcodec_descriptor_get_by_name(c_string(name).as_ptr()).as_ref() }.map(|found| Self(found.id))
    }

    pub fn name(self) -> &'static str {
        // SAFETY: the result is static.
        unsafe { static_name(ffi::avcodec_get_name(self.0)) }
    }

    fn properties(self) -> i32 {
        // SAFETY: the result is null or static.
        unsafe { ffi::avcodec_descriptor_get(self.0).as_ref() }.map_or(0, |descriptor| descriptor.props)
    }

    /// Whether it can be, which DTS and WavPack need not.
    pub fn is_lossless(self) -> bool {
        self.properties() & ffi::AV_CODEC_PROP_LOSSLESS != 0 || self.name() == "s302m"
    }

    pub fn is_text(self) -> bool {
        self.properties() & ffi::AV_CODEC_PROP_TEXT_SUB != 0
    }

    /// For PCM, or 0.
    pub fn bits_per_sample(self) -> u32 {
        // SAFETY: this looks up a table.
        unsafe { ffi::av_get_exact_bits_per_sample(self.0) as u32 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Video,
    Cover,
    Audio,
    Subtitle,
    Attachment,
    Data,
}

/// The length of a tick of timestamps.
#[derive(Clone, Copy, Debug)]
pub struct TimeBase(pub(super) AVRational);

impl TimeBase {
    pub const NANOSECOND: Self = Self::one_in(1_000_000_000);
    pub(super) const MICROSECOND: Self = Self::one_in(1_000_000);

    pub const fn one_in(ticks_per_second: u32) -> Self {
        Self(AVRational { num: 1, den: ticks_per_second as i32 })
    }

    pub fn convert(self, ticks: i64, to: Self) -> i64 {
        // SAFETY: this is arithmetic.
        unsafe { ffi::av_rescale_q(ticks, self.0, to.0) }
    }

    pub fn seconds(self, ticks: i64) -> f64 {
        ticks as f64 * f64::from(self.0.num) / f64::from(self.0.den)
    }

    pub fn ticks(self, seconds: f64) -> i64 {
        (seconds * f64::from(self.0.den) / f64::from(self.0.num)).round() as i64
    }
}

/// Keys match in any case. Values are bytes, since old files are seldom in UTF-8.
#[derive(Clone, Default)]
pub struct Tags(Vec<(CString, CString)>);

impl Tags {
    /// # Safety
    /// `dictionary` is null or valid.
    pub(super) unsafe fn read(dictionary: *const ffi::AVDictionary) -> Self {
        let (mut tags, mut entry) = (Vec::new(), null());
        // SAFETY: the caller's promise. An entry's key and value are strings.
        unsafe {
            while let Some(found) =
                ffi::av_dict_get(dictionary, c"".as_ptr(), entry, ffi::AV_DICT_IGNORE_SUFFIX).as_ref()
            {
                tags.push((CStr::from_ptr(found.key).into(), CStr::from_ptr(found.value).into()));
                entry = found;
            }
        }
        Self(tags)
    }

    /// # Safety
    /// `dictionary` holds null or a valid dictionary.
    pub(super) unsafe fn write(&self, dictionary: &mut *mut ffi::AVDictionary) -> Result<()> {
        self.0.iter().try_for_each(|(key, value)| {
            // SAFETY: the caller's promise. The strings are copied.
            check(unsafe { ffi::av_dict_set(dictionary, key.as_ptr(), value.as_ptr(), 0) }).map(drop)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (String, &[u8])> {
        self.0.iter().map(|(key, value)| (key.to_string_lossy().into_owned(), value.as_bytes()))
    }

    pub fn get(&self, key: &str) -> Option<&[u8]> {
        self.0
            .iter()
            .find(|(own, _)| own.as_bytes().eq_ignore_ascii_case(key.as_bytes()))
            .map(|(_, value)| value.as_bytes())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key).and_then(|value| str::from_utf8(value).ok())
    }

    pub fn set(&mut self, key: &str, value: impl Into<Vec<u8>>) {
        self.retain(|own| !own.eq_ignore_ascii_case(key));
        self.0.push((c_string(key), c_string(value)));
    }

    /// `keep` gets each key in lower case.
    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|(key, _)| keep(&key.to_string_lossy().to_lowercase()));
    }
}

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
    pub(super) kind: AVPacketSideDataType,
    pub(super) bytes: Vec<u8>,
}

impl SideData {
    pub fn name(&self) -> &'static str {
        // SAFETY: the result is null or static.
        unsafe { static_name(ffi::av_packet_side_data_name(self.kind)) }
    }
}

#[derive(Clone)]
pub struct StreamInfo {
    pub(super) parameters: Parameters,
    pub time_base: TimeBase,
    /// In a transport stream, the PID.
    pub id: i32,
    pub disposition: i32,
    pub tags: Tags,
    pub side_data: Vec<SideData>,
    /// The picture of a cover.
    pub picture: Vec<u8>,
    /// Whether the demuxer keeps it to itself, as it does the track that holds an MP4 file's chapters.
    pub is_internal: bool,
    pub(super) aspect_ratio: AVRational,
    pub(super) frame_rate: AVRational,
    pub(super) base_frame_rate: AVRational,
}

impl StreamInfo {
    /// # Safety
    /// The stream is one of an open context.
    pub(super) unsafe fn read(stream: &ffi::AVStream) -> Result<Self> {
        let mut parameters = Parameters::new();
        // SAFETY: the caller's promise, which covers all that the stream points to.
        unsafe {
            check(ffi::avcodec_parameters_copy(parameters.as_mut_ptr(), stream.codecpar))?;
            #[cfg(side_data_in_parameters)]
            let side_data = slice((*stream.codecpar).coded_side_data, (*stream.codecpar).nb_coded_side_data);
            #[cfg(not(side_data_in_parameters))]
            let side_data = slice(stream.side_data, stream.nb_side_data);
            Ok(Self {
                parameters,
                time_base: TimeBase(stream.time_base),
                id: stream.id,
                disposition: stream.disposition,
                tags: Tags::read(stream.metadata),
                side_data: side_data
                    .iter()
                    .map(|data| SideData { kind: data.type_, bytes: slice(data.data, data.size).into() })
                    .collect(),
                picture: slice(stream.attached_pic.data, stream.attached_pic.size).into(),
                is_internal: stream.discard == ffi::AVDiscard::ALL,
                aspect_ratio: stream.sample_aspect_ratio,
                frame_rate: stream.avg_frame_rate,
                base_frame_rate: stream.r_frame_rate,
            })
        }
    }

    pub fn parameters(&self) -> &ffi::AVCodecParameters {
        // SAFETY: `Parameters` owns a valid struct.
        unsafe { &*self.parameters.as_ptr() }
    }

    pub(super) fn parameters_mut(&mut self) -> &mut ffi::AVCodecParameters {
        // SAFETY: `Parameters` owns a valid struct.
        unsafe { &mut *self.parameters.as_mut_ptr() }
    }

    pub fn codec(&self) -> Codec {
        Codec(self.parameters().codec_id)
    }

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

    /// Such as "HE-AAC" or "DTS-HD MA".
    pub fn profile(&self) -> &'static str {
        // SAFETY: the result is null or static.
        unsafe { static_name(ffi::avcodec_profile_name(self.parameters().codec_id, self.parameters().profile)) }
    }

    pub fn extradata(&self) -> &[u8] {
        // SAFETY: the parameters own that many bytes.
        unsafe { slice(self.parameters().extradata, self.parameters().extradata_size) }
    }

    /// The length of one picture, if the frame rate is known.
    pub fn frame_period(&self) -> Option<TimeBase> {
        let rate = [self.frame_rate, self.base_frame_rate].into_iter().find(|rate| rate.num > 0 && rate.den > 0)?;
        Some(TimeBase(ffi::av_inv_q(rate)))
    }

    pub fn forget_codec_delay(&mut self) {
        self.parameters_mut().initial_padding = 0;
    }

    /// A cover as Matroska stores one.
    pub fn to_attachment(&self) -> Result<Self> {
        let mut attachment = Self { parameters: Parameters::new(), disposition: 0, ..self.clone() };
        // SAFETY: the parameters free the allocation, which has the padding that FFmpeg asks for.
        let extradata = unsafe {
            let bytes = ffi::av_mallocz(self.picture.len() + ffi::AV_INPUT_BUFFER_PADDING_SIZE as usize).cast::<u8>();
            if bytes.is_null() {
                return Err(Error::BufferTooSmall);
            }
            bytes.copy_from_nonoverlapping(self.picture.as_ptr(), self.picture.len());
            bytes
        };
        let parameters = attachment.parameters_mut();
        (parameters.codec_type, parameters.codec_id) = (AVMediaType::ATTACHMENT, self.codec().0);
        (parameters.extradata, parameters.extradata_size) = (extradata, self.picture.len() as i32);
        Ok(attachment)
    }
}
