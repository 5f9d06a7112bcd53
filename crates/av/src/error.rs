//! FFmpeg's error codes.

use std::ffi::c_int;

pub use ffmpeg::Error;

pub type Result<T> = std::result::Result<T, Error>;

/// This is no error: the other end of a codec has to be served first.
pub const AGAIN: Error = Error::Other {
    errno: libc::EAGAIN,
};

/// A negative code is an error.
pub fn check(code: c_int) -> Result<c_int> {
    if code < 0 { Err(code.into()) } else { Ok(code) }
}
