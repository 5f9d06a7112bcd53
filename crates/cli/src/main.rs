//! The `stagehand` command: its arguments and its messages, and nothing else.
//!
//! A `Command` is parsed from the words, and handed to the `files` or the `relay` crate with a
//! `Chain` of filters. They talk back through the `Terminal`.

mod arguments;
mod list;
mod options;
#[cfg(feature = "play")]
mod play;
mod process;
mod scan;
mod secrets;
mod signals;
mod terminal;
mod tv;

use std::process::ExitCode;

use anyhow::Result;

use arguments::Command;
use terminal::say;

/// A shell reports SIGINT with this status.
const INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    match arguments::parse().and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) if signals::interrupted() => {
            say("interrupted");
            ExitCode::from(INTERRUPTED)
        }
        Err(error) => {
            say(format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<()> {
    signals::watch()?;
    av::init();
    #[cfg(feature = "model")]
    separator::register();
    match command {
        Command::Process(files) => process::with_preset("", &files),
        Command::Undo(options) => process::undo(&options),
        Command::Scan(options) => scan::run(&options),
        Command::Karaoke {
            guide,
            key,
            model,
            files,
        } => process::karaoke(guide, key as f32, model.as_deref(), files),
        Command::BoostDialogue { boost, files } => process::boost_dialogue(boost, &files),
        Command::NightMode {
            target,
            stereo,
            files,
        } => process::night_mode(target, stereo, &files),
        Command::StereoToThree(files) => process::upmix(&files),
        Command::RestoreRecord {
            dehiss,
            mono,
            files,
        } => process::restore_record(dehiss, mono, &files),
        #[cfg(feature = "play")]
        Command::Play(options) => play::run(options),
        Command::Tv(options) => tv::run(&options),
        Command::List { element } => list::print(element.as_deref()),
        Command::Completions { shell } => arguments::print_completions(shell),
        Command::Manual { command: None } => arguments::print_manual(),
        Command::Manual {
            command: Some(name),
        } => arguments::print_command_manual(&name),
    }
}
