//! Bytes over FFmpeg's network protocols.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::{NonNull, null_mut};

use ffmpeg::ffi;

use crate::error::{Error, Result, check};
use crate::raw::{Options, c_string, dictionary};

/// Says when to stop waiting. FFmpeg asks about ten times a second.
pub type GiveUp = Box<dyn Fn() -> bool + Send + Sync>;

/// To one URL, in one direction.
pub struct Connection {
    context: NonNull<ffi::AVIOContext>,
    /// Boxed again for an address that stays put.
    _give_up: Box<GiveUp>,
}

// SAFETY: the context belongs to this value alone, and to no thread.
unsafe impl Send for Connection {}

impl Connection {
    /// For HTTP, this sends the request and reads the head of the answer.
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

    /// Returns what has arrived: from UDP, one datagram. After `Error::Exit`, it may be called
    /// again.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        // SAFETY: the context is open, and the buffer has that much room.
        unsafe {
            let read = check(ffi::avio_read_partial(
                self.context.as_ptr(),
                buffer.as_mut_ptr(),
                buffer.len() as i32,
            ));
            if read == Err(Error::Exit) {
                self.context.as_mut().eof_reached = 0;
                self.context.as_mut().error = 0;
            }
            read.map(|bytes| bytes as usize)
        }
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

    /// How long an HTTP server has said that the whole content is, which it does not for a live
    /// stream.
    pub fn length(&mut self) -> Option<u64> {
        // SAFETY: the context is open.
        let size = unsafe { ffi::avio_size(self.context.as_ptr()) };
        u64::try_from(size).ok().filter(|&size| size > 0)
    }

    /// The URL after any redirections.
    pub fn location(&mut self) -> Option<String> {
        self.option(c"location")
    }

    /// A line for each cookie that it was given or that the server has set, as in a Set-Cookie
    /// header.
    pub fn cookies(&mut self) -> Option<String> {
        self.option(c"cookies")
    }

    fn option(&mut self, name: &CStr) -> Option<String> {
        let mut value = null_mut();
        // SAFETY: the context is open, and the string that FFmpeg allocates is freed.
        unsafe {
            let context = self.context.as_ptr().cast();
            check(ffi::av_opt_get(
                context,
                name.as_ptr(),
                ffi::AV_OPT_SEARCH_CHILDREN,
                &raw mut value,
            ))
            .ok()?;
            let text = CStr::from_ptr(NonNull::new(value)?.as_ptr().cast())
                .to_string_lossy()
                .into_owned();
            ffi::av_free(value.cast());
            Some(text)
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SAFETY: nothing uses the context after this.
        unsafe { ffi::avio_close(self.context.as_ptr()) };
    }
}
