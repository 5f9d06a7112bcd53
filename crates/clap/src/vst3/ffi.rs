//! VST3's strings, streams and results.

use std::ffi::c_char;
use std::io::{self, Read, Write};

use vst3::ComRef;
use vst3::Steinberg::Vst::String128;
use vst3::Steinberg::{
    IBStream, IBStreamTrait, kInvalidArgument, kResultFalse, kResultOk, tresult,
};

/// Returns as much of the text as fits before a final zero.
fn terminated<T: Copy + Default, const N: usize>(units: impl Iterator<Item = T>) -> [T; N] {
    let mut units = units.take(N - 1);
    std::array::from_fn(|_| units.next().unwrap_or_default())
}

/// Returns ASCII text as a C string.
pub fn narrow<const N: usize>(text: &str) -> [c_char; N] {
    terminated(text.bytes().map(|byte| byte as c_char))
}

/// Returns text in UTF-16.
pub fn wide(text: &str) -> String128 {
    terminated(text.encode_utf16())
}

/// Reads text in UTF-16.
///
/// # Safety
/// `text` is null, or ends with a zero.
pub unsafe fn read_wide(text: *const u16) -> String {
    // SAFETY: the caller's promise, since reading stops at the zero.
    let units = (0..)
        .take_while(|_| !text.is_null())
        .map(|index| unsafe { *text.add(index) });
    String::from_utf16_lossy(&units.take_while(|&unit| unit != 0).collect::<Vec<_>>())
}

/// Gives the host a value, if there is one.
///
/// # Safety
/// `place` is null, or may be written.
pub unsafe fn fill<T>(place: *mut T, value: Option<T>) -> tresult {
    let Some(value) = value.filter(|_| !place.is_null()) else {
        return kInvalidArgument;
    };
    // SAFETY: the caller's promise.
    unsafe { place.write(value) };
    kResultOk
}

/// Returns VST3's yes or no.
pub fn answer(is_ok: bool) -> tresult {
    if is_ok { kResultOk } else { kResultFalse }
}

/// One of the host's streams.
pub struct Stream<'a>(pub ComRef<'a, IBStream>);

impl Read for Stream<'_> {
    /// Hosts differ in the result that they give at the end, so only the count is trusted.
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut count = 0;
        // SAFETY: the stream is alive, and writes at most this many bytes.
        unsafe {
            self.0
                .read(bytes.as_mut_ptr().cast(), bytes.len() as i32, &mut count)
        };
        Ok(count.max(0) as usize)
    }
}

impl Write for Stream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut count = 0;
        // SAFETY: the stream is alive, and only reads this many bytes.
        unsafe {
            self.0.write(
                bytes.as_ptr().cast_mut().cast(),
                bytes.len() as i32,
                &mut count,
            )
        };
        Ok(count.max(0) as usize)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
