//! How each codec is decoded and encoded, for files and for live TV alike.
//!
//! The two differ only where the table says so. A file has time for the best encoder, and gets the
//! samples that other programs decode. A TV server runs many channels, so it takes the quickest way
//! that sounds as good.

use av::{Codec, Decoder, PcmFormat, Profile, StreamInfo};

/// FFmpeg's own MP2 encoder has no model of the ear, and writes no CRC.
pub const TWOLAME: &str = "libtwolame";

/// Audio whose own codec cannot be written gets the first of these that fits.
pub const LOSSLESS_ENCODERS: [&str; 17] = [
    "flac",
    "alac",
    "wavpack",
    "pcm_s16le",
    "pcm_s24le",
    "pcm_s32le",
    "pcm_f32le",
    "pcm_f64le",
    "pcm_s16be",
    "pcm_s24be",
    "pcm_s32be",
    "pcm_f32be",
    "pcm_f64be",
    "pcm_bluray",
    "pcm_dvd",
    "truehd",
    "tta",
];

/// How an encoder wants its channels named.
#[derive(Clone, Copy, PartialEq)]
pub enum Layouts {
    /// It takes the channels as they come.
    Any,
    /// It guesses badly without positions.
    Positioned,
    /// With side surrounds it writes a rare kind of header, which many decoders cannot read.
    BackSurrounds,
    /// It only warns of any other layout, whose channels then play from the wrong speakers.
    VorbisOrder,
}

/// Kilobits a second that are hard to tell from the original.
#[derive(Clone, Copy)]
enum UsualRate {
    /// The rate grows with the channels, though less in surround.
    ByChannel,
    /// Each channel gets this rate, up to this many channels.
    Capped { kilobits: u32, channels: u32 },
    /// A whole surround mix gets this rate.
    Surround(u32),
}

/// One row of the table.
#[derive(Clone, Copy)]
pub struct Policy {
    codec: Codec,
    pub layouts: Layouts,
    /// This is true if a wrong checksum means damage. Some encoders of the other codecs write wrong
    /// ones.
    trusts_checksums: bool,
    /// Quicker than FFmpeg's choice, which also rounds to 16 bits.
    live_decoder: Option<&'static str>,
    /// Better than FFmpeg's choice, and slower. Live, it is used only below this many bits a second
    /// for each channel.
    better_encoder: Option<(&'static str, u32)>,
    /// FFmpeg's encoder is experimental, and does not always keep every bit.
    pub is_last_resort: bool,
    usual_rate: UsualRate,
}

const PLAIN: Policy = Policy {
    codec: Codec::NONE,
    layouts: Layouts::Any,
    trusts_checksums: false,
    live_decoder: None,
    better_encoder: None,
    is_last_resort: false,
    usual_rate: UsualRate::ByChannel,
};
const DOLBY: Policy = Policy {
    layouts: Layouts::Positioned,
    trusts_checksums: true,
    usual_rate: UsualRate::Surround(640),
    ..PLAIN
};

const TABLE: [Policy; 13] = [
    Policy {
        codec: Codec::AAC,
        layouts: Layouts::BackSurrounds,
        ..PLAIN
    },
    Policy {
        codec: Codec::AC3,
        ..DOLBY
    },
    Policy {
        codec: Codec::EAC3,
        ..DOLBY
    },
    Policy {
        codec: Codec::MP2,
        live_decoder: Some("mp2float"),
        better_encoder: Some((TWOLAME, 96_000)),
        ..PLAIN
    },
    Policy {
        codec: Codec::DTS,
        usual_rate: UsualRate::Capped {
            kilobits: 512,
            channels: 3,
        },
        ..PLAIN
    },
    Policy {
        codec: Codec::OPUS,
        layouts: Layouts::VorbisOrder,
        usual_rate: UsualRate::Capped {
            kilobits: 80,
            channels: 5,
        },
        ..PLAIN
    },
    Policy {
        codec: Codec::VORBIS,
        layouts: Layouts::VorbisOrder,
        ..PLAIN
    },
    Policy {
        codec: Codec::ALAC,
        layouts: Layouts::Positioned,
        ..PLAIN
    },
    Policy {
        codec: Codec::FLAC,
        trusts_checksums: true,
        ..PLAIN
    },
    Policy {
        codec: Codec::WAVPACK,
        trusts_checksums: true,
        ..PLAIN
    },
    Policy {
        codec: Codec::TTA,
        trusts_checksums: true,
        ..PLAIN
    },
    Policy {
        codec: Codec::TRUEHD,
        is_last_resort: true,
        ..PLAIN
    },
    Policy {
        codec: Codec::MLP,
        is_last_resort: true,
        ..PLAIN
    },
];

impl Policy {
    /// A codec without a row of its own gets FFmpeg's choices.
    pub fn of(codec: Codec) -> Self {
        let row = TABLE.into_iter().find(|row| row.codec == codec.unwrapped());
        Self {
            codec,
            ..row.unwrap_or(PLAIN)
        }
    }

    /// Returns the policy of the codec that the encoder of this name writes.
    pub fn of_encoder(encoder: &str) -> Self {
        Self::of(av::codec_of_encoder(encoder).unwrap_or(Codec::NONE))
    }

    /// Opens a decoder for a track of a file.
    pub fn file_decoder(stream: &StreamInfo) -> av::Result<Decoder> {
        let codec = stream.codec();
        // Dolby's compression is each listener's choice, so a copy must not have it baked in.
        let options = vec![("drc_scale", "0".into())];
        Decoder::open(
            codec,
            None,
            Some(stream),
            Self::of(codec).trusts_checksums,
            &options,
        )
    }

    /// Opens a decoder for frames that describe themselves.
    pub fn live_decoder(&self) -> av::Result<Decoder> {
        Decoder::open(
            self.codec,
            self.live_decoder,
            None,
            self.trusts_checksums,
            &Vec::new(),
        )
    }

    /// The name of the best encoder, if FFmpeg has any.
    pub fn file_encoder(&self) -> Option<&'static str> {
        let better = self.better_encoder.map(|(name, _)| name);
        better
            .filter(|name| av::codec_of_encoder(name).is_some())
            .or_else(|| self.codec.unwrapped().encoder())
    }

    /// The name of the quickest encoder that does the job.
    pub fn live_encoder(&self, bit_rate_per_channel: u32, needs_crc: bool) -> Option<&'static str> {
        let is_low = self
            .better_encoder
            .is_some_and(|(_, below)| bit_rate_per_channel < below);
        if is_low || needs_crc {
            self.file_encoder()
        } else {
            self.codec.unwrapped().encoder()
        }
    }

    /// Returns the bits a second for audio that has no rate of its own to keep.
    pub fn usual_bit_rate(&self, pcm: PcmFormat) -> u32 {
        let channels = pcm.channels as u32;
        let kilobits = match self.usual_rate {
            UsualRate::Capped {
                kilobits,
                channels: most,
            } => kilobits * channels.min(most),
            UsualRate::Surround(kilobits) if channels > 2 => kilobits,
            _ if channels > 2 => 96 * channels,
            _ => 128 * channels,
        };
        1_000
            * if pcm.rate < 32_000 {
                kilobits / 4
            } else {
                kilobits
            }
    }
}

/// How many times its bit rate audio needs anew. FFmpeg writes only plain AAC, which takes twice
/// the bits of HE-AAC.
pub fn growth(profile: Profile) -> u32 {
    if profile.is_he_aac() { 2 } else { 1 }
}
