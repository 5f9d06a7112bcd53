//! The errors that only pass a file over in a batch, and fail nothing.

use std::fmt;
use std::path::PathBuf;

/// Why a file needs no work from this run.
#[derive(Debug)]
pub enum Skip {
    NoAudio(PathBuf),
    /// It has a track with this title.
    AlreadyFiltered(PathBuf, String),
    /// The output's name is taken, which in a batch means that another run has just written it.
    Exists(PathBuf),
    Busy,
}

impl fmt::Display for Skip {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoAudio(path) => write!(formatter, "{} has no audio", path.display()),
            Self::AlreadyFiltered(path, title) => write!(
                formatter,
                "{} already has a '{title}' track",
                path.display()
            ),
            Self::Exists(path) => write!(formatter, "{} already exists", path.display()),
            Self::Busy => formatter.write_str("another run is working on it"),
        }
    }
}

impl std::error::Error for Skip {}
