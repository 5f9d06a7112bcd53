//! What became of the source's tracks, which their metadata has to follow.

use crate::mark::Mark;
use crate::revision::Loudness;

#[derive(Default)]
pub struct Changes {
    /// For each stream of the output.
    pub origins: Vec<Origin>,
    /// Of the first filtered track, if its tags no longer fit it.
    pub loudness: Option<Loudness>,
    /// In frames, if the first filtered track is AAC.
    pub aac_length: Option<u64>,
    /// What each track that is added beside its original is marked with.
    pub mark: Option<Mark>,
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
