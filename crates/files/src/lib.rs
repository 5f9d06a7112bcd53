//! The file commands: a copy of a file in which only the audio has changed.
//!
//! For one file, `job` runs the steps in order: `source` opens it, `plan` decides what becomes of each track,
//! `reader` and `writer` move the packets, and `verify` compares the result before it gets its name.

#![forbid(unsafe_code)]

mod batch;
mod codec_choice;
mod container;
mod job;
mod native_tags;
mod new_file;
mod options;
mod plan;
mod progress;
mod reader;
mod source;
mod survey;
mod tags;
mod timestamps;
mod track_filter;
mod verify;
mod writer;

use std::path::PathBuf;

use anyhow::{Result, ensure};

pub use options::FileOptions;
use recode::chain::Chain;
use job::Job;
pub use source::check_input;

#[derive(Clone, Copy, PartialEq)]
pub enum Labels {
    OnRequest,
    /// Without `--labels`, they go beside the output.
    Always,
}

/// Without `--output-dir`, the paths are the input and the output.
pub fn run(chain: &Chain, paths: &[PathBuf], options: &FileOptions, labels: Labels) -> Result<()> {
    let finds_events = !chain.event_names().is_empty();
    ensure!(
        options.labels.is_none() || finds_events,
        "--labels needs laughremove or declick: {} finds nothing to list",
        chain.names()
    );
    if let Some(folder) = &options.output_dir {
        return batch::run(chain, paths, folder, options, labels);
    }
    let (input, output) = (paths[0].clone(), paths[1].clone());
    let labels = options.labels.clone().or_else(|| (labels == Labels::Always).then(|| output.with_extension("txt")));
    let job = Job { chain, options, input, output, labels };
    job.run().map(|outcome| outcome.report(&job, ""))
}
