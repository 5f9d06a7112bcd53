//! FLAC's comments, pictures, cue sheet and applications' blocks.

use std::fs::File;

use anyhow::{Context, Result};

use super::bare;
use crate::bytes::splice;
use crate::revision::{self, AudioChange, Revision};
use crate::syntax::comments::{Comments, key_of, value_of};
use crate::syntax::flac::{
    self, APPLICATION, Block, COMMENTS, CUE_SHEET, PADDING, SEEK_TABLE, STREAM_INFO,
};
use crate::syntax::id3;

/// With this much padding, a tag editor need not write the whole file again.
const PADDING_BYTES: usize = 8_192;

/// The old fields as they were, but for those about the encoding, which are the new file's.
pub fn carried_comments(old: Comments, new: Comments, change: AudioChange) -> Comments {
    let revised =
        |field: Vec<u8>| match revision::revise(&key_of(&field), &value_of(&field), change) {
            Revision::Keep => Some(field),
            Revision::Drop => None,
            Revision::Set(value) => Some(format!("{}={value}", key_of(&field)).into_bytes()),
        };
    let about_encoding = new
        .fields
        .into_iter()
        .filter(|field| revision::is_about_encoding(&key_of(field)));
    Comments {
        vendor: new.vendor,
        fields: old
            .fields
            .into_iter()
            .filter_map(revised)
            .chain(about_encoding)
            .collect(),
    }
}

fn comments_in(blocks: &[Block]) -> Option<Comments> {
    Comments::parse(&blocks.iter().find(|block| block.kind == COMMENTS)?.content)
}

/// Puts the source's metadata blocks in place of the muxer's.
pub fn restore(source: &File, change: AudioChange, output: &File) -> Result<()> {
    let (old, _) = flac::blocks(source)?;
    let (mut blocks, frames_start) = flac::blocks(output).context("the muxer wrote no metadata")?;
    let muxers_comments = comments_in(&blocks).unwrap_or_default();
    let comments = match comments_in(&old) {
        Some(old) => carried_comments(old, muxers_comments, change),
        None => muxers_comments,
    };

    blocks.retain(|block| block.kind == STREAM_INFO);
    blocks.push(Block {
        kind: COMMENTS,
        content: comments.to_bytes(),
    });
    blocks.extend(
        old.into_iter()
            .filter(|block| ![STREAM_INFO, COMMENTS, SEEK_TABLE, PADDING].contains(&block.kind)),
    );
    blocks.push(Block {
        kind: PADDING,
        content: vec![0; PADDING_BYTES],
    });

    let mut bytes = flac::SIGNATURE.to_vec();
    for block in &blocks {
        bytes.extend(
            block
                .to_bytes(block.kind == PADDING)
                .context("its tags are too large")?,
        );
    }
    splice(output, id3::leading_bytes(output)..frames_start, &bytes)?;
    bare::restore(source, change, output)
}

/// The blocks that FFmpeg does not read, in words for the user.
pub fn unseen(source: &File) -> Vec<String> {
    let blocks = flac::blocks(source)
        .map(|(blocks, _)| blocks)
        .unwrap_or_default();
    let kinds = [
        (CUE_SHEET, "the cue sheet's pregaps and catalogue number"),
        (APPLICATION, "an application's block"),
    ];
    let present = kinds
        .into_iter()
        .filter(|(kind, _)| blocks.iter().any(|block| block.kind == *kind));
    present
        .map(|(_, name)| name.into())
        .chain(bare::unseen(source, false))
        .collect()
}
