//! The `stagehand` command: files and live TV channels through the core's filters.
//!
//! `chain` turns words into filters and runs them. `files` copies a file with its audio filtered, and checks the
//! copy. `tv` replaces the audio in a transport stream, and leaves every other packet alone. Both stand on `av`.

#![forbid(unsafe_code)]

mod arguments;
mod list;
mod play;

use std::f64::consts::SQRT_2;
use std::process::ExitCode;

use anyhow::Result;
use arguments::{Command, SplitWords};
use files::{FileOptions, Labels};
use recode::chain::Chain;
use recode::{report, signals};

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
        Command::StereoToThree(files) => upmix(files),
        Command::RestoreRecord(files) => process("declick", files, Labels::Always),
        Command::Play(options) => play::run(options),
        Command::Tv(options) => {
            let (words, ends) = arguments::split_off_last(&options.words, 2, true)?;
            relay::run(Chain::parse(words)?, ends, &options)
        }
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

/// ITU-R BS.775 folds the centre down 3 dB lower, so a new one is that much louder. One that is there already is not.
fn upmix(options: FileOptions) -> Result<()> {
    let (words, paths) = options.split_words(&format!("centercut mode=split center-gain={SQRT_2}"))?;
    let (plain_words, _) = options.split_words("centercut mode=split")?;
    let mut chain = Chain::parse(&words)?;
    chain.0[0].settings_with_center = Some(Chain::parse(&plain_words)?.0[0].settings);
    files::run(&chain, &paths, &options, Labels::OnRequest)
}
