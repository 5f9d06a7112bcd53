//! The name of a sidecar: `NAME.TITLE.LANGUAGE.mka`.
//!
//! Jellyfin takes the parts after the video's name for a title and a language. Kodi, and mpv with
//! `audio-file-auto=fuzzy`, take any audio file whose name starts with the video's.

use std::path::{Path, PathBuf};

use anyhow::Result;
use av::{Demuxer, Probing};

use crate::container::extension_of;
use crate::copy::chosen_tracks;
use crate::copy::tags::{SIDECAR_MARK, TITLES, title_of};
use crate::options::Task;
use crate::source::Source;

const EXTENSION: &str = "mka";

/// Opens the input to learn its language.
pub fn path_for(task: Task<'_>, input: &Path) -> Result<PathBuf> {
    let source = Source::open(input, Probing::Start, task.options)?;
    let tracks = chosen_tracks(task, &source)?;
    let mut languages: Vec<_> = tracks
        .iter()
        .map(|&index| source.streams[index].tags.text("language"))
        .collect();
    languages.dedup();
    // It comes from the file, and goes into a name.
    let is_code = |code: &str| {
        (2..=3).contains(&code.len())
            && code != "und"
            && code.bytes().all(|byte| byte.is_ascii_alphabetic())
    };
    let language = match languages[..] {
        [Some(code)] if is_code(code) => format!(".{code}"),
        _ => String::new(),
    };
    let mut name = input.file_stem().unwrap_or_default().to_owned();
    name.push(format!(".{}{language}.{EXTENSION}", title_of(task.chain)));
    Ok(input.with_file_name(name))
}

/// By its name, or by its tag if it has been renamed.
pub fn is_sidecar(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_title = |part: &str| {
        part.split(", ")
            .all(|word| TITLES.iter().any(|(_, title)| *title == word))
    };
    let has_mark = || {
        Demuxer::open(path, Probing::Start)
            .is_ok_and(|demuxer| demuxer.tags().get(SIDECAR_MARK).is_some())
    };
    extension_of(path) == EXTENSION && (name.split('.').skip(1).any(is_title) || has_mark())
}
