//! How far a file is: a bar on a terminal, and elsewhere a line every few seconds.

use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use recode::report::{PROGRESS_BARS, say};

const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// Counts the input's bytes, which every format has.
pub struct Progress {
    bar: ProgressBar,
    last_line: Instant,
}

impl Progress {
    pub fn new(input: &Path, bytes: u64) -> Self {
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta:>3} left  {wide_msg}")
            .expect("a valid template");
        let name = input.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let bar = PROGRESS_BARS.add(ProgressBar::new(bytes.max(1)).with_style(style).with_message(name));
        Self { bar, last_line: Instant::now() }
    }

    pub fn reach(&mut self, byte: u64) {
        self.bar.set_position(byte.max(self.bar.position()));
        if self.bar.is_hidden() && self.last_line.elapsed() > LINE_INTERVAL {
            self.last_line = Instant::now();
            say(format!("{}: {}%", self.bar.message(), 100 * self.bar.position() / self.bar.length().unwrap_or(1)));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        PROGRESS_BARS.remove(&self.bar);
    }
}
