//! The options of the commands that work on files and on live TV.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args, ValueHint};
use recode::tracks::{TrackChoice, TrackName};

/// No time may exceed a year, given here in seconds.
const LONGEST_TIME: f64 = 3.2e7;

#[derive(Args)]
pub struct CommonOptions {
    /// The audio tracks to filter, by number (the first audio track is 1) or language, such as
    /// 1,fra [default: all]
    #[arg(long, value_name = "TRACKS", value_delimiter = ',')]
    tracks: Vec<TrackName>,
    /// Prints only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct WalkOptions {
    /// How many files to work on at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Passes over the files and folders that match, such as Extras or '*-trailer.*'; may be
    /// repeated
    #[arg(long, value_name = "GLOB", value_parser = files::exclusion)]
    exclude: Vec<files::Glob>,
}

#[derive(Args)]
pub struct UndoOptions {
    /// Any number of files and folders
    #[arg(value_name = "PATH", required = true, value_hint = ValueHint::AnyPath)]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub walk: WalkOptions,
    /// Prints only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct ReadingOptions {
    #[command(flatten)]
    walk: WalkOptions,
    /// Starts this far in, such as 90 or 1:30; a film starts at the key frame before
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    start: Option<f64>,
    /// Stops after this long, for a preview
    #[arg(long, value_name = "TIME", value_parser = duration)]
    duration: Option<f64>,
    /// Replaces outputs that stagehand wrote; in a batch, those whose input or settings have
    /// changed, and any track that was added in place
    #[arg(long)]
    redo: bool,
    #[command(flatten)]
    pub common: CommonOptions,
}

#[derive(Args)]
pub struct FileOptions {
    /// The filters, the input, and a new file whose extension picks the format
    #[arg(value_name = "WORD", required = true, value_hint = ValueHint::AnyPath)]
    pub words: Vec<OsString>,
    /// Takes any number of files and folders, and writes each file there under its own name
    #[arg(long, value_name = "FOLDER", value_hint = ValueHint::DirPath)]
    pub output_dir: Option<PathBuf>,
    /// Takes any number of files and folders, and writes only the filtered audio, as a .mka beside
    /// each file
    #[arg(long, group = "beside", conflicts_with_all = ["output_dir", "keep_original", "labels", "start", "duration"])]
    pub sidecar: bool,
    /// Takes any number of Matroska and MP4 files and folders, and adds the filtered track to each
    /// file itself, as the default one. `stagehand undo` takes it out
    #[arg(long, group = "beside", conflicts_with_all = ["output_dir", "labels", "start", "duration"])]
    pub in_place: bool,
    /// Removes stagehand's own sidecars and .edl lists whose episode is gone or has changed
    #[arg(long, requires = "beside")]
    prune: bool,
    /// Adds each filtered track as the default one, beside the untouched track
    #[arg(long)]
    keep_original: bool,
    /// An FFmpeg audio codec or encoder, such as flac or libopus [default: the input's]
    #[arg(long, value_name = "NAME")]
    codec: Option<String>,
    /// Such as 192k [default: the input's]
    #[arg(long, value_name = "RATE", value_parser = bit_rate)]
    bitrate: Option<u32>,
    /// Lists the laughs and clicks for Audacity's Import > Labels; with --output-dir, this is a
    /// folder
    #[arg(long, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    pub labels: Option<PathBuf>,
    #[command(flatten)]
    pub reading: ReadingOptions,
}

#[derive(Args)]
pub struct ScanOptions {
    /// The filters, and any number of files and folders
    #[arg(value_name = "WORD", required = true, value_hint = ValueHint::AnyPath)]
    pub words: Vec<OsString>,
    /// Prints JSON, with the time of each laugh, click and pause
    #[arg(long)]
    pub json: bool,
    /// Writes NAME.edl beside each file, with which Kodi skips the pauses that laughs leave
    #[arg(long, conflicts_with_all = ["start", "duration"])]
    pub edl: bool,
    /// Removes stagehand's own .edl lists and sidecars whose episode is gone or has changed
    #[arg(long, requires = "edl")]
    pub prune: bool,
    #[command(flatten)]
    pub reading: ReadingOptions,
}

#[derive(Args)]
pub struct TvOptions {
    /// The filters; the input: -, a file, or a udp, rtp, srt, http or https URL, HLS included; and
    /// the output: -, a new file, a new .m3u8 playlist, or a udp or srt URL
    #[arg(value_name = "WORD", required = true, value_hint = ValueHint::AnyPath)]
    pub words: Vec<OsString>,
    /// The programmes of a multiplex to filter, by their numbers [default: all]
    #[arg(long, value_name = "NUMBERS", value_delimiter = ',')]
    program: Vec<u16>,
    /// Adds each filtered track after the untouched ones, for the remote's audio button to switch
    /// to
    #[arg(long)]
    keep_original: bool,
    /// Prints a line of statistics this often, and at the end. SIGUSR1 prints one at any time
    #[arg(long, value_name = "SECONDS", value_parser = |text: &str| number_in(text, 0.1..=1e9))]
    stats: Option<f64>,
    /// The User-Agent header, for an http, https or HLS input
    #[arg(long, value_name = "TEXT")]
    user_agent: Option<String>,
    /// The Referer header
    #[arg(long, value_name = "URL")]
    referer: Option<String>,
    /// Another header, as 'NAME: VALUE'; may be repeated. One that could be a secret goes only to
    /// the input's own server
    #[arg(long, value_name = "TEXT")]
    headers: Vec<String>,
    /// A proxy for each request
    #[arg(long, value_name = "URL")]
    http_proxy: Option<String>,
    /// Verifies each https server's certificate. With --strict-tls=false, anyone on the way can
    /// read your password
    #[arg(long, value_name = "BOOL", action = ArgAction::Set, num_args = 0..=1, require_equals = true)]
    #[arg(default_value_t = true, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    strict_tls: bool,
    #[command(flatten)]
    pub common: CommonOptions,
}

impl WalkOptions {
    /// Returns the options that every command on a library has.
    pub fn for_files(&self) -> files::Options {
        files::Options {
            jobs: self.jobs,
            exclusions: self.exclude.clone(),
            ..files::Options::default()
        }
    }
}

impl ReadingOptions {
    /// What a scan and a copy have in common.
    pub fn for_files(&self) -> files::Options {
        files::Options {
            tracks: TrackChoice(self.common.tracks.clone()),
            start: self.start,
            duration: self.duration,
            redoes: self.redo,
            ..self.walk.for_files()
        }
    }
}

impl FileOptions {
    pub fn for_files(&self) -> files::Options {
        files::Options {
            // A track that is added in place always stands beside its original.
            keeps_original: self.keep_original && !self.in_place,
            prunes: self.prune,
            codec: self.codec.clone(),
            bit_rate: self.bitrate,
            ..self.reading.for_files()
        }
    }
}

impl TvOptions {
    pub fn for_relay(&self) -> relay::Options {
        let selection = relay::Selection {
            programs: self.program.clone(),
            tracks: TrackChoice(self.common.tracks.clone()),
            keeps_original: self.keep_original,
        };
        let named = [("User-Agent", &self.user_agent), ("Referer", &self.referer)]
            .into_iter()
            .filter_map(|(name, value)| Some(format!("{name}: {}", value.as_ref()?)));
        let http = relay::HttpOptions {
            headers: self.headers.iter().cloned().chain(named).collect(),
            proxy: self.http_proxy.clone(),
            accepts_any_certificate: !self.strict_tls,
        };
        relay::Options {
            selection,
            http,
            statistics_interval: self.stats.map(Duration::from_secs_f64),
        }
    }
}

/// Parses an option's value. The error follows the option's name in clap's message.
pub fn number_in(text: &str, range: RangeInclusive<f64>) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("must be from {} to {}", range.start(), range.end()))
}

fn bit_rate(text: &str) -> Result<u32, String> {
    let (digits, unit) = text
        .strip_suffix(['k', 'K'])
        .map_or((text, 1.0), |digits| (digits, 1_000.0));
    let rate = digits
        .parse::<f64>()
        .ok()
        .map(|number| number * unit)
        .filter(|rate| (1e3..=1e8).contains(rate));
    rate.map(|rate| rate as u32)
        .ok_or_else(|| "must be a number of bits a second, such as 192k".into())
}

fn seconds(text: &str) -> Result<f64, String> {
    let add =
        |total: f64, part: &str| Some(60.0 * total + number_in(part, 0.0..=LONGEST_TIME).ok()?);
    let total = text
        .splitn(3, ':')
        .try_fold(0.0, add)
        .filter(|&total| total <= LONGEST_TIME);
    total.ok_or_else(|| "must be a time such as 90, 1:30 or 1:02:30.5".into())
}

fn duration(text: &str) -> Result<f64, String> {
    Some(seconds(text)?)
        .filter(|&seconds| seconds > 0.0)
        .ok_or_else(|| "must be more than 0".into())
}
