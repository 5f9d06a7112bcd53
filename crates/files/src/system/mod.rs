//! What differs between Unix and Windows about files. Both modules have the same items.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod imp;

pub use imp::*;

/// What tells a file, and one state of it, from another. Times are in seconds and nanoseconds since 1970.
#[derive(Clone, Copy, PartialEq)]
pub struct Identity {
    pub device: u64,
    pub inode: u64,
    pub links: u64,
    pub bytes: u64,
    pub modified: (i64, i64),
    /// A tagger may put the modification time back, but not this one. A new link moves it too.
    pub changed: (i64, i64),
}
