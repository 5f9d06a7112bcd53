//! The tags that filtering and encoding make untrue, whatever the format that holds them.

use av::Tags;

use crate::karaoke::musical_key;

/// Prefixes of the tags that describe how a track was encoded.
const ABOUT_ENCODING: [&str; 7] = [
    "encoder",
    "bps",
    "duration",
    "number_of_",
    "_statistics_",
    "itunsmpb",
    "waveformatextensible",
];
const ABOUT_BRAND: [&str; 3] = ["major_brand", "minor_version", "compatible_brands"];
/// The tags that describe the file's structure begin like these.
const ABOUT_MUXING: [&str; 7] = [
    "stagehand_track",
    "handler_name",
    "vendor_id",
    "creation_time",
    "isvbr",
    "wmfsdk",
    "deviceconformancetemplate",
];
const ABOUT_LOUDNESS: [&str; 4] = ["replaygain_", "r128_", "itunnorm", "mp3gain_"];
/// These whole names give a song's key.
const ABOUT_KEY: [&str; 6] = [
    "tkey",
    "tke",
    "initialkey",
    "initial_key",
    "initial key",
    "key",
];
/// ReplayGain 2 and Opus bring a track to these loudnesses, in LUFS.
const REPLAY_GAIN_TARGET: f64 = -18.0;
const R128_TARGET: f64 = -23.0;

/// A filtered track gets one if its tags no longer fit it.
#[derive(Clone, Copy, Debug)]
pub struct Loudness {
    /// This is `None` for silence.
    pub lufs: Option<f64>,
    pub peak: f64,
}

/// What the filters have done that a tag may tell of.
#[derive(Clone, Copy, Default)]
pub struct AudioChange {
    /// There is a new loudness if the old tags no longer fit.
    pub loudness: Option<Loudness>,
    pub semitones: f32,
}

impl AudioChange {
    /// Returns true if only the tags about the encoding are untrue.
    pub fn is_none(self) -> bool {
        self.loudness.is_none() && self.semitones == 0.0
    }
}

/// Only the loudness has changed.
impl From<Option<Loudness>> for AudioChange {
    fn from(loudness: Option<Loudness>) -> Self {
        Self {
            loudness,
            semitones: 0.0,
        }
    }
}

#[derive(Debug, PartialEq)]
pub enum Revision {
    Keep,
    Drop,
    Set(String),
}

fn is_among(key: &str, prefixes: &[&str]) -> bool {
    let key = key.to_lowercase();
    prefixes.iter().any(|prefix| key.starts_with(prefix)) && key != "encoder_by"
}

/// Returns true if the tag describes the old encoding, such as its encoder.
pub fn is_about_encoding(key: &str) -> bool {
    is_among(key, &ABOUT_ENCODING)
}

/// Returns true if the tag is one of MP4's brands.
pub fn is_about_brand(key: &str) -> bool {
    is_among(key, &ABOUT_BRAND)
}

/// Returns true if the tag is a gain or a peak.
pub fn is_about_loudness(key: &str) -> bool {
    is_among(key, &ABOUT_LOUDNESS)
}

/// Returns true if the tag names the song's key.
pub fn is_about_key(key: &str) -> bool {
    ABOUT_KEY.iter().any(|name| key.eq_ignore_ascii_case(name))
}

/// Returns true if a tag says something of the content, so that its loss is worth a word.
pub fn is_about_content(key: &str) -> bool {
    !is_about_encoding(key) && !is_about_brand(key) && !is_among(key, &ABOUT_MUXING)
}

/// What becomes of a tag of a filtered track, or of its file.
pub fn revise(key: &str, value: &str, change: AudioChange) -> Revision {
    if change.semitones != 0.0 && is_about_key(key) {
        return musical_key::transposed(value, change.semitones)
            .map_or(Revision::Drop, Revision::Set);
    }
    let Some(Loudness { lufs, peak }) = change.loudness.filter(|_| is_about_loudness(key)) else {
        return if is_about_encoding(key) {
            Revision::Drop
        } else {
            Revision::Keep
        };
    };
    match (key.to_lowercase().as_str(), lufs) {
        ("replaygain_track_gain", Some(lufs)) => {
            Revision::Set(format!("{:+.2} dB", REPLAY_GAIN_TARGET - lufs))
        }
        ("replaygain_track_peak", Some(_)) => Revision::Set(format!("{peak:.6}")),
        // In 256ths of a dB.
        ("r128_track_gain", Some(lufs)) => {
            Revision::Set((((R128_TARGET - lufs) * 256.0).round() as i16).to_string())
        }
        // An album's gain needs all of its tracks. Without it, players take the track's.
        _ => Revision::Drop,
    }
}

/// Brings each tag up to date for the filtered audio.
pub fn revise_all(tags: &mut Tags, change: AudioChange) {
    let keys: Vec<_> = tags.iter().map(|(key, _)| key).collect();
    for key in keys {
        match revise(&key, tags.text(&key).unwrap_or_default(), change) {
            Revision::Keep => {}
            Revision::Drop => tags.remove(&key),
            Revision::Set(value) => tags.set(&key, value),
        }
    }
}
