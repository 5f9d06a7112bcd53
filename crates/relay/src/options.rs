use std::ffi::OsString;
use std::ops::RangeInclusive;

use clap::{Args, ValueHint};
use recode::tracks::TrackChoice;

#[derive(Args)]
pub struct TvOptions {
    /// The filters; the input: -, a file, or a udp, rtp, srt, http or https URL, HLS included; and the output:
    /// -, a new file, a new .m3u8 playlist, or a udp or srt URL
    #[arg(value_name = "WORD", required = true, value_hint = ValueHint::AnyPath)]
    pub words: Vec<OsString>,
    /// The programmes of a multiplex to filter, by their numbers [default: all]
    #[arg(long, value_name = "NUMBERS", value_delimiter = ',')]
    pub program: Vec<u16>,
    #[command(flatten)]
    pub tracks: TrackChoice,
    /// Prints a line of statistics this often, and at the end. SIGUSR1 prints one at any time
    #[arg(long, value_name = "SECONDS", value_parser = |text: &str| number_in(text, 0.1..=1e9))]
    pub stats: Option<f64>,
    #[command(flatten)]
    pub http: HttpOptions,
}

#[derive(Args)]
pub struct HttpOptions {
    /// For an http, https or HLS input
    #[arg(long, value_name = "TEXT")]
    pub user_agent: Option<String>,
    /// More lines for each request, such as 'Referer: https://tv.example/'
    #[arg(long, value_name = "TEXT")]
    pub headers: Option<String>,
    /// A proxy for each request
    #[arg(long, value_name = "URL")]
    pub http_proxy: Option<String>,
}

fn number_in(text: &str, range: RangeInclusive<f64>) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("must be from {} to {}", range.start(), range.end()))
}

