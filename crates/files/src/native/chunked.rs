//! The chunks of WAV, Wave64, AIFF and CAF: BWF's fields, cue points, markers, loops, iXML, tags
//! and so on.

use std::fs::File;

use anyhow::{Context, Result};

use super::bare;
use crate::bytes::{Bytes, read_metadata};
use crate::revision::AudioChange;
use crate::syntax::chunks::{Chunk, Layout};

fn metadata_chunks(layout: Layout, source: &File) -> impl Iterator<Item = Chunk> {
    let length = source.length();
    layout
        .chunks(source)
        .filter(move |chunk| !chunk.is_about_samples() && chunk.content.end <= length)
}

fn describe(chunk: &Chunk) -> String {
    format!("the chunk {}", chunk.name.trim_ascii().escape_ascii())
}

/// Returns the size of the source's metadata.
pub fn metadata_bytes(source: &File) -> u64 {
    let chunks = Layout::of(source)
        .into_iter()
        .flat_map(|layout| metadata_chunks(layout, source));
    chunks.map(|chunk| chunk.content.end - chunk.start).sum()
}

/// Appends the source's chunks.
pub fn restore(source: &File, change: AudioChange, output: &File) -> Result<()> {
    let (old_layout, new_layout) = Layout::of(source)
        .zip(Layout::of(output))
        .context("its header is damaged")?;
    let mut chunks = Vec::new();
    for chunk in metadata_chunks(old_layout, source) {
        let mut content = read_metadata(source, &chunk.content)?;
        if chunk.is_id3() {
            content = bare::revised_id3(content, change)?;
        }
        chunks.extend(
            old_layout
                .rewritten(source, &chunk, &content)
                .unwrap_or_default(),
        );
    }
    Ok(new_layout.append(output, &chunks)?)
}

/// The chunks that FFmpeg does not read, in words for the user.
pub fn unseen(source: &File) -> Vec<String> {
    const SEEN: [&[u8; 4]; 9] = [
        b"LIST", b"list", b"bext", b"cue ", b"NAME", b"AUTH", b"(c) ", b"ANNO", b"info",
    ];
    let Some(layout) = Layout::of(source) else {
        return Vec::new();
    };
    let mut unseen = Vec::new();
    for chunk in metadata_chunks(layout, source).filter(|chunk| !SEEN.contains(&&chunk.name)) {
        if chunk.is_id3() {
            unseen.extend(bare::unseen_in_id3(
                &source.range(&chunk.content).unwrap_or_default(),
            ));
        } else {
            unseen.push(describe(&chunk));
        }
    }
    unseen.dedup();
    unseen
}
