//! Tags that FFmpeg would drop or rewrite are carried over as bytes: MP3's whole tags, WAV's chunks, and the
//! free-form tags of MP4.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};

use super::container::{Container, Family};
use super::new_file::NewFile;
use super::reader::Read;
use super::source::Source;
use super::tags;
use av::{Demuxer, Header, Probing, Tags};

/// Anything larger is not a tag.
const LARGEST_TAG: u64 = 64 << 20;

fn is_both(format: &str, source: &Source, container: &Container) -> bool {
    source.demuxer.format_name() == format && container.muxer.name() == format
}

pub fn copies_id3(source: &Source, container: &Container) -> bool {
    is_both("mp3", source, container)
}

/// Keeps the muxer from writing its own version of what is carried over.
pub fn prepare(source: &Source, container: &Container, header: &mut Header) -> Result<()> {
    if copies_id3(source, container) {
        header.preamble = leading_id3(source)?;
        header.options.push(("id3v2_version", "0".into()));
    } else if is_both("wav", source, container) {
        header.tags = Tags::default();
        header.options.push(("fflags", "+bitexact".into()));
    }
    Ok(())
}

/// For when the muxer has finished.
pub fn restore(source: &Source, container: &Container, output: &NewFile, tags: &Tags, read: &Read) -> Result<()> {
    let file = File::options().read(true).write(true).open(output.partial_path())?;
    if copies_id3(source, container) {
        file.write_all_at(&trailing_tags(source)?, file.metadata()?.len())?;
    } else if is_both("wav", source, container) {
        append_riff_chunks(&file, &other_riff_chunks(source)?)?;
    } else if container.family() == Family::Mp4 && container.muxer.name() != "mov" {
        let written = Demuxer::open(output.partial_path(), Probing::Start)?.tags();
        let lost = tags.iter().filter(|(key, _)| tags::is_about_content(key) && written.get(key).is_none());
        let mut atoms: Vec<u8> = lost.flat_map(|(key, value)| free_form_atom(&key, value)).collect();
        // Apple's players take an album's gaps from this tag.
        if let Some(length) = read.aac_length.filter(|_| source.demuxer.tags().get("iTunSMPB").is_some()) {
            let (delay, padding) = (1_024, length.next_multiple_of(1_024) - length);
            let value = format!(" 00000000 {delay:08X} {padding:08X} {length:016X}{}", " 00000000".repeat(8));
            atoms.extend(free_form_atom("iTunSMPB", value.as_bytes()));
        }
        append_to_item_list(&file, &atoms)?;
    }
    Ok(())
}

fn read_at(file: &File, start: u64, bytes: u64) -> Option<Vec<u8>> {
    let mut content = vec![0; bytes.min(LARGEST_TAG) as usize];
    file.read_exact_at(&mut content, start).ok().filter(|()| bytes <= LARGEST_TAG).map(|()| content)
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn leading_id3(source: &Source) -> Result<Vec<u8>> {
    let mut end = 0;
    while let Some(header) = read_at(&source.file, end, 10).filter(|header| header.starts_with(b"ID3")) {
        let footer = if header[5] & 0x10 == 0 { 0 } else { 10 };
        end += 10 + footer + header[6..].iter().fold(0, |size, &byte| size << 7 | u64::from(byte & 0x7f));
    }
    read_at(&source.file, 0, end).context("its ID3 tag is damaged")
}

/// APEv2 and ID3v1.
fn trailing_tags(source: &Source) -> Result<Vec<u8>> {
    let before = |end: u64, bytes: u64, sign: &[u8]| {
        read_at(&source.file, end.checked_sub(bytes)?, bytes).filter(|tag| tag.starts_with(sign))
    };
    let mut start = source.bytes - before(source.bytes, 128, b"TAG").map_or(0, |_| 128);
    if let Some(footer) = before(start, 32, b"APETAGEX") {
        let header = if footer[23] & 0x80 == 0 { 0 } else { 32 };
        start = start.checked_sub(little_endian(&footer[12..16]) + header).unwrap_or(start);
    }
    read_at(&source.file, start, source.bytes - start).context("its APE tag is damaged")
}

/// All but those that describe the samples: BWF's fields, cue points, loops, iXML, tags and so on.
fn other_riff_chunks(source: &Source) -> Result<Vec<u8>> {
    let (mut chunks, mut at, mut large_data) = (Vec::new(), 12, None);
    while let Some(header) =
        read_at(&source.file, at, 8).filter(|header| header[..4].iter().all(|byte| (b' '..=b'~').contains(byte)))
    {
        let size = little_endian(&header[4..]);
        let size = if header.starts_with(b"data") { large_data.unwrap_or(size) } else { size };
        match &header[..4] {
            b"ds64" => large_data = read_at(&source.file, at + 16, 8).map(|bytes| little_endian(&bytes)),
            b"fmt " | b"data" | b"fact" | b"JUNK" | b"junk" | b"PAD " | b"FLLR" | b"PEAK" | b"levl" => {}
            _ => {
                chunks.extend(read_at(&source.file, at, 8 + size).unwrap_or_default());
                chunks.resize(chunks.len().next_multiple_of(2), 0);
            }
        }
        at = at.saturating_add(8).saturating_add(size).saturating_add(size % 2);
    }
    Ok(chunks)
}

fn append_riff_chunks(file: &File, chunks: &[u8]) -> Result<()> {
    let end = file.metadata()?.len().next_multiple_of(2);
    file.write_all_at(chunks, end)?;
    let size = file.metadata()?.len() - 8;
    match read_at(file, 0, 4).as_deref() {
        Some(b"RF64") => Ok(file.write_all_at(&size.to_le_bytes(), 20)?),
        _ => Ok(file.write_all_at(&u32::try_from(size)?.to_le_bytes(), 4)?),
    }
}

fn atom(name: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    [&(8 + content.len() as u32).to_be_bytes()[..], name, &content].concat()
}

fn free_form_atom(key: &str, value: &[u8]) -> Vec<u8> {
    const VERSION: &[u8] = &[0; 4];
    const UTF_8: &[u8] = &[0, 0, 0, 1, 0, 0, 0, 0];
    let owner = atom(b"mean", &[VERSION, b"com.apple.iTunes"]);
    atom(b"----", &[&owner, &atom(b"name", &[VERSION, key.as_bytes()]), &atom(b"data", &[UTF_8, value])])
}

/// The muxer leaves the index at the end of the file, so the list can grow without moving any audio.
fn append_to_item_list(file: &File, atoms: &[u8]) -> Result<()> {
    let file_bytes = file.metadata()?.len();
    let (mut within, mut parents) = (0..file_bytes, Vec::new());
    for name in [b"moov", b"udta", b"meta", b"ilst"] {
        let Some((start, size)) = find_atom(file, within, name) else { return Ok(()) };
        within = start + if name == b"meta" { 12 } else { 8 }..start + size;
        parents.push((start, size));
    }
    let rest = read_at(file, within.end, file_bytes - within.end).context("the index is not at the end")?;
    file.write_all_at(&[atoms, &rest].concat(), within.end)?;
    for (start, size) in parents {
        file.write_all_at(&u32::try_from(size + atoms.len() as u64)?.to_be_bytes(), start)?;
    }
    Ok(())
}

/// Its start and size.
fn find_atom(file: &File, mut within: std::ops::Range<u64>, name: &[u8; 4]) -> Option<(u64, u64)> {
    while !within.is_empty() {
        let header = read_at(file, within.start, 8)?;
        let size = match big_endian(&header[..4]) {
            1 => big_endian(&read_at(file, within.start + 8, 8)?),
            size => size,
        };
        if header[4..] == *name {
            return Some((within.start, size));
        }
        within.start += size.max(8);
    }
    None
}
