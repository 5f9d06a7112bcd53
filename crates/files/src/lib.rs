//! The file commands: a copy of a file in which only the audio has changed.
//!
//! A [`Task`] is the filters and the options, and a `Job` is that for one file: it opens a
//! `Source`, has `copy` write a `NewFile`, and keeps a record of it. `native` carries over the
//! metadata that FFmpeg does not know, which `syntax` finds. `library` runs jobs and scans over
//! whole folders.

#![forbid(unsafe_code)]

mod bytes;
mod clocks;
mod container;
mod copy;
mod findings;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod job;
mod library;
mod native;
mod new_file;
mod options;
mod records;
mod revision;
mod source;
mod syntax;

use std::path::Path;

use anyhow::Result;

pub use findings::{Span, Total, Totals};
use job::Job;
pub use library::batch::{Target, run as process_all};
pub use library::scan::{Report, run as scan};
pub use options::{Options, Task};
pub use source::check_input;

/// Writes one copy, and perhaps a list of its laughs and clicks.
pub fn process(task: Task<'_>, input: &Path, output: &Path, labels: Option<&Path>) -> Result<()> {
    new_file::sweep(new_file::folder_of(output));
    let job = Job {
        task,
        input: input.into(),
        output: output.into(),
        labels: labels.map(Into::into),
        is_sidecar: false,
    };
    job.run()?.report(&job, "");
    Ok(())
}
