//! The tags of a file, a track or a chapter, as FFmpeg sees them.

use std::ffi::{CStr, CString};
use std::ptr::null;

use ffmpeg::ffi;

use crate::error::{Result, check};
use crate::raw::c_string;

/// Keys match in any case. Values are bytes, since old files are seldom in UTF-8.
#[derive(Clone, Default, PartialEq)]
pub struct Tags(Vec<(CString, CString)>);

impl Tags {
    /// # Safety
    /// `dictionary` is null or valid.
    pub(crate) unsafe fn read(dictionary: *const ffi::AVDictionary) -> Self {
        let mut tags = Vec::new();
        let mut entry = null();
        // SAFETY: the caller's promise. An entry's key and value are strings.
        unsafe {
            while let Some(found) =
                ffi::av_dict_get(dictionary, c"".as_ptr(), entry, ffi::AV_DICT_IGNORE_SUFFIX)
                    .as_ref()
            {
                tags.push((
                    CStr::from_ptr(found.key).into(),
                    CStr::from_ptr(found.value).into(),
                ));
                entry = found;
            }
        }
        Self(tags)
    }

    /// # Safety
    /// `dictionary` holds null or a valid dictionary.
    pub(crate) unsafe fn write(&self, dictionary: &mut *mut ffi::AVDictionary) -> Result<()> {
        for (key, value) in &self.0 {
            // SAFETY: the caller's promise. The strings are copied.
            check(unsafe { ffi::av_dict_set(dictionary, key.as_ptr(), value.as_ptr(), 0) })?;
        }
        Ok(())
    }

    /// Keys and values, in the file's order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (String, &[u8])> {
        self.0
            .iter()
            .map(|(key, value)| (key.to_string_lossy().into_owned(), value.as_bytes()))
    }

    /// The value of a key.
    pub fn get(&self, key: &str) -> Option<&[u8]> {
        let (_, value) = self
            .0
            .iter()
            .find(|(own, _)| own.as_bytes().eq_ignore_ascii_case(key.as_bytes()))?;
        Some(value.as_bytes())
    }

    /// The value of a key, if it is UTF-8.
    pub fn text(&self, key: &str) -> Option<&str> {
        str::from_utf8(self.get(key)?).ok()
    }

    /// Replaces any value that the key has.
    pub fn set(&mut self, key: &str, value: impl Into<Vec<u8>>) {
        self.remove(key);
        self.0.push((c_string(key), c_string(value)));
    }

    /// The key need not be there.
    pub fn remove(&mut self, key: &str) {
        self.0
            .retain(|(own, _)| !own.as_bytes().eq_ignore_ascii_case(key.as_bytes()));
    }

    /// `keep` gets each key in lower case.
    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0
            .retain(|(key, _)| keep(&key.to_string_lossy().to_lowercase()));
    }
}
