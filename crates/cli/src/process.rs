//! The commands that write files: which words are the chain, and which are paths.

use std::f64::consts::SQRT_2;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use files::{Target, Task};
use recode::chain::{self, Chain, Link};
use stagehand_core::{Settings, filters};

use crate::arguments::split_off_last;
use crate::options::{FileOptions, UndoOptions};
use crate::signals;
use crate::terminal::Terminal;

#[derive(Clone, Copy, PartialEq)]
enum Labels {
    OnRequest,
    /// Without `--labels`, they go beside the output.
    Always,
}

/// `preset` is the start of the chain, which the user's words go on from.
pub fn chain_and_paths(
    preset: &str,
    words: &[OsString],
    takes_many: bool,
) -> Result<(Chain, Vec<PathBuf>)> {
    let (own, paths) = if takes_many {
        let is_chain =
            |word: &&OsString| chain::looks_like_chain(word) && !Path::new(word).exists();
        let first = usize::from(preset.is_empty());
        words.split_at(first + words[first..].iter().take_while(is_chain).count())
    } else {
        split_off_last(words, 2, preset.is_empty())?
    };
    ensure!(!paths.is_empty(), "an input is required (see --help)");
    let words: Vec<_> = preset
        .split_whitespace()
        .map(OsString::from)
        .chain(own.iter().cloned())
        .collect();
    let mut chain = Chain::parse(&words)?;
    chain.stop = signals::interrupt_flag();
    Ok((chain, paths.iter().map(PathBuf::from).collect()))
}

fn parse(preset: &str, options: &FileOptions) -> Result<(Chain, Vec<PathBuf>)> {
    chain_and_paths(
        preset,
        &options.words,
        options.output_dir.is_some() || options.sidecar || options.in_place,
    )
}

/// Runs a command whose chain starts with `preset`. The user's words may add to it.
pub fn with_preset(preset: &str, options: &FileOptions) -> Result<()> {
    let (chain, paths) = parse(preset, options)?;
    run(&chain, &paths, options, Labels::OnRequest)
}

fn gain(decibels: f64) -> f64 {
    10_f64.powf(decibels / 20.0)
}

/// `guide` is the singer's remaining level, in dB.
pub fn karaoke(
    guide: f64,
    semitones: f32,
    model: Option<&str>,
    mut options: FileOptions,
) -> Result<()> {
    if let Some(model) = model {
        options.words.splice(
            ..0,
            [
                "method=model".into(),
                format!("model-location={model}").into(),
            ],
        );
    }
    let (mut chain, paths) = parse(
        &format!("vocalcancel level={}", 1.0 - gain(guide)),
        &options,
    )?;
    chain.semitones = semitones;
    run(&chain, &paths, &options, Labels::OnRequest)
}

/// Lowering the rest, rather than lifting the speech, cannot clip.
pub fn boost_dialogue(boost: f64, options: &FileOptions) -> Result<()> {
    with_preset(
        &format!(
            "centercut method=dialogue mode=mix sides-gain={}",
            gain(-boost)
        ),
        options,
    )
}

/// The downmix comes first, so that the loudness and the peaks are right in what is heard.
pub fn night_mode(target: f64, stereo: bool, options: &FileOptions) -> Result<()> {
    let (mut chain, paths) = parse(&format!("dialoguelevel target={target}"), options)?;
    if stereo {
        chain.links.insert(0, Link::new(&filters::STEREO_DOWNMIX));
    }
    run(&chain, &paths, options, Labels::OnRequest)
}

/// ITU-R BS.775 folds the centre down 3 dB lower, so a new one is that much louder. One that is
/// there already is not.
pub fn upmix(options: &FileOptions) -> Result<()> {
    let (mut chain, paths) = parse(
        &format!("centercut mode=split center-gain={SQRT_2}"),
        options,
    )?;
    let (plain, _) = parse("centercut mode=split", options)?;
    chain.links[0].settings_with_center = Some(plain.links[0].settings);
    run(&chain, &paths, options, Labels::OnRequest)
}

/// Clicks are easiest to find in one groove wall, and noise is best measured after the fold.
pub fn restore_record(
    dehiss: Option<Option<f64>>,
    mono: bool,
    options: &FileOptions,
) -> Result<()> {
    let (mut chain, paths) = parse("declick", options)?;
    let fold = mono.then(|| Link::new(&filters::MONO_FOLD));
    let dehiss = dehiss.map(|reduction| {
        let defaults = Settings::defaults(&filters::DEHISS);
        Link::from(reduction.map_or(defaults, |decibels| defaults.with("reduction", decibels)))
    });
    chain.links.splice(1..1, fold.into_iter().chain(dehiss));
    run(&chain, &paths, options, Labels::Always)
}

/// Takes the added tracks out again.
pub fn undo(options: &UndoOptions) -> Result<()> {
    let host = Terminal {
        is_quiet: options.quiet,
        ..Terminal::default()
    };
    files::undo(&options.paths, &options.walk.for_files(), &host)
}

fn run(chain: &Chain, paths: &[PathBuf], options: &FileOptions, labels: Labels) -> Result<()> {
    let finds_events = !chain.event_names().is_empty();
    let names = chain.names();
    ensure!(
        options.labels.is_none() || finds_events,
        "--labels needs laughremove or declick: {names} finds nothing to list"
    );
    let host = Terminal {
        is_quiet: options.reading.common.quiet,
        ..Terminal::default()
    };
    let task = Task {
        chain,
        options: &options.for_files(),
        host: &host,
    };
    let is_always = labels == Labels::Always;
    if options.in_place {
        return files::process_all(task, paths, Target::InPlace);
    }
    if options.sidecar {
        return files::process_all(task, paths, Target::Sidecars);
    }
    if let Some(copies) = &options.output_dir {
        let labels = options.labels.as_deref().or(is_always.then_some(copies));
        return files::process_all(task, paths, Target::Folder { copies, labels });
    }
    let labels = options
        .labels
        .clone()
        .or_else(|| is_always.then(|| paths[1].with_extension("txt")));
    files::process(task, &paths[0], &paths[1], labels.as_deref())
}
