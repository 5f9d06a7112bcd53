//! FFmpeg's libraries, as far as the command needs them. All of the command's `unsafe` is in here.
//!
//! A [`Demuxer`] describes its tracks as [`StreamInfo`] and gives their packets. A [`Decoder`]
//! turns those into interleaved samples of some [`PcmFormat`], an [`Encoder`] turns samples into
//! packets again, and a [`Muxer`] writes them. A [`Connection`] carries plain bytes over the
//! network.
//!
//! ffmpeg-the-third owns the contexts, packets and frames. Its raw bindings serve where it has no
//! safe way: to dispositions, side data, programmes, protocols, and tags that are not UTF-8; and
//! where its safe way panics on a codec that it does not know, or loses the size of a subtitle.

#![allow(unsafe_code, reason = "FFmpeg is a C library")]

pub mod channels;
mod codec;
mod converter;
mod decoder;
mod demuxer;
mod encoder;
mod error;
mod format;
mod log;
mod memory;
mod muxer;
mod pcm_format;
mod protocol;
mod raw;
mod stream;
mod subtitles;
mod tags;
mod time_base;

pub use codec::{Codec, Profile, codec_of_encoder};
pub use converter::Converter;
pub use decoder::{Decoded, Decoder};
pub use demuxer::{Demuxer, Probing};
pub use encoder::{Encoder, EncoderSettings};
pub use error::{Error, Result};
pub use ffmpeg::Packet;
pub use format::{Format, MuxerType};
pub use muxer::{Header, Muxer, StreamMuxer};
pub use pcm_format::{Depth, PcmFormat};
pub use protocol::Connection;
pub use raw::Options;
pub use stream::{Arrangement, Chapter, Kind, Program, SideData, StreamInfo, disposition};
pub use subtitles::SubtitleConverter;
pub use tags::Tags;
pub use time_base::TimeBase;

/// Comes before all else.
pub fn init() {
    log::capture();
    ffmpeg::format::network::init();
}

/// Before FFmpeg 6, the Matroska muxer left it to its caller to add a codec's delay to the
/// timestamps.
pub fn matroska_adds_codec_delay() -> bool {
    const FFMPEG_6: u32 = 60;
    ffmpeg::format::version() >> 16 >= FFMPEG_6
}
