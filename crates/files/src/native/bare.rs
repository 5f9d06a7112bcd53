//! The tags round MP3 and other bare audio.

use std::fs::File;
use std::io::Cursor;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use id3::frame::ExtendedText;
use id3::{Content, Tag, TagLike, Version};

use crate::bytes::Bytes;
use crate::revision::{self, Loudness, Revision};
use crate::syntax::end_tags::{self, ApeItem};

/// The source's ID3v2 tags, with the new loudness in them.
pub fn leading_tags(source: &File, loudness: Option<Loudness>) -> Result<Vec<u8>> {
    let tags = source
        .get(0, end_tags::leading_id3_bytes(source))
        .context("its ID3 tag is damaged")?;
    revised_id3(tags, loudness)
}

/// It is written anew only if its loudness has to change.
pub fn revised_id3(bytes: Vec<u8>, loudness: Option<Loudness>) -> Result<Vec<u8>> {
    let Some(first_bytes) = end_tags::id3_bytes_at(&bytes, 0).filter(|_| loudness.is_some()) else {
        return Ok(bytes);
    };
    let old = Tag::read_from2(Cursor::new(&bytes))
        .context("its ID3 tag is damaged, so its ReplayGain cannot be mended")?;
    let mut new = Tag::new();
    for frame in old.frames() {
        let key = match frame.content() {
            Content::ExtendedText(text) => &text.description,
            Content::Comment(comment) => &comment.description,
            _ if frame.id() == "RVA2" => continue,
            _ => "",
        };
        match revision::revise(key, loudness) {
            Revision::Set(value) => new.add_frame(ExtendedText {
                description: key.into(),
                value,
            }),
            Revision::Drop if revision::is_about_loudness(key) => None,
            _ => new.add_frame(frame.clone()),
        };
    }
    let mut written = Vec::new();
    new.write_to(
        &mut written,
        if old.version() == Version::Id3v24 {
            Version::Id3v24
        } else {
            Version::Id3v23
        },
    )?;
    written.extend(bytes.iter().skip(first_bytes as usize));
    Ok(written)
}

/// Appends the tags that stand at the source's end.
pub fn restore(source: &File, loudness: Option<Loudness>, output: &File) -> Result<()> {
    let place = end_tags::ape_tag(source);
    let mut tags = source.range(&place).context("its APE tag is damaged")?;
    if loudness.is_some() && !tags.is_empty() {
        let edited = end_tags::edited_ape_tag(&tags, |items| {
            items.retain_mut(|item| revise_item(item, loudness))
        });
        tags = edited.context("its APE tag is damaged, so its ReplayGain cannot be mended")?;
    }
    tags.extend(
        source
            .range(&(place.end..source.length()))
            .unwrap_or_default(),
    );
    Ok(output.write_all_at(&tags, output.length())?)
}

/// Returns whether it stays.
fn revise_item(item: &mut ApeItem, loudness: Option<Loudness>) -> bool {
    match revision::revise(&item.key, loudness) {
        Revision::Keep => true,
        Revision::Drop => false,
        Revision::Set(value) => {
            item.value = value.into();
            true
        }
    }
}

/// Whether an APE tag has ReplayGain. FFmpeg does not read those of an MP3 file.
pub fn has_ape_loudness(source: &File) -> bool {
    let tag = source.range(&end_tags::ape_tag(source)).unwrap_or_default();
    let mut is_found = false;
    end_tags::edited_ape_tag(&tag, |items| {
        is_found = items
            .iter()
            .any(|item| revision::is_about_loudness(&item.key))
    });
    is_found
}

/// What FFmpeg does not read of the file's tags, in words for the user.
pub fn unseen(source: &File) -> Vec<String> {
    let mut unseen = unseen_in_id3(
        &source
            .get(0, end_tags::leading_id3_bytes(source))
            .unwrap_or_default(),
    );
    unseen.extend((!end_tags::ape_tag(source).is_empty()).then(|| "the APE tag".into()));
    unseen
}

/// The frames that FFmpeg does not read, in words for the user.
pub fn unseen_in_id3(bytes: &[u8]) -> Vec<String> {
    const SEEN: [&str; 6] = ["APIC", "COMM", "USLT", "PRIV", "CHAP", "CTOC"];
    let Ok(tag) = Tag::read_from2(Cursor::new(bytes)) else {
        return Vec::new();
    };
    let mut names: Vec<_> = tag.frames().map(|frame| frame.id()).collect();
    names.retain(|name| !name.starts_with('T') && !SEEN.contains(name));
    names.sort_unstable();
    names.dedup();
    Vec::from_iter((!names.is_empty()).then(|| format!("the ID3 tag's {}", names.join(", "))))
}
