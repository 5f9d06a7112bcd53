//! Codecs, and their profiles.

use ffmpeg::codec::{CodecDescriptor, CodecProperties};
use ffmpeg::ffi::{self, AVCodecID};

use crate::raw::{c_string, static_name};

/// A format of packets, which may have several encoders and decoders.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Codec(pub(crate) AVCodecID);

macro_rules! codecs {
    ($($name:ident)*) => { $(pub const $name: Self = Self(AVCodecID::$name);)* };
}

impl Codec {
    codecs!(NONE AAC AAC_LATM AC3 EAC3 DTS TRUEHD MLP MP2 MP3 OPUS VORBIS FLAC ALAC WAVPACK TTA S302M);
    codecs!(WMAV1 WMAV2 WMAPRO WMAVOICE WMALOSSLESS COOK ATRAC1 ATRAC3 ATRAC3P QDM2 QDMC SIPR ADPCM_MS ADPCM_IMA_WAV);
    codecs!(PNG MJPEG MOV_TEXT SUBRIP WEBVTT XSUB DVD_NAV SMPTE_KLV TIMED_ID3);

    /// Looks a codec up by a name such as "aac".
    pub fn named(name: &str) -> Option<Self> {
        // SAFETY: the result is null or static.
        let found =
            unsafe { ffi::avcodec_descriptor_get_by_name(c_string(name).as_ptr()).as_ref() };
        found.map(|descriptor| Self(descriptor.id))
    }

    fn descriptor(self) -> Option<CodecDescriptor> {
        // SAFETY: the descriptor is null or static.
        unsafe { CodecDescriptor::from_raw(ffi::avcodec_descriptor_get(self.0)) }
    }

    /// Returns the name that FFmpeg's commands show.
    pub fn name(self) -> &'static str {
        self.descriptor().map_or("unknown", CodecDescriptor::name)
    }

    fn has(self, property: CodecProperties) -> bool {
        self.descriptor()
            .is_some_and(|descriptor| descriptor.props().contains(property))
    }

    /// Returns true if what FFmpeg writes in it keeps every bit. DTS can, but not as FFmpeg writes
    /// it.
    pub fn is_lossless(self) -> bool {
        self == Self::S302M || self.has(CodecProperties::LOSSLESS) && self != Self::DTS
    }

    /// Returns true if it is subtitles as text, not as pictures.
    pub fn is_text(self) -> bool {
        self.has(CodecProperties::TEXT_SUB)
    }

    /// Returns true if players can read it from MPEG-TS. FFmpeg would write any codec as private
    /// data.
    pub fn fits_transport_stream(self) -> bool {
        const NAMES: &str = "mpeg1video mpeg2video mpeg4 h264 hevc vvc vc1 dirac cavs mp2 mp3 aac aac_latm ac3 \
                             eac3 dts truehd opus s302m dvb_subtitle dvb_teletext";
        NAMES.split(' ').any(|name| name == self.name())
    }

    /// Returns the sample size of PCM, or 0 for another codec.
    pub fn bits_per_sample(self) -> u32 {
        // SAFETY: this looks up a table.
        unsafe { ffi::av_get_exact_bits_per_sample(self.0) as u32 }
    }

    /// The name of the encoder that FFmpeg prefers.
    pub fn encoder(self) -> Option<&'static str> {
        // SAFETY: the result is null or static, and so is its name.
        unsafe {
            ffi::avcodec_find_encoder(self.0)
                .as_ref()
                .map(|encoder| static_name(encoder.name))
        }
    }

    /// LATM is only a wrapping of AAC.
    pub fn unwrapped(self) -> Self {
        if self == Self::AAC_LATM {
            Self::AAC
        } else {
            self
        }
    }
}

/// The audio codec that an encoder of this name writes, if FFmpeg has it.
pub fn codec_of_encoder(name: &str) -> Option<Codec> {
    // SAFETY: the result is null or static.
    let found = unsafe { ffi::avcodec_find_encoder_by_name(c_string(name).as_ptr()).as_ref() }?;
    (found.type_ == ffi::AVMediaType::AUDIO).then_some(Codec(found.id))
}

/// A variant of a codec. The numbers are FFmpeg's, whose names for them differ among its versions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    pub(crate) codec: Codec,
    pub(crate) number: i32,
}

impl Profile {
    const AAC_LOW_COMPLEXITY: i32 = 1;
    const HE_AAC: [i32; 2] = [4, 28];
    const DTS_CORE: i32 = 20;
    const DTS_HIGH_RESOLUTION: i32 = 50;
    const DTS_MASTER_AUDIO: std::ops::Range<i32> = 60..70;

    /// Such as "HE-AAC" or "DTS-HD MA".
    pub fn name(self) -> &'static str {
        // SAFETY: the result is null or static.
        unsafe { static_name(ffi::avcodec_profile_name(self.codec.0, self.number)) }
    }

    /// Returns true if it is the variant of its codec that FFmpeg writes, as far as is known.
    pub fn is_plain(self) -> bool {
        match self.codec.unwrapped() {
            _ if self.number < 0 => true,
            Codec::AAC => self.number == Self::AAC_LOW_COMPLEXITY,
            Codec::DTS => self.number == Self::DTS_CORE,
            _ => true,
        }
    }

    /// Returns true for HE-AAC, with parametric stereo or without.
    pub fn is_he_aac(self) -> bool {
        self.codec.unwrapped() == Codec::AAC && Self::HE_AAC.contains(&self.number)
    }

    /// DTS-HD or DTS Express, to which a core is no substitute.
    pub fn is_beyond_dts_core(self) -> bool {
        self.codec == Codec::DTS && self.number >= Self::DTS_HIGH_RESOLUTION
    }

    /// Returns true if audio in it has kept every bit.
    pub fn is_lossless(self) -> bool {
        self.codec.is_lossless()
            || self.codec == Codec::DTS && Self::DTS_MASTER_AUDIO.contains(&self.number)
    }
}
