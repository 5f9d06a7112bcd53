//! FFmpeg's libraries, as far as the commands need them. All of this crate's `unsafe` is in here.
//!
//! ffmpeg-the-third owns the contexts, packets and frames. It has no safe way to dispositions, side data, programmes,
//! protocols, or tags that are not UTF-8, so those go through its raw bindings.

#![allow(unsafe_code, reason = "FFmpeg is a C library")]

mod converter;
mod decoder;
mod demuxer;
mod encoder;
pub mod log;
mod muxer;
mod protocol;
mod sound;
mod stream;
mod subtitles;

use std::ffi::{CStr, CString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub use converter::Converter;
pub use decoder::{Decoded, Decoder};
pub use demuxer::{Demuxer, Probing};
pub use encoder::{Encoder, EncoderSettings, codec_of_encoder};
pub use ffmpeg::{Error, Packet};
pub use muxer::{Header, Muxer, MuxerType};
pub use protocol::Connection;
pub use sound::{Depth, Sound};
pub use stream::{Chapter, Codec, Kind, Program, StreamInfo, Tags, TimeBase, disposition};
pub use subtitles::SubtitleConverter;

pub type Result<T> = std::result::Result<T, Error>;
pub type Options = Vec<(&'static str, String)>;

const AGAIN: Error = Error::Other { errno: rustix::io::Errno::AGAIN.raw_os_error() };

pub fn init() {
    log::capture();
    ffmpeg::format::network::init();
}

/// Before this, the Matroska muxer left it to its caller to add a codec's delay to the timestamps.
pub fn matroska_adds_codec_delay() -> bool {
    ffmpeg::format::version() >> 16 >= 60
}

fn check(code: c_int) -> Result<c_int> {
    if code < 0 { Err(code.into()) } else { Ok(code) }
}

fn c_string(bytes: impl Into<Vec<u8>>) -> CString {
    let mut bytes = bytes.into();
    bytes.retain(|&byte| byte != 0);
    CString::new(bytes).expect("no zeros are left")
}

/// With its prefix, no name can be taken for a protocol.
fn file_url(path: &Path) -> CString {
    c_string([b"file:", path.as_os_str().as_bytes()].concat())
}

fn dictionary(options: &Options) -> ffmpeg::Dictionary {
    options.iter().map(|(key, value)| (key, value)).collect()
}

/// # Safety
/// `name` is null, or one of FFmpeg's static strings.
unsafe fn static_name(name: *const c_char) -> &'static str {
    // SAFETY: the caller's promise.
    if name.is_null() { "unknown" } else { unsafe { CStr::from_ptr(name) }.to_str().unwrap_or("unknown") }
}

/// # Safety
/// `items` points to `count` values that outlive `'a`, unless `count` is 0.
unsafe fn slice<'a, T>(items: *const T, count: impl TryInto<usize>) -> &'a [T] {
    match count.try_into() {
        // SAFETY: the caller's promise.
        Ok(count) if count > 0 && !items.is_null() => unsafe { std::slice::from_raw_parts(items, count) },
        _ => &[],
    }
}
