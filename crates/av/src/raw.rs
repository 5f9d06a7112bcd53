//! Between Rust's strings and slices, and C's.

use std::ffi::{CStr, CString, OsString, c_char};
use std::path::Path;

/// Options for a codec, a format or a protocol are named as FFmpeg's command takes them.
pub type Options = Vec<(&'static str, String)>;

/// Drops any zero bytes.
pub fn c_string(bytes: impl Into<Vec<u8>>) -> CString {
    let mut bytes = bytes.into();
    bytes.retain(|&byte| byte != 0);
    CString::new(bytes).expect("no zeros are left")
}

/// With its prefix, no name can be taken for a protocol.
pub fn file_url(path: &Path) -> OsString {
    let mut url = OsString::from("file:");
    url.push(path);
    url
}

pub fn dictionary(options: &Options) -> ffmpeg::Dictionary {
    options.iter().map(|(key, value)| (key, value)).collect()
}

/// "unknown" if there is none.
///
/// # Safety
/// `name` is null, or one of FFmpeg's static strings.
pub unsafe fn static_name(name: *const c_char) -> &'static str {
    if name.is_null() {
        return "unknown";
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(name) }
        .to_str()
        .unwrap_or("unknown")
}

/// Empty if `items` is null.
///
/// # Safety
/// `items` points to `count` values that outlive `'a`, unless `count` is 0.
pub unsafe fn slice<'a, T>(items: *const T, count: impl TryInto<usize>) -> &'a [T] {
    match count.try_into() {
        // SAFETY: the caller's promise.
        Ok(count) if count > 0 && !items.is_null() => unsafe {
            std::slice::from_raw_parts(items, count)
        },
        _ => &[],
    }
}

/// A copy that FFmpeg may free, with the zeros after it that its readers need. Null if there is no
/// memory.
pub fn padded_copy(bytes: &[u8]) -> *mut u8 {
    let size = bytes.len() + ffmpeg::ffi::AV_INPUT_BUFFER_PADDING_SIZE as usize;
    // SAFETY: the allocation is null, or has room for the bytes.
    unsafe {
        let copy = ffmpeg::ffi::av_mallocz(size).cast::<u8>();
        if !copy.is_null() {
            copy.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        copy
    }
}
