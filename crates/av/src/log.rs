//! FFmpeg's log. It is not shown, but some damage is reported nowhere else.

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_void};

use ffmpeg::ffi;

/// Only the first few of a damaged file's many complaints are kept.
const MOST_KEPT: usize = 16;

thread_local! {
    static ERRORS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

/// `STAGEHAND_FFMPEG_LOG` leaves FFmpeg's own log on stderr instead, for finding out why a file is refused.
pub(super) fn capture() {
    if std::env::var_os("STAGEHAND_FFMPEG_LOG").is_none() {
        // SAFETY: the callback may run on any thread, and touches only that thread's list.
        unsafe { ffi::av_log_set_callback(Some(keep_error)) };
    }
}

/// The errors that this thread has logged since the last call, with their `%` fields not filled in.
pub fn take_errors() -> Vec<String> {
    ERRORS.take()
}

/// The type of a `va_list` differs among processors.
unsafe extern "C" fn keep_error<VaList>(_context: *mut c_void, level: c_int, format: *const c_char, _values: VaList) {
    if level <= ffi::AV_LOG_ERROR {
        // SAFETY: FFmpeg passes a format string.
        let text = unsafe { CStr::from_ptr(format) }.to_string_lossy();
        let _ = ERRORS.try_with(|errors| {
            let mut errors = errors.borrow_mut();
            if errors.len() < MOST_KEPT {
                errors.push(text.into_owned());
            }
        });
    }
}
