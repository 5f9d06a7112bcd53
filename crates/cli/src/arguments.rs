//! The command line, with the manual page and the completions that follow from it.

use std::ffi::OsString;
use std::io::Write;

use anyhow::{Result, bail};
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use crate::options::{FileOptions, ScanOptions, TvOptions, UndoOptions, number_in};
use crate::secrets::masked;
use crate::terminal::program_name;

const CHAIN_HELP: &str = "A chain is ELEMENT [PROPERTY=VALUE...], with ! before each further element. \
                          `stagehand list` shows them all.";

/// Takes the laugh track out of a show, makes karaoke, lifts dialogue and repairs records, in files
/// and live TV.
#[derive(Parser)]
#[command(name = "stagehand", version, infer_long_args = true, after_help = CHAIN_HELP)]
pub enum Command {
    /// Writes a copy of a file with its audio filtered, and everything else as it was
    #[command(after_help = CHAIN_HELP)]
    #[command(
        override_usage = "stagehand process [OPTIONS] CHAIN INPUT OUTPUT\n       \
                                stagehand process [OPTIONS] --output-dir FOLDER CHAIN INPUT...\n       \
                                stagehand process [OPTIONS] --sidecar CHAIN INPUT...\n       \
                                stagehand process [OPTIONS] --in-place CHAIN INPUT..."
    )]
    Process(FileOptions),
    /// Takes out the tracks that --in-place or --keep-original has added, and restores the flags
    Undo(UndoOptions),
    /// Reports the laughs, clicks or noise in files and folders, and encodes nothing
    #[command(after_help = CHAIN_HELP, override_usage = "stagehand scan [OPTIONS] CHAIN INPUT...")]
    Scan(ScanOptions),
    /// Plays a file through the filters
    #[cfg(feature = "play")]
    #[command(after_help = CHAIN_HELP, override_usage = "stagehand play [OPTIONS] CHAIN FILE")]
    Play(crate::play::PlayOptions),
    /// Makes a karaoke track, with a quiet guide vocal
    #[command(override_usage = "stagehand karaoke [OPTIONS] [PROPERTY=VALUE...] INPUT OUTPUT")]
    Karaoke {
        /// How loud the singer stays, or off
        #[arg(long, value_name = "DB", default_value_t = -15.0, allow_negative_numbers = true, value_parser = guide_level)]
        guide: f64,
        /// Moves the song up or down by as many as 12, and keeps its length
        #[arg(
            long,
            value_name = "SEMITONES",
            default_value_t = 0.0,
            allow_negative_numbers = true
        )]
        #[arg(value_parser = |text: &str| number_in(text, -12.0..=12.0))]
        key: f64,
        /// Finds the singer with a large MDX-Net model, such as UVR's, which is better and much slower
        #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
        model: Option<String>,
        #[command(flatten)]
        files: FileOptions,
    },
    /// Lifts a film's dialogue over its music and effects
    #[command(
        override_usage = "stagehand boost-dialogue [OPTIONS] [PROPERTY=VALUE...] INPUT OUTPUT"
    )]
    BoostDialogue {
        /// How far all but the speech is lowered
        #[arg(
            long,
            value_name = "DB",
            default_value_t = 8.0,
            allow_negative_numbers = true
        )]
        #[arg(value_parser = |text: &str| number_in(text, 0.0..=60.0))]
        boost: f64,
        #[command(flatten)]
        files: FileOptions,
    },
    /// Keeps a film's speech at one loudness, and its music and action under it
    #[command(override_usage = "stagehand night-mode [OPTIONS] [PROPERTY=VALUE...] INPUT OUTPUT")]
    NightMode {
        /// The loudness of the speech
        #[arg(long, value_name = "LUFS", default_value_t = -23.0, allow_negative_numbers = true)]
        #[arg(value_parser = |text: &str| number_in(text, -40.0..=-10.0))]
        target: f64,
        /// Also mixes surround sound down, for a TV's speakers or headphones
        #[arg(long)]
        stereo: bool,
        #[command(flatten)]
        files: FileOptions,
    },
    /// Turns stereo into left, right and centre channels
    #[command(name = "stereo-to-3.0")]
    #[command(
        override_usage = "stagehand stereo-to-3.0 [OPTIONS] [PROPERTY=VALUE...] INPUT OUTPUT"
    )]
    StereoToThree(FileOptions),
    /// Repairs a record's clicks, and lists them as labels beside the output
    #[command(
        override_usage = "stagehand restore-record [OPTIONS] [PROPERTY=VALUE...] INPUT OUTPUT"
    )]
    RestoreRecord {
        /// Also lowers hiss, by as many decibels as are given, and takes out hum and rumble
        #[arg(long, value_name = "DB", num_args = 0..=1, require_equals = true)]
        #[arg(value_parser = |text: &str| number_in(text, 0.0..=64.0))]
        dehiss: Option<Option<f64>>,
        /// Folds a mono record to one channel, weighting the quieter groove wall in each band
        #[arg(long)]
        mono: bool,
        #[command(flatten)]
        files: FileOptions,
    },
    /// Filters the audio of a live MPEG-TS stream, and passes every other packet as it is
    #[command(after_help = CHAIN_HELP, override_usage = "stagehand tv [OPTIONS] CHAIN INPUT OUTPUT")]
    Tv(TvOptions),
    /// Shows the elements and their properties
    List {
        #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
        element: Option<String>,
    },
    /// Prints completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Prints the manual page of the program, or of one command, in roff
    #[command(hide = true)]
    Manual { command: Option<String> },
}

/// The last words are files, whatever they look like.
pub fn split_off_last(
    words: &[OsString],
    files: usize,
    needs_element: bool,
) -> Result<(&[OsString], &[OsString])> {
    if words.len() < files + usize::from(needs_element) {
        let files = if files == 1 {
            "a file"
        } else {
            "an input and an output"
        };
        bail!(
            "{}{files} are required (see --help)",
            if needs_element { "an element and " } else { "" }
        );
    }
    Ok(words.split_at(words.len() - files))
}

fn guide_level(text: &str) -> Result<f64, String> {
    if text == "off" {
        return Ok(f64::NEG_INFINITY);
    }
    number_in(text, -120.0..=0.0).map_err(|reason| format!("{reason}, or off"))
}

/// Threadfin and xTeVe put these options of FFmpeg's before whatever they run.
fn respelt(word: OsString) -> OsString {
    match word.to_str() {
        Some(name @ ("-user_agent" | "-headers" | "-http_proxy" | "-referer")) => {
            format!("-{}", name.replace('_', "-")).into()
        }
        _ => word,
    }
}

/// Started as `stagehand-tv` or `tv`, the program is `stagehand tv`.
pub fn parse() -> Result<Command> {
    let name = program_name();
    let name = name.strip_prefix("stagehand-").unwrap_or(&name);
    let implied = Command::command()
        .find_subcommand(name)
        .map(|_| OsString::from(name));
    let own_words = wild::args_os().skip(1).map(respelt);
    let words = [OsString::from("stagehand")]
        .into_iter()
        .chain(implied)
        .chain(own_words);
    Command::try_parse_from(words).or_else(|error| {
        if !error.use_stderr()
            || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
        {
            let _ = error.print();
            std::process::exit(error.use_stderr().into());
        }
        let text = masked(&error.to_string());
        let reason = text
            .split("\nUsage:")
            .next()
            .unwrap_or_default()
            .split("\nFor more")
            .next()
            .unwrap_or_default();
        bail!(
            "{} (see --help)",
            reason
                .trim_start_matches("error: ")
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
        )
    })
}

/// Writes the script to stdout.
pub fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "stagehand", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Writes the page for `stagehand-NAME` to stdout.
pub fn print_command_manual(name: &str) -> Result<()> {
    let mut program = Command::command().disable_help_subcommand(true);
    program.build();
    let Some(command) = program.find_subcommand(name) else {
        bail!("there is no command '{name}' (see --help)");
    };
    let source = concat!("stagehand ", env!("CARGO_PKG_VERSION"));
    let mut page = Vec::new();
    clap_mangen::Man::new(command.clone())
        .source(source)
        .render(&mut page)?;
    writeln!(page, ".SH SEE ALSO\n.BR stagehand (1)")?;
    Ok(std::io::stdout().write_all(&page)?)
}

/// Writes the program's page to stdout, with a section for each command and one for the elements.
pub fn print_manual() -> Result<()> {
    let mut page = Vec::new();
    let manual = clap_mangen::Man::new(Command::command());
    manual.render_title(&mut page)?;
    manual.render_name_section(&mut page)?;
    manual.render_synopsis_section(&mut page)?;
    let mut verbatim = |title: &str, text: &str| {
        let lines: String = text
            .lines()
            .map(|line| format!("\\&{}\n", line.replace('\\', "\\e").replace('-', "\\-")))
            .collect();
        write!(page, ".SH {}\n.nf\n{lines}.fi\n", title.to_uppercase())
    };
    for command in Command::command()
        .get_subcommands()
        .filter(|command| !command.is_hide_set())
    {
        verbatim(
            command.get_name(),
            &command
                .clone()
                .term_width(72)
                .after_help(None)
                .render_long_help()
                .to_string(),
        )?;
    }
    verbatim(
        "elements",
        &format!(
            "{}\n\n{}",
            crate::list::wrapped(CHAIN_HELP, 0),
            crate::list::describe_all()
        ),
    )?;
    Ok(std::io::stdout().write_all(&page)?)
}
