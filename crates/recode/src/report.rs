//! How the commands talk: one line at a time on stderr, above any progress bars.

use std::fmt::Display;
use std::io::Write;
use std::sync::LazyLock;

use indicatif::MultiProgress;

pub static PROGRESS_BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// The name that the program was started by.
pub fn program_name() -> String {
    let first = std::env::args_os().next().unwrap_or_default();
    std::path::Path::new(&first).file_name().unwrap_or_default().to_string_lossy().into_owned()
}

pub fn say(text: impl Display) {
    let line = format!("{}: {}\n", program_name(), text.to_string().replace(['\n', '\r'], " "));
    // With stderr gone there is nobody to tell, and the work can go on.
    let _ = PROGRESS_BARS.suspend(|| std::io::stderr().write_all(line.as_bytes()));
}

/// Minutes and seconds.
pub fn clock(seconds: f64) -> String {
    let tenths = (seconds.max(0.0) * 10.0).round() as u64;
    format!("{}:{:02}.{}", tenths / 600, tenths / 10 % 60, tenths % 10)
}

pub fn counted(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
