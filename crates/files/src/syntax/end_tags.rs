//! The tags before and after bare audio: ID3v2, and then APEv2 and ID3v1.

use std::ops::Range;

use crate::bytes::{Bytes, little_endian};

const ID3_HEADER: u64 = 10;
const ID3_HAS_FOOTER: u8 = 0x10;
const ID3V1_BYTES: u64 = 128;
const APE_SIGNATURE: &[u8] = b"APETAGEX";
const APE_FOOTER: usize = 32;
const APE_HAS_HEADER: u8 = 0x80;
const APE_IS_HEADER: u8 = 0x20;
/// Places in an APE tag's header or footer.
const APE_SIZE: Range<usize> = 12..16;
const APE_COUNT: Range<usize> = 16..20;
const APE_FLAGS: usize = 23;

/// Of one ID3v2 tag that starts there.
pub fn id3_bytes_at(file: &impl Bytes, start: u64) -> Option<u64> {
    let header = file
        .get(start, ID3_HEADER)
        .filter(|header| header.starts_with(b"ID3"))?;
    let footer = if header[5] & ID3_HAS_FOOTER == 0 {
        0
    } else {
        ID3_HEADER
    };
    Some(
        ID3_HEADER
            + footer
            + header[6..]
                .iter()
                .fold(0, |size, &byte| size << 7 | u64::from(byte & 0x7f)),
    )
}

/// There may be several.
pub fn leading_id3_bytes(file: &impl Bytes) -> u64 {
    let mut end = 0;
    while let Some(bytes) = id3_bytes_at(file, end) {
        end += bytes;
    }
    end
}

/// Where the APEv2 tag is, if anywhere. ID3v1 may follow it.
pub fn ape_tag(file: &impl Bytes) -> Range<u64> {
    let id3v1 = file
        .length()
        .checked_sub(ID3V1_BYTES)
        .filter(|&start| file.has_at(start, b"TAG"));
    let end = id3v1.unwrap_or(file.length());
    let start = || {
        let footer = file.get(end.checked_sub(APE_FOOTER as u64)?, APE_FOOTER as u64)?;
        let header = if footer[APE_FLAGS] & APE_HAS_HEADER == 0 {
            0
        } else {
            APE_FOOTER as u64
        };
        end.checked_sub(little_endian(&footer[APE_SIZE]) + header)
            .filter(|_| footer.starts_with(APE_SIGNATURE))
    };
    start().unwrap_or(end)..end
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
