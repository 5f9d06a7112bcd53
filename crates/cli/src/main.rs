//! The `stagehand` command: files and live TV channels through the core's filters.
//!
//! `chain` turns words into filters and runs them. `files` copies a file with its audio filtered, and checks the
//! copy. `tv` replaces the audio in a transport stream, and leaves every other packet alone. Both stand on `av`.

mod ac3;
mod arguments;
mod av;
mod chain;
mod encoders;
mod files;
mod list;
mod play;
mod report;
mod running_chain;
mod signals;
mod tracks;
mod tv;

use std::process::ExitCode;

use anyhow::Result;
use arguments::{Command, FileOptions};
use chain::Chain;
use files::Labels;

fn main() -> ExitCode {
    match arguments::parse().and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) if signals::interrupted() => {
            report::say("interrupted");
            ExitCode::from(130)
        }
        Err(error) => {
            report::say(format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<()> {
    signals::watch()?;
    av::init();
    let gain = |decibels: f64| 10_f64.powf(decibels / 20.0);
    match command {
        Command::Process(files) => process("", files, Labels::OnRequest),
        Command::Karaoke { guide, files } => {
            process(&format!("vocalcancel level={}", 1.0 - gain(guide)), files, Labels::OnRequest)
        }
        Command::BoostDialogue { boost, files } => {
            // Lowering the rest, rather than lifting the speech, cannot clip.
            process(
                &format!("centercut method=dialogue mode=mix sides-gain={}", gain(-boost)),
                files,
                Labels::OnRequest,
            )
        }
        Command::StereoToThree(files) => process("centercut mode=split", files, Labels::OnRequest),
        Command::RestoreRecord(files) => process("declick", files, Labels::Always),
        Command::Play(options) => play::run(options),
        Command::Tv(options) => tv::run(options),
        Command::List { element } => list::print(element.as_deref()),
        Command::Completions { shell } => arguments::print_completions(shell),
        Command::Manual => arguments::print_manual(),
    }
}

/// `preset` is the start of the chain, which the user's words go on from.
fn process(preset: &str, options: FileOptions, labels: Labels) -> Result<()> {
    let (words, paths) = options.split_words(preset)?;
    files::run(&Chain::parse(&words)?, &paths, &options, labels)
}
