//! Bytes over FFmpeg's network protocols.

use std::ffi::{c_int, c_void};
use std::ptr::{NonNull, null_mut};

use ffmpeg::ffi;

use crate::error::{Error, Result, check};
use crate::raw::{Options, c_string, dictionary};

/// Says when to stop waiting. FFmpeg asks about ten times a second.
pub type GiveUp = Box<dyn Fn() -> bool + Send + Sync>;

/// A UDP or SRT socket that carries bytes in one direction.
pub struct Connection {
    context: NonNull<ffi::AVIOContext>,
    /// Boxed again for an address that stays put.
    _give_up: Box<GiveUp>,
}

// SAFETY: the context belongs to this value alone, and to no thread.
unsafe impl Send for Connection {}

impl Connection {
    /// An SRT socket waits here for its peer.
    pub fn for_reading(url: &str, options: &Options, give_up: GiveUp) -> Result<Self> {
        Self::open(url, ffi::AVIO_FLAG_READ, options, give_up)
    }

    /// An SRT listener waits here for its caller.
    pub fn for_writing(url: &str, options: &Options, give_up: GiveUp) -> Result<Self> {
        Self::open(url, ffi::AVIO_FLAG_WRITE, options, give_up)
    }

    fn open(url: &str, flags: c_int, options: &Options, give_up: GiveUp) -> Result<Self> {
        unsafe extern "C" fn should_give_up(give_up: *mut c_void) -> c_int {
            // SAFETY: the pointer is to the box, which outlives the context.
            unsafe { (*give_up.cast::<GiveUp>())().into() }
        }

        let mut context = null_mut();
        let give_up = Box::new(give_up);
        let callback = ffi::AVIOInterruptCB {
            callback: Some(should_give_up),
            opaque: (&raw const *give_up).cast_mut().cast(),
        };
        // SAFETY: FFmpeg copies the callback, and `drop` closes the context.
        check(unsafe {
            ffi::avio_open2(
                &raw mut context,
                c_string(url).as_ptr(),
                flags,
                &raw const callback,
                dictionary(options).as_mut_ptr(),
            )
        })?;
        Ok(Self {
            context: NonNull::new(context).ok_or(Error::Bug)?,
            _give_up: give_up,
        })
    }

    /// Waits for a datagram, and returns its length.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        // SAFETY: the context is open, and the buffer has that much room.
        let bytes = unsafe {
            ffi::avio_read_partial(
                self.context.as_ptr(),
                buffer.as_mut_ptr(),
                buffer.len() as i32,
            )
        };
        Ok(check(bytes)? as usize)
    }

    /// Sends the bytes at once: over UDP, as one datagram.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        // SAFETY: the context is open.
        unsafe {
            ffi::avio_write(self.context.as_ptr(), bytes.as_ptr(), bytes.len() as i32);
            ffi::avio_flush(self.context.as_ptr());
            check(std::mem::take(&mut self.context.as_mut().error)).map(drop)
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SAFETY: nothing uses the context after this.
        unsafe { ffi::avio_close(self.context.as_ptr()) };
    }
}
