//! What the user has asked for, beside the filters.

use recode::chain::Chain;
use recode::host::Host;
use recode::tracks::TrackChoice;

/// These apply to every file of a command.
#[derive(Clone, Default)]
pub struct Options {
    pub tracks: TrackChoice,
    /// This is true if each filtered track is added beside its original.
    pub keeps_original: bool,
    /// FFmpeg's name for a codec or an encoder.
    pub codec: Option<String>,
    pub bit_rate: Option<u32>,
    /// A preview's start and length count in seconds.
    pub start: Option<f64>,
    pub duration: Option<f64>,
    /// This is true if an output that we wrote may be replaced.
    pub redoes: bool,
    /// This is true if our sidecars and lists are removed when their episode is gone or has
    /// changed.
    pub prunes: bool,
    /// The files and folders that are passed over.
    pub exclusions: Vec<globset::Glob>,
    /// How many files are worked on at once. Without it, one for each core.
    pub jobs: Option<std::num::NonZeroUsize>,
}

/// What is done to each file, and for whom.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub chain: &'a Chain,
    pub options: &'a Options,
    pub host: &'a dyn Host,
}

impl Task<'_> {
    /// All that an output depends on, beside its input.
    pub(crate) fn settings(&self) -> String {
        let Options {
            tracks,
            keeps_original,
            codec,
            bit_rate,
            start,
            duration,
            ..
        } = self.options;
        let names: Vec<_> = tracks.0.iter().map(ToString::to_string).collect();
        let parts = [
            Some(self.chain.describe()),
            (!names.is_empty()).then(|| format!("--tracks {}", names.join(","))),
            keeps_original.then(|| "--keep-original".into()),
            codec.as_ref().map(|codec| format!("--codec {codec}")),
            bit_rate.map(|rate| format!("--bitrate {rate}")),
            start.map(|seconds| format!("--start {seconds}")),
            duration.map(|seconds| format!("--duration {seconds}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}
