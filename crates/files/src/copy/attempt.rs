//! What a header has to say may be known only at the end. The file is then done again, with what
//! has been learnt.

use std::collections::{HashMap, HashSet};

use av::Probing;

use super::survey::TrackFormat;
use crate::revision::Loudness;

/// Why an attempt has ended early.
pub enum Stop {
    Restart(Vec<RestartReason>),
    /// The writer has the reason.
    WriterGone,
    Failed(anyhow::Error),
}

pub type Attempt<T> = Result<T, Stop>;

impl From<anyhow::Error> for Stop {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(error)
    }
}

impl From<av::Error> for Stop {
    fn from(error: av::Error) -> Self {
        Self::Failed(error.into())
    }
}

impl From<RestartReason> for Stop {
    fn from(reason: RestartReason) -> Self {
        Self::Restart(vec![reason])
    }
}

/// `stream` is the input's.
pub enum RestartReason {
    /// A track begins in the middle.
    LateTrack,
    /// A track goes on with more channels, or at a higher rate.
    WiderAudio { stream: usize, format: TrackFormat },
    /// A track has two programmes, which need a track each.
    DualMono { stream: usize },
    /// The filters have made a track's ReplayGain wrong, in a format whose tags cannot be changed later.
    Loudness { stream: usize, loudness: Loudness },
    /// An encoder has to be asked for this many times the bit rate.
    RateCorrection { stream: usize, factor: f64 },
}

/// What earlier attempts have learnt.
#[derive(Default)]
pub struct Hints {
    has_late_tracks: bool,
    pub widest_audio: HashMap<usize, TrackFormat>,
    pub dual_mono: HashSet<usize>,
    pub loudness: HashMap<usize, Loudness>,
    pub rate_corrections: HashMap<usize, f64>,
}

impl Hints {
    /// How far the next attempt reads before it trusts the list of tracks.
    pub fn probing(&self) -> Probing {
        if self.has_late_tracks {
            Probing::Whole
        } else {
            Probing::Start
        }
    }
}

/// Makes attempts until one gets to its end.
pub fn until_done<T>(mut attempt: impl FnMut(&Hints) -> Attempt<T>) -> anyhow::Result<T> {
    let mut hints = Hints::default();
    loop {
        let reasons = match attempt(&hints) {
            Ok(done) => return Ok(done),
            Err(Stop::Restart(reasons)) => reasons,
            Err(Stop::WriterGone) => anyhow::bail!("the writer stopped"),
            Err(Stop::Failed(error)) => return Err(error),
        };
        for reason in reasons {
            match reason {
                RestartReason::LateTrack => hints.has_late_tracks = true,
                RestartReason::WiderAudio { stream, format } => {
                    hints.widest_audio.extend([(stream, format)])
                }
                RestartReason::DualMono { stream } => hints.dual_mono.extend([stream]),
                RestartReason::Loudness { stream, loudness } => {
                    hints.loudness.extend([(stream, loudness)])
                }
                RestartReason::RateCorrection { stream, factor } => {
                    hints.rate_corrections.extend([(stream, factor)])
                }
            }
        }
    }
}
