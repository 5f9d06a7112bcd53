//! Lets a demuxer read from memory.

use std::ffi::{c_int, c_void};
use std::io::{BufRead, Cursor, Seek, SeekFrom};
use std::ptr::NonNull;

use ffmpeg::ffi;

use crate::error::{Error, Result};

const BUFFER_BYTES: usize = 1 << 15;

type Bytes = Cursor<Vec<u8>>;

/// Owns some bytes, and FFmpeg's reader of them.
pub struct MemoryReader(NonNull<ffi::AVIOContext>);

// SAFETY: the context belongs to this value alone, and to no thread.
unsafe impl Send for MemoryReader {}

impl MemoryReader {
    /// It starts at the first byte.
    pub fn new(bytes: Vec<u8>) -> Result<Self> {
        // SAFETY: the context gets a buffer of that size, and `drop` frees it, the context and the
        // bytes.
        let context = unsafe {
            let buffer = NonNull::new(ffi::av_malloc(BUFFER_BYTES)).ok_or(Error::Bug)?;
            let bytes = Box::into_raw(Box::new(Bytes::new(bytes)));
            ffi::avio_alloc_context(
                buffer.as_ptr().cast(),
                BUFFER_BYTES as c_int,
                0,
                bytes.cast(),
                Some(read),
                None,
                Some(seek),
            )
        };
        NonNull::new(context).map(Self).ok_or(Error::Bug)
    }

    /// Valid for as long as this value lives.
    pub fn context(&self) -> *mut ffi::AVIOContext {
        self.0.as_ptr()
    }
}

impl Drop for MemoryReader {
    fn drop(&mut self) {
        // SAFETY: these are what `new` made, though FFmpeg may have replaced the buffer. Nothing
        // uses them after this.
        unsafe {
            drop(Box::from_raw(self.0.as_ref().opaque.cast::<Bytes>()));
            ffi::av_free(self.0.as_ref().buffer.cast());
            ffi::avio_context_free(&mut self.0.as_ptr());
        }
    }
}

unsafe extern "C" fn read(bytes: *mut c_void, buffer: *mut u8, room: c_int) -> c_int {
    // SAFETY: FFmpeg passes the reader's own bytes.
    let bytes = unsafe { &mut *bytes.cast::<Bytes>() };
    let rest = bytes.fill_buf().unwrap_or_default();
    let count = rest.len().min(room as usize);
    if count == 0 {
        // The buffer stays as it is: FFmpeg may seek back into it.
        return Error::Eof.into();
    }
    // SAFETY: the buffer is FFmpeg's own, and has room for that many.
    unsafe { buffer.copy_from_nonoverlapping(rest.as_ptr(), count) };
    bytes.consume(count);
    count as c_int
}

unsafe extern "C" fn seek(bytes: *mut c_void, offset: i64, whence: c_int) -> i64 {
    const FROM_START: c_int = 0;
    // SAFETY: FFmpeg passes the reader's own bytes.
    let bytes = unsafe { &mut *bytes.cast::<Bytes>() };
    match (whence & !ffi::AVSEEK_FORCE, u64::try_from(offset)) {
        (ffi::AVSEEK_SIZE, _) => bytes.get_ref().len() as i64,
        (FROM_START, Ok(start)) if bytes.seek(SeekFrom::Start(start)).is_ok() => offset,
        _ => -1,
    }
}
