//! FFmpeg's log. It is not shown, but a demuxer that skips what it cannot read says so nowhere
//! else.
//!
//! Only the level and the sender count: the wording changes among versions.

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_void};

use ffmpeg::ffi;

thread_local! {
    static HAS_COMPLAINED: Cell<bool> = const { Cell::new(false) };
}

/// `STAGEHAND_FFMPEG_LOG` leaves FFmpeg's own log on stderr instead, for finding out why a file is
/// refused.
pub fn capture() {
    if std::env::var_os("STAGEHAND_FFMPEG_LOG").is_none() {
        // SAFETY: the callback may run on any thread, and touches only that thread's flag.
        unsafe { ffi::av_log_set_callback(Some(note_complaint)) };
    }
}

/// Does `work`, and also tells whether a demuxer logged an error in it.
pub fn watching<T>(work: impl FnOnce() -> T) -> (T, bool) {
    HAS_COMPLAINED.set(false);
    let result = work();
    (result, HAS_COMPLAINED.get())
}

/// The type of a `va_list` differs among processors.
unsafe extern "C" fn note_complaint<VaList>(
    sender: *mut c_void,
    level: c_int,
    _format: *const c_char,
    _values: VaList,
) {
    if level > ffi::AV_LOG_ERROR || sender.is_null() {
        return;
    }
    // SAFETY: whatever logs starts with a pointer to its class.
    let is_from_format =
        unsafe { *sender.cast::<*const ffi::AVClass>() == ffi::avformat_get_class() };
    if is_from_format {
        HAS_COMPLAINED.set(true);
    }
}
