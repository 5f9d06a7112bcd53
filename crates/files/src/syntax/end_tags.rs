//! The tags that follow bare audio: APEv2, Lyrics3, an appended ID3v2 and ID3v1, in any order.

use std::ops::Range;

use super::id3;
use crate::bytes::{Bytes, little_endian};

pub const ID3V1_BYTES: u64 = 128;
const APE_SIGNATURE: &[u8] = b"APETAGEX";
const APE_FOOTER: usize = 32;
const APE_HAS_HEADER: u8 = 0x80;
const APE_IS_HEADER: u8 = 0x20;
/// Places in an APE tag's header or footer.
const APE_SIZE: Range<usize> = 12..16;
const APE_COUNT: Range<usize> = 16..20;
const APE_FLAGS: usize = 23;

/// The kinds of tag that may end a file.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Id3v1,
    Id3v2,
    Lyrics3,
    Ape,
}

/// Lists the tags at the file's end with their places, from the last one back.
pub fn find(file: &(impl Bytes + ?Sized)) -> Vec<(Kind, Range<u64>)> {
    const MOST_TAGS: usize = 16;
    let mut end = file.length();
    let next = || {
        let (kind, bytes) = tag_before(file, end)?;
        let place = end.checked_sub(bytes)?..end;
        end = place.start;
        Some((kind, place))
    };
    std::iter::from_fn(next).take(MOST_TAGS).collect()
}

/// Returns the kind and the size of the tag that ends at `end`.
fn tag_before(file: &(impl Bytes + ?Sized), end: u64) -> Option<(Kind, u64)> {
    const ENHANCED_ID3V1_BYTES: u64 = 227;
    const LONGEST_LYRICS3_V1: u64 = 5_120;
    let last = |count: u64| file.read_at(end.checked_sub(count)?, count);
    let starts_with = |count, sign: &[u8]| {
        end.checked_sub(count)
            .is_some_and(|start| file.has_at(start, sign))
    };
    if starts_with(APE_FOOTER as u64, APE_SIGNATURE) {
        let footer = last(APE_FOOTER as u64)?;
        let header = if footer[APE_FLAGS] & APE_HAS_HEADER == 0 {
            0
        } else {
            APE_FOOTER as u64
        };
        Some((Kind::Ape, little_endian(&footer[APE_SIZE]) + header))
    } else if starts_with(9, b"LYRICS200") {
        let size: u64 = str::from_utf8(&last(15)?[..6]).ok()?.parse().ok()?;
        starts_with(size + 15, b"LYRICSBEGIN").then_some((Kind::Lyrics3, size + 15))
    } else if starts_with(9, b"LYRICSEND") {
        let bytes = last(LONGEST_LYRICS3_V1.min(end))?;
        let start = bytes.windows(11).rposition(|sign| sign == b"LYRICSBEGIN")?;
        Some((Kind::Lyrics3, (bytes.len() - start) as u64))
    } else if starts_with(ID3V1_BYTES, b"TAG") {
        let is_enhanced = starts_with(ID3V1_BYTES + ENHANCED_ID3V1_BYTES, b"TAG+");
        Some((
            Kind::Id3v1,
            ID3V1_BYTES + u64::from(is_enhanced) * ENHANCED_ID3V1_BYTES,
        ))
    } else {
        Some((
            Kind::Id3v2,
            id3::tag_bytes_at(file, end.checked_sub(10)?, b"3DI")?,
        ))
    }
}

pub struct ApeItem {
    pub key: String,
    pub flags: [u8; 4],
    pub value: Vec<u8>,
}

/// The tag with its items changed by `edit`. Nothing if it is damaged.
pub fn edited_ape_tag(tag: &[u8], edit: impl FnOnce(&mut Vec<ApeItem>)) -> Option<Vec<u8>> {
    let (body, footer) = tag.split_last_chunk::<APE_FOOTER>()?;
    let has_header = footer[APE_FLAGS] & APE_HAS_HEADER != 0;
    let mut rest = body.get(if has_header { APE_FOOTER } else { 0 }..)?;
    let mut items = Vec::new();
    for _ in 0..little_endian(&footer[APE_COUNT]) {
        let size = little_endian(rest.split_off(..4)?) as usize;
        let flags = rest.split_off(..4)?.try_into().ok()?;
        let key = std::ffi::CStr::from_bytes_until_nul(rest)
            .ok()?
            .to_str()
            .ok()?
            .to_string();
        rest.split_off(..=key.len())?;
        items.push(ApeItem {
            key,
            flags,
            value: rest.split_off(..size)?.into(),
        });
    }
    edit(&mut items);

    let mut body = Vec::new();
    for ApeItem { key, flags, value } in &items {
        body.extend(
            [
                &(value.len() as u32).to_le_bytes()[..],
                flags,
                key.as_bytes(),
                &[0],
                value,
            ]
            .concat(),
        );
    }
    let mut footer = *footer;
    footer[APE_SIZE].copy_from_slice(&((body.len() + APE_FOOTER) as u32).to_le_bytes());
    footer[APE_COUNT].copy_from_slice(&(items.len() as u32).to_le_bytes());
    let mut header = footer;
    header[APE_FLAGS] |= APE_IS_HEADER;
    Some([if has_header { &header[..] } else { &[] }, &body, &footer].concat())
}
