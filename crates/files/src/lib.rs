//! The file commands: a copy of a file in which only the audio has changed.
//!
//! A [`Task`] is the filters and the options, and a `Job` is that for one file: it opens a
//! `Source`, has `copy` write a `NewFile`, and keeps a record of it. `native` carries over the
//! metadata that FFmpeg does not know, which `syntax` finds. `in_place` adds a track to the file
//! itself. `library` runs any of these over whole folders.

mod bytes;
mod clocks;
mod container;
mod copy;
mod findings;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod in_place;
mod job;
mod karaoke;
mod library;
mod mark;
mod native;
mod new_file;
mod noise;
mod options;
mod records;
mod revision;
mod skip;
mod source;
mod syntax;
mod system;

use std::path::Path;

use anyhow::Result;

pub use findings::{Span, Total, Totals};
pub use globset::Glob;
use job::Job;
pub use library::batch::{Target, run as process_all};
pub use library::scan::{Report, run as scan};
pub use library::undo::run as undo;
pub use library::walk::exclusion;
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
        purpose: container::Purpose::Copy,
    };
    job.run()?.report(task, "");
    // A preview's times would not fit them.
    if task.chain.makes_karaoke() && task.options.start.is_none() {
        karaoke::lyrics::copy_along(task, input, output)?;
    }
    Ok(())
}
