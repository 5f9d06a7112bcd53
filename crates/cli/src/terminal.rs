//! How the commands talk: one line at a time on stderr, above any progress bars.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use recode::host::Host;

use crate::secrets::masked;
use crate::signals;

/// Without a terminal, progress is a line this often.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

static PROGRESS_BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// The name that the program was started by.
pub fn program_name() -> String {
    let first = std::env::args_os().next().unwrap_or_default();
    Path::new(&first)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .trim_end_matches(std::env::consts::EXE_SUFFIX)
        .into()
}

/// Writes one line to stderr, under the program's name.
pub fn say(text: impl Display) {
    let line = format!(
        "{}: {}\n",
        program_name(),
        masked(&text.to_string()).replace(['\n', '\r'], " ")
    );
    // With stderr gone there is nobody to tell, and the work can go on.
    let _ = PROGRESS_BARS.suspend(|| std::io::stderr().write_all(line.as_bytes()));
}

/// Writes to stdout.
pub fn print(text: &str) -> std::io::Result<()> {
    PROGRESS_BARS.suspend(|| writeln!(std::io::stdout(), "{text}"))
}

#[derive(Default)]
pub struct Terminal {
    pub is_quiet: bool,
    /// This is true if stdout carries a stream, and so no messages.
    pub is_stdout_taken: bool,
}

impl Host for Terminal {
    fn note(&self, text: &str) {
        if !self.is_quiet {
            say(text);
        }
    }

    fn warn(&self, text: &str) {
        say(text);
    }

    fn post(&self, message: &str) {
        let line = format!("{message}\n");
        let _ = if self.is_stdout_taken {
            std::io::stderr().write_all(line.as_bytes())
        } else {
            std::io::stdout().write_all(line.as_bytes())
        };
    }

    fn is_interrupted(&self) -> bool {
        signals::interrupted()
    }

    fn take_request_for_statistics(&self) -> bool {
        signals::take_request_for_statistics()
    }

    fn start_progress(&self, input: &Path, bytes: u64) -> Box<dyn FnMut(u64) + Send> {
        if self.is_quiet {
            return Box::new(|_| {});
        }
        let mut progress = Progress::new(input, bytes);
        Box::new(move |byte| progress.reach(byte))
    }
}

/// Counts the input's bytes, which every format has.
struct Progress {
    bar: ProgressBar,
    last_line: Instant,
}

impl Progress {
    fn new(input: &Path, bytes: u64) -> Self {
        let style =
            ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta:>3} left  {wide_msg}")
                .expect("a valid template");
        let name = input
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let bar = PROGRESS_BARS.add(
            ProgressBar::new(bytes.max(1))
                .with_style(style)
                .with_message(name),
        );
        Self {
            bar,
            last_line: Instant::now(),
        }
    }

    fn reach(&mut self, byte: u64) {
        self.bar.set_position(byte.max(self.bar.position()));
        if self.bar.is_hidden() && self.last_line.elapsed() > LINE_INTERVAL {
            self.last_line = Instant::now();
            say(format!(
                "{}: {}%",
                self.bar.message(),
                100 * self.bar.position() / self.bar.length().unwrap_or(1)
            ));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        PROGRESS_BARS.remove(&self.bar);
    }
}
