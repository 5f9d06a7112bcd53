//! The user data of MP4: iTunes' list of items, and whatever else is beside it.

use std::fs::File;

use anyhow::{Context, Result, ensure};

use super::changes::Changes;
use crate::bytes::{Bytes, splice};
use crate::revision::{self, Revision};
use crate::syntax::atoms::{self, Atom, Name, joined};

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

/// Nothing if there is no list, or its items are numbers in a table of keys.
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
    match revision::revise(&key, changes.loudness) {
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
fn replace_user_data(output: &File, user_data: &[Atom]) -> Result<()> {
    let index = atoms::find(output, &[b"moov"]).context("the muxer wrote no index")?;
    ensure!(
        index.content.end == output.length(),
        "the index is not at the end"
    );
    let old = atoms::find(output, &[b"moov", b"udta"]).map(|place| place.start..place.content.end);
    let new = Atom::new(b"udta", &[&joined(user_data)]).to_bytes();
    splice(
        output,
        old.unwrap_or(index.content.end..index.content.end),
        &new,
    )?;
    let size = u32::try_from(output.length() - index.start)?;
    Ok(splice(
        output,
        index.start..index.start + 4,
        &size.to_be_bytes(),
    )?)
}

/// Puts the source's user data in place of the muxer's.
pub fn restore(source: &File, changes: &Changes, output: &File) -> Result<()> {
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
    replace_user_data(output, &new)?;

    // XMP, and cameras' own data.
    for place in atoms::places(source, 0..source.length()).filter(|place| place.name == *b"uuid") {
        let bytes = source
            .range(&(place.start..place.content.end))
            .unwrap_or_default();
        splice(output, output.length()..output.length(), &bytes)?;
    }
    Ok(())
}

/// FFmpeg writes a genre as text, though it came as a number.
fn is_same_item(old: &Atom, new: &Atom) -> bool {
    old.name == new.name || old.name == *b"gnre" && new.name == *b"\xa9gen"
}

/// For tags that the muxer has no item for.
pub fn add_free_form_tags(output: &File, tags: &[(String, &[u8])]) -> Result<()> {
    let mut user_data = user_data(output);
    let Some(mut items) = items_in(&user_data).filter(|_| !tags.is_empty()) else {
        return Ok(());
    };
    items.extend(tags.iter().map(|(key, value)| free_form_item(key, value)));
    with_items(&mut user_data, &items);
    replace_user_data(output, &user_data)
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
