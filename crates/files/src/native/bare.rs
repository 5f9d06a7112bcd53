//! The tags before and after MP3, FLAC and other bare audio.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;

use anyhow::{Context, Result};

use crate::bytes::{Bytes, read_metadata, splice};
use crate::revision::{self, AudioChange, Revision};
use crate::syntax::end_tags::{self, ApeItem, Kind};
use crate::syntax::id3::{self, Frame, Tag};

/// Puts the source's tags in place of the output's. The two may be one file.
pub fn restore(source: &File, change: AudioChange, output: &File) -> Result<()> {
    let leading = revised_id3(
        read_metadata(source, &(0..id3::leading_bytes(source)))?,
        change,
    )?;
    let mut trailing = Vec::new();
    for (kind, place) in end_tags::find(source).into_iter().rev() {
        let tag = read_metadata(source, &place)?;
        trailing.extend(match kind {
            Kind::Ape if !change.is_none() => end_tags::edited_ape_tag(&tag, |items| {
                items.retain_mut(|item| revise_item(item, change))
            })
            .context("its APE tag is damaged, so its ReplayGain or key cannot be mended")?,
            _ => tag,
        });
    }
    let audio_end = end_tags::find(output)
        .last()
        .map_or(output.length(), |(_, place)| place.start);
    splice(output, audio_end..output.length(), &trailing)?;
    Ok(splice(output, 0..id3::leading_bytes(output), &leading)?)
}

/// Returns the ID3v2 tags with the new loudness and key in them. Without those, they stay as they are.
pub fn revised_id3(bytes: Vec<u8>, change: AudioChange) -> Result<Vec<u8>> {
    let mut revised = Vec::new();
    let mut rest = &bytes[..];
    while let Some(size) = id3::tag_bytes_at(rest, 0, b"ID3").filter(|_| !change.is_none()) {
        let mut tag = Tag::parse(rest)
            .context("its ID3 tag is damaged, so its ReplayGain or key cannot be mended")?;
        tag.frames.retain_mut(|frame| revise_frame(frame, change));
        revised.extend(tag.to_bytes());
        rest = rest.get(size as usize..).unwrap_or_default();
    }
    revised.extend(rest);
    Ok(revised)
}

/// Returns whether the frame stays.
fn revise_frame(frame: &mut Frame, change: AudioChange) -> bool {
    let key = frame.description().unwrap_or_else(|| frame.id.clone());
    if !revision::is_about_loudness(&key) && !revision::is_about_key(&key) {
        return frame.id != "RVA2" || change.loudness.is_none();
    }
    match revision::revise(&key, &frame.text(), change) {
        Revision::Keep => return true,
        Revision::Drop => return false,
        Revision::Set(value) => frame.set_text(&value),
    }
    true
}

/// Returns whether it stays.
fn revise_item(item: &mut ApeItem, change: AudioChange) -> bool {
    match revision::revise(&item.key, &String::from_utf8_lossy(&item.value), change) {
        Revision::Keep => true,
        Revision::Drop => false,
        Revision::Set(value) => {
            item.value = value.into();
            true
        }
    }
}

/// Returns true if an APE tag has ReplayGain. FFmpeg does not read those of an MP3 file.
pub fn has_ape_loudness(source: &File) -> bool {
    let mut is_found = false;
    for (_, place) in end_tags::find(source)
        .iter()
        .filter(|(kind, _)| *kind == Kind::Ape)
    {
        end_tags::edited_ape_tag(&source.range(place).unwrap_or_default(), |items| {
            is_found |= items
                .iter()
                .any(|item| revision::is_about_loudness(&item.key))
        });
    }
    is_found
}

/// Names what FFmpeg does not read of the file's tags.
pub fn unseen(source: &File, reads_id3v1: bool) -> Vec<String> {
    let mut unseen = unseen_in_id3(
        &source
            .read_at(0, id3::leading_bytes(source))
            .unwrap_or_default(),
    );
    let names = end_tags::find(source)
        .into_iter()
        .filter_map(|(kind, _)| match kind {
            Kind::Id3v1 => (!reads_id3v1).then_some("the ID3v1 tag"),
            Kind::Id3v2 => Some("the ID3 tag at the end"),
            Kind::Lyrics3 => Some("the Lyrics3 tag"),
            Kind::Ape => Some("the APE tag"),
        });
    unseen.extend(names.map(String::from));
    unseen
}

/// Names the frames that FFmpeg does not read. Of those that repeat, it reads the first.
pub fn unseen_in_id3(bytes: &[u8]) -> Vec<String> {
    const SEEN: [&str; 9] = [
        "APIC", "PIC", "COMM", "COM", "USLT", "ULT", "PRIV", "CHAP", "CTOC",
    ];
    let frames = Tag::parse(bytes).map(|tag| tag.frames).unwrap_or_default();
    let mut keys = HashSet::new();
    let mut names = BTreeSet::new();
    for frame in frames {
        let is_text = frame.id.starts_with('T') || frame.id.starts_with("COM");
        if is_text && !keys.insert((frame.id.clone(), frame.description())) {
            names.insert(format!("repeated {}", frame.id));
        } else if !is_text && !SEEN.contains(&frame.id.as_str()) {
            names.insert(frame.id);
        }
    }
    Vec::from_iter(
        (!names.is_empty()).then(|| format!("the ID3 tag's {}", Vec::from_iter(names).join(", "))),
    )
}
