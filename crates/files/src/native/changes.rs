//! What became of the source's tracks, which their metadata has to follow.

use crate::mark::Mark;
use crate::revision::{AudioChange, Loudness};

#[derive(Default)]
pub struct Changes {
    /// There is one for each stream of the output.
    pub origins: Vec<Origin>,
    /// This is the first filtered track's, if its tags no longer fit it.
    pub loudness: Option<Loudness>,
    /// The filtered tracks are this much higher.
    pub semitones: f32,
    /// If the first filtered track is AAC, it has this many frames.
    pub aac_length: Option<u64>,
    /// What each track that is added beside its original is marked with.
    pub mark: Option<Mark>,
}

impl Changes {
    /// Returns what has become of a filtered track that has this new loudness.
    pub fn of_track(&self, loudness: Option<Loudness>) -> AudioChange {
        AudioChange {
            loudness,
            semitones: self.semitones,
        }
    }

    /// The file's own tags are about its first filtered track.
    pub fn of_file(&self) -> AudioChange {
        self.of_track(self.loudness)
    }
}

#[derive(Clone, Copy)]
pub struct Origin {
    /// The source's stream.
    pub index: usize,
    pub treatment: Treatment,
    pub loudness: Option<Loudness>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Treatment {
    Copied,
    /// Copied under the name of another codec, since FFmpeg does not know its own.
    Disguised,
    /// Subtitles in another codec.
    Converted,
    /// Filtered, in the place of its original.
    Replaced,
    /// Filtered, beside its original.
    Added,
    /// It is no track.
    Attached,
}
