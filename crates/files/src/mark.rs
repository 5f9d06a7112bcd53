//! The mark on a track that was added beside its original, by `--in-place` or `--keep-original`.
//!
//! It is JSON, in a Matroska tag of the track or in an atom of an MP4 track's user data. With it, a
//! file itself tells that it is finished, and how to undo that.

use std::fs::File;

use av::Format;
use serde::{Deserialize, Serialize};

use crate::bytes::Bytes;
use crate::syntax::atoms::{self, Atom, Name};
use crate::syntax::ebml::{self, Element, Segment};
use crate::syntax::mp4_track;

pub const VERSION: u32 = 1;
pub const MATROSKA_TAG: &str = "STAGEHAND_TRACK";
/// This tag tells a sidecar from a file that should get one.
pub const SIDECAR_MARK: &str = "STAGEHAND_SIDECAR";
const MP4_ATOM: &Name = b"stgh";
const MATROSKA_AUDIO: u64 = 2;

/// What an added track says of itself. A mark that cannot be read has version 0.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mark {
    pub version: u32,
    /// The chain and the options that made the track.
    pub settings: String,
    /// The flags that the file's own audio tracks had, in their order.
    pub originals: Vec<Flags>,
}

/// What makes a player choose an audio track.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Flags {
    pub default: bool,
    /// MP4's alternate group, of whose tracks only one plays. Matroska has none.
    pub group: u16,
}

/// One of a file's audio tracks, as its header describes it.
pub struct AudioTrack {
    pub flags: Flags,
    pub mark: Option<Mark>,
}

impl Mark {
    /// Makes a mark of today's version.
    pub fn new(settings: String, originals: Vec<Flags>) -> Self {
        Self {
            version: VERSION,
            settings,
            originals,
        }
    }

    fn parse(bytes: &[u8]) -> Self {
        serde_json::from_slice(bytes).unwrap_or_default()
    }

    /// Returns the text that is stored.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("plain fields")
    }

    /// Returns a tag that marks the track with this UID.
    pub fn to_matroska_tag(&self, uid: u64) -> Element {
        let targets = Element::parent(ebml::TARGETS, &[Element::number(ebml::TAG_TRACK_UID, uid)]);
        let text = [
            Element::string(ebml::TAG_NAME, MATROSKA_TAG),
            Element::string(ebml::TAG_STRING, &self.to_json()),
        ];
        Element::parent(
            ebml::TAG,
            &[targets, Element::parent(ebml::SIMPLE_TAG, &text)],
        )
    }

    /// Puts the mark into the user data of a `trak` atom.
    pub fn add_to_mp4_track(&self, track: &mut Atom) {
        track.edit(&[b"udta"], |user_data| {
            user_data.push(Atom::new(MP4_ATOM, &[self.to_json().as_bytes()]))
        });
    }
}

/// Tells the two formats that can hold a mark from all others, by their first bytes.
pub fn format_of(file: &File) -> Option<Format> {
    const EBML: &[u8] = b"\x1a\x45\xdf\xa3";
    const FIRST_ATOMS: [&Name; 6] = [b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip"];
    if file.has_at(0, EBML) {
        return Some(Format::Matroska);
    }
    FIRST_ATOMS
        .iter()
        .any(|name| file.has_at(4, *name))
        .then_some(Format::Mp4)
}

/// Lists the audio tracks in order, reading only the header. Other formats have none.
pub fn audio_tracks(file: &File) -> Vec<AudioTrack> {
    match format_of(file) {
        Some(Format::Matroska) => matroska_tracks(file),
        Some(_) => mp4_tracks(file),
        None => None,
    }
    .unwrap_or_default()
}

/// Returns true if the file has the tag that every sidecar of ours has.
pub fn has_sidecar_mark(file: &File) -> bool {
    let tags = Segment::indexed(file).map(|segment| segment.children(file, ebml::TAGS));
    tags.unwrap_or_default()
        .iter()
        .any(|tag| simple_tag(tag, SIDECAR_MARK).is_some())
}

/// Returns true if a Matroska track entry is audio.
pub fn is_matroska_audio(track: &Element) -> bool {
    track.number_of(ebml::TRACK_TYPE) == Some(MATROSKA_AUDIO)
}

/// Returns the UIDs of the tracks that a Matroska tag is about.
pub fn tracks_of_tag(tag: &Element) -> Vec<u64> {
    let targets = tag
        .child(ebml::TARGETS)
        .map(|targets| targets.children())
        .unwrap_or_default();
    targets
        .iter()
        .filter(|target| target.id == ebml::TAG_TRACK_UID)
        .map(Element::value)
        .collect()
}

fn simple_tag(tag: &Element, name: &str) -> Option<String> {
    let has_name = |simple: &Element| {
        simple
            .child(ebml::TAG_NAME)
            .is_some_and(|own| own.text() == name)
    };
    Some(
        tag.children()
            .into_iter()
            .find(has_name)?
            .child(ebml::TAG_STRING)?
            .text(),
    )
}

fn matroska_tracks(file: &File) -> Option<Vec<AudioTrack>> {
    let segment = Segment::indexed(file)?;
    let tags = segment.children(file, ebml::TAGS);
    let marks: Vec<_> = tags
        .iter()
        .filter_map(|tag| Some((simple_tag(tag, MATROSKA_TAG)?, tracks_of_tag(tag))))
        .collect();
    let describe = |track: Element| {
        let uid = track.number_of(ebml::TRACK_UID).unwrap_or(0);
        AudioTrack {
            flags: Flags {
                default: track.number_of(ebml::FLAG_DEFAULT) != Some(0),
                group: 0,
            },
            mark: marks
                .iter()
                .find(|(_, uids)| uids.contains(&uid))
                .map(|(text, _)| Mark::parse(text.as_bytes())),
        }
    };
    Some(
        segment
            .tracks(file)
            .0
            .into_iter()
            .filter(is_matroska_audio)
            .map(describe)
            .collect(),
    )
}

fn mp4_tracks(file: &File) -> Option<Vec<AudioTrack>> {
    let index = atoms::find(file, &[b"moov"])?;
    let mut tracks = Vec::new();
    for track in atoms::places(file, index.content).filter(|place| place.name == *b"trak") {
        // The sample tables may take megabytes, and are not read.
        let read = |path: &[&Name]| {
            file.range(&atoms::find_within(file, track.content.clone(), path)?.content)
        };
        if read(&[b"mdia", b"hdlr"]).is_some_and(|handler| mp4_track::is_sound_handler(&handler)) {
            let (default, group) = mp4_track::selection(&read(&[b"tkhd"])?)?;
            let mark = read(&[b"udta", MP4_ATOM]).map(|text| Mark::parse(&text));
            tracks.push(AudioTrack {
                flags: Flags { default, group },
                mark,
            });
        }
    }
    Some(tracks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_of_version_1_is_read_and_written_as_documented() {
        let text =
            r#"{"version":1,"settings":"laughremove","originals":[{"default":true,"group":0}]}"#;
        let mark = Mark::new(
            "laughremove".into(),
            vec![Flags {
                default: true,
                group: 0,
            }],
        );
        assert_eq!(Mark::parse(text.as_bytes()), mark);
        assert_eq!(mark.to_json(), text);
    }
}
