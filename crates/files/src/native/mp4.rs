//! The metadata of MP4: iTunes' list of items, a phone's keys, and the user data of each track.

use std::fs::File;

use anyhow::{Context, Result};

use super::changes::{Changes, Origin, Treatment};
use crate::bytes::{Bytes, read_metadata, splice};
use crate::revision::{self, Revision};
use crate::source::Source;
use crate::syntax::atoms::{self, Atom, Name, joined};
use crate::syntax::mp4_track;

const FREE_FORM: &Name = b"----";
const ENCODER: &Name = b"\xa9too";
const GAPLESS: &str = "iTunSMPB";
/// The version and flags that some atoms start with.
const VERSION: &[u8] = &[0; 4];
const AAC_FRAME: u64 = 1_024;

fn user_data(file: &File) -> Vec<Atom> {
    let content =
        atoms::find(file, &[b"moov", b"udta"]).and_then(|place| file.range(&place.content));
    Atom::parse_all(&content.unwrap_or_default())
}

/// Returns `None` if there is no list, or its items are numbers in a table of keys.
fn items_in(user_data: &[Atom]) -> Option<Vec<Atom>> {
    let meta = user_data.iter().find(|atom| atom.name == *b"meta")?;
    let children = Atom::parse_all(meta.content.strip_prefix(VERSION).unwrap_or(&meta.content));
    let list = children.iter().find(|atom| atom.name == *b"ilst")?;
    children
        .iter()
        .all(|atom| atom.name != *b"keys")
        .then(|| Atom::parse_all(&list.content))
}

fn free_form_key(item: &Atom) -> Option<String> {
    let name = Atom::parse_all(&item.content)
        .into_iter()
        .find(|atom| atom.name == *b"name")?;
    Some(
        String::from_utf8_lossy(
            name.content
                .strip_prefix(VERSION)
                .filter(|_| item.name == *FREE_FORM)?,
        )
        .into(),
    )
}

fn free_form_value(item: &Atom) -> Option<String> {
    const TYPE_AND_LOCALE: usize = 8;
    let data = Atom::parse_all(&item.content)
        .into_iter()
        .find(|atom| atom.name == *b"data")?;
    Some(String::from_utf8_lossy(data.content.get(TYPE_AND_LOCALE..)?).into())
}

fn free_form_item(key: &str, value: &[u8]) -> Atom {
    const UTF_8: &[u8] = &[0, 0, 0, 1, 0, 0, 0, 0];
    let owner = Atom::new(b"mean", &[VERSION, b"com.apple.iTunes"]);
    let parts = [
        owner,
        Atom::new(b"name", &[VERSION, key.as_bytes()]),
        Atom::new(b"data", &[UTF_8, value]),
    ];
    Atom::new(FREE_FORM, &[&joined(&parts)])
}

fn revised(item: Atom, changes: &Changes) -> Option<Atom> {
    let Some(key) = free_form_key(&item) else {
        return Some(item).filter(|item| item.name != *ENCODER);
    };
    match revision::revise(
        &key,
        &free_form_value(&item).unwrap_or_default(),
        changes.of_file(),
    ) {
        Revision::Keep => Some(item),
        Revision::Set(value) => Some(free_form_item(&key, value.as_bytes())),
        // Apple's players take an album's gaps from this tag.
        Revision::Drop => {
            let length = changes.aac_length.filter(|_| key == GAPLESS)?;
            let padding = length.next_multiple_of(AAC_FRAME) - length;
            let value = format!(
                " 00000000 {AAC_FRAME:08X} {padding:08X} {length:016X}{}",
                " 00000000".repeat(8)
            );
            Some(free_form_item(GAPLESS, value.as_bytes()))
        }
    }
}

fn with_items(user_data: &mut Vec<Atom>, items: &[Atom]) {
    let handler = Atom::new(b"hdlr", &[&[0; 8], b"mdirappl", &[0; 9]]);
    user_data.retain(|atom| atom.name != *b"meta");
    user_data.push(Atom::new(
        b"meta",
        &[
            VERSION,
            &joined(&[handler, Atom::new(b"ilst", &[&joined(items)])]),
        ],
    ));
}

/// The muxer leaves the index at the end of the file, so it can grow without moving any frame.
fn edit_index<T>(output: &File, change: impl FnOnce(&mut Atom) -> T) -> Result<T> {
    let (mut index, place) = Atom::read_index(output)?;
    let result = change(&mut index);
    splice(output, place, &index.to_bytes())?;
    Ok(result)
}

fn replace_user_data(output: &File, user_data: Vec<Atom>) -> Result<()> {
    edit_index(output, |index| {
        index.edit(&[b"udta"], |old| *old = user_data)
    })
}

/// Returns the size of the largest piece of metadata.
pub fn metadata_bytes(source: &File) -> u64 {
    let outer = atoms::places(source, 0..source.length()).filter(|place| place.name == *b"uuid");
    let inner = [b"udta", b"meta"].map(|name| atoms::find(source, &[b"moov", name]));
    outer
        .chain(inner.into_iter().flatten())
        .map(|place| place.content.end - place.start)
        .max()
        .unwrap_or(0)
}

/// Returns true if the file has a table of keys where phones put it, which is carried over as it
/// is.
pub fn has_phone_keys(source: &File) -> bool {
    atoms::find(source, &[b"moov", b"meta"]).is_some()
}

/// Pairs each of the output's tracks with its origin. Covers have none, and chapters come last.
fn edit_tracks(index: &mut Atom, changes: &Changes, mut change: impl FnMut(&mut Atom, &Origin)) {
    let mut origins = changes
        .origins
        .iter()
        .filter(|origin| origin.treatment != Treatment::Attached);
    index.edit_each(b"trak", |track| {
        if let Some(origin) = origins.next() {
            change(track, origin);
        }
    });
}

/// Carries over what stands beside the user data: a phone's keys, and each track's name and kind.
fn restore_index(source: &Source, changes: &Changes, index: &mut Atom) -> Result<()> {
    let (old_index, _) = Atom::read_index(&source.file)?;
    index.edit(&[], |children| {
        children.extend(
            [b"meta", b"uuid"]
                .into_iter()
                .flat_map(|name| old_index.children(name)),
        )
    });
    let old_tracks = old_index.children(b"trak");
    edit_tracks(index, changes, |track, origin| {
        let id = source.streams[origin.index].id as u32;
        let Some(old) = old_tracks.iter().find(|old| mp4_track::id(old) == Some(id)) else {
            return;
        };
        track.edit(&[], |children| children.extend(old.children(b"meta")));
        let mut carried = Atom::parse_all(old.content_of(&[b"udta"]).unwrap_or_default());
        // An added track has a name of its own, and the loudness of any new audio is unknown.
        carried.retain(|atom| match origin.treatment {
            Treatment::Added => atom.name == *b"kind",
            Treatment::Replaced => atom.name != *b"ludt",
            _ => true,
        });
        if !carried.is_empty() {
            track.edit(&[b"udta"], |own| {
                own.retain(|atom| carried.iter().all(|old| old.name != atom.name));
                own.extend(carried);
            });
        }
    });
    Ok(())
}

/// Marks the added tracks, since the muxer drops a track's tags.
pub fn mark_added_tracks(changes: &Changes, output: &File) -> Result<()> {
    let Some(mark) = &changes.mark else {
        return Ok(());
    };
    edit_index(output, |index| {
        edit_tracks(index, changes, |track, origin| {
            if origin.treatment == Treatment::Added {
                mark.add_to_mp4_track(track);
            }
        })
    })
}

/// Moves the index in front of the frames if the source has it there, so that the file can play
/// while it downloads. No metadata can be changed after this.
pub fn keep_fast_start(source: &File, output: &File) -> Result<()> {
    let start_of = |file, name| atoms::find(file, &[name]).map(|place| place.start);
    if start_of(source, b"moov") > start_of(source, b"mdat") {
        return Ok(());
    }
    let frames_start = start_of(output, b"mdat").context("the muxer wrote no frames")?;
    let (index, place) = Atom::read_index(output)?;
    let is_large = output.length() + (place.end - place.start) > u32::MAX.into();
    let moved_by = |distance: u64| {
        let mut index = index.clone();
        index.edit_each(b"trak", |track| {
            let offsets: Vec<_> = mp4_track::chunk_offsets(track)
                .iter()
                .map(|offset| offset + distance)
                .collect();
            mp4_track::set_chunk_offsets(track, &offsets, is_large);
        });
        index.to_bytes()
    };
    splice(output, place, &[])?;
    Ok(splice(
        output,
        frames_start..frames_start,
        &moved_by(moved_by(0).len() as u64),
    )?)
}

/// Puts the source's metadata in place of the muxer's.
pub fn restore(source: &Source, changes: &Changes, output: &File) -> Result<()> {
    edit_index(output, |index| restore_index(source, changes, index))??;
    let source = &source.file;
    let old = user_data(source);
    let mut new = user_data(output);
    let has_keys = new.iter().any(|atom| atom.name == *b"meta") && items_in(&new).is_none();
    if let Some(old_items) = items_in(&old).filter(|_| !has_keys) {
        let mut items: Vec<_> = old_items
            .into_iter()
            .filter_map(|item| revised(item, changes))
            .collect();
        let muxers_items = items_in(&new).unwrap_or_default().into_iter();
        let added: Vec<_> = muxers_items
            .filter(|new| items.iter().all(|old| !is_same_item(old, new)))
            .collect();
        items.extend(added);
        with_items(&mut new, &items);
    }
    let is_missing = |old: &Atom| {
        ![b"meta", b"free"].contains(&&old.name) && new.iter().all(|new| new.name != old.name)
    };
    let missing: Vec<_> = old.into_iter().filter(is_missing).collect();
    new.extend(missing);
    replace_user_data(output, new)?;

    // XMP, and cameras' own data.
    for place in atoms::places(source, 0..source.length()).filter(|place| place.name == *b"uuid") {
        let bytes = read_metadata(source, &(place.start..place.content.end))?;
        splice(output, output.length()..output.length(), &bytes)?;
    }
    Ok(())
}

/// FFmpeg writes a genre as text, though it came as a number.
fn is_same_item(old: &Atom, new: &Atom) -> bool {
    old.name == new.name || old.name == *b"gnre" && new.name == *b"\xa9gen"
}

/// Adds the tags that the muxer has no item for.
pub fn add_free_form_tags(output: &File, tags: &[(String, &[u8])]) -> Result<()> {
    let mut user_data = user_data(output);
    let Some(mut items) = items_in(&user_data).filter(|_| !tags.is_empty()) else {
        return Ok(());
    };
    items.extend(tags.iter().map(|(key, value)| free_form_item(key, value)));
    with_items(&mut user_data, &items);
    replace_user_data(output, user_data)
}

/// The atoms that FFmpeg does not read, in words for the user.
pub fn unseen(source: &File) -> Vec<String> {
    const UNREAD: [&Name; 7] = [
        b"tmpo", b"\xa9wrk", b"\xa9mvn", b"\xa9mvi", b"\xa9mvc", b"shwm", b"rate",
    ];
    let values = |item: &Atom| {
        Atom::parse_all(&item.content)
            .iter()
            .filter(|atom| atom.name == *b"data")
            .count()
    };
    let mut unseen = Vec::new();
    for item in items_in(&user_data(source)).unwrap_or_default() {
        // Names are in Latin-1.
        let name =
            free_form_key(&item).unwrap_or_else(|| item.name.map(char::from).iter().collect());
        if UNREAD.contains(&&item.name) {
            unseen.push(format!("the tag {name}"));
        } else if values(&item) > 1 && item.name != *b"covr" {
            unseen.push(format!("further values of the tag {name}"));
        }
    }
    unseen
}
