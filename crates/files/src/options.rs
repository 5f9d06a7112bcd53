use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};
use recode::tracks::TrackChoice;

#[derive(Args)]
pub struct FileOptions {
    /// The filters, the input, and a new file whose extension picks the format
    #[arg(value_name = "WORD", required = true, value_hint = ValueHint::AnyPath)]
    pub words: Vec<OsString>,
    /// Takes any number of files and folders, and writes each file there under its own name
    #[arg(long, value_name = "FOLDER", value_hint = ValueHint::DirPath)]
    pub output_dir: Option<PathBuf>,
    /// How many files to work on at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<std::num::NonZeroUsize>,
    #[command(flatten)]
    pub tracks: TrackChoice,
    /// Adds each filtered track as the default one, beside the untouched track
    #[arg(long)]
    pub keep_original: bool,
    /// An FFmpeg audio codec or encoder, such as flac or libopus [default: the input's]
    #[arg(long, value_name = "NAME")]
    pub codec: Option<String>,
    /// Such as 192k [default: the input's]
    #[arg(long, value_name = "RATE", value_parser = bit_rate)]
    pub bitrate: Option<u32>,
    /// Lists the laughs and clicks for Audacity's Import > Labels; with --output-dir, this is a folder
    #[arg(long, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    pub labels: Option<PathBuf>,
}

fn bit_rate(text: &str) -> Result<u32, String> {
    let (digits, unit) = text.strip_suffix(['k', 'K']).map_or((text, 1.0), |digits| (digits, 1_000.0));
    let rate = digits.parse::<f64>().ok().map(|number| number * unit).filter(|rate| (1e3..=1e8).contains(rate));
    rate.map(|rate| rate as u32).ok_or_else(|| "must be a number of bits a second, such as 192k".into())
}

