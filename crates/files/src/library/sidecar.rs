//! The name of a sidecar: `STEM.TITLE.LANGUAGE.mka`.
//!
//! Jellyfin takes the parts after the video's stem for a title and a language. Kodi also splits at
//! spaces and hyphens, and would take the "No" of "No laughs" for Norwegian, so a title is one word.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Result;
use av::Probing;
use stagehand_core::filters;

use super::listing::Listings;
use crate::container::extension_of;
use crate::copy::{Usage, chosen_tracks};
use crate::mark;
use crate::options::Task;
use crate::source::Source;

const EXTENSION: &str = "mka";

/// The parts of a sidecar's name.
pub struct Name {
    pub stem: OsString,
    /// This is the title as a menu shows it.
    title: String,
    language: Option<String>,
}

fn is_language(code: &str) -> bool {
    (2..=3).contains(&code.len())
        && code != "und"
        && code.bytes().all(|byte| byte.is_ascii_alphabetic())
}

/// Takes a last part such as ".eng" off the path, if `parse` takes it.
fn pop_part<T>(path: &mut PathBuf, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
    let part = parse(path.extension()?.to_str()?)?;
    *path = path.file_stem()?.into();
    Some(part)
}

impl Name {
    /// Also reads names of format version 1, which have spaces and commas in the title.
    pub fn parse(path: &Path) -> Option<Self> {
        let mut rest = PathBuf::from(
            path.file_stem()
                .filter(|_| extension_of(path) == EXTENSION)?,
        );
        let language = pop_part(&mut rest, |code| is_language(code).then(|| code.into()));
        let title = pop_part(&mut rest, |text| {
            let title = text.replace('_', " ").replace('+', ", ");
            let is_title = |word| filters::ALL.iter().any(|filter| filter.track_title == word);
            title.split(", ").all(is_title).then_some(title.clone())
        })?;
        Some(Self {
            stem: rest.into(),
            title,
            language,
        })
    }

    /// Returns the path that the sidecar has beside this episode.
    pub fn beside(&self, episode: &Path) -> PathBuf {
        let mut name = episode.file_stem().unwrap_or_default().to_owned();
        let title = self.title.replace(", ", "+").replace(' ', "_");
        for part in [
            Some(title.as_str()),
            self.language.as_deref(),
            Some(EXTENSION),
        ]
        .into_iter()
        .flatten()
        {
            name.push(".");
            name.push(part);
        }
        episode.with_file_name(name)
    }
}

/// Opens the input to learn its language.
pub fn path_for(task: Task<'_>, input: &Path) -> Result<PathBuf> {
    let source = Source::open(input, Probing::Start, task.options)?;
    let tracks = chosen_tracks(task, &source, Usage::Add)?;
    let mut languages: Vec<_> = tracks
        .iter()
        .map(|&index| source.streams[index].tags.text("language"))
        .collect();
    languages.dedup();
    // It comes from the file, and goes into a name.
    let language = match languages[..] {
        [Some(code)] if is_language(code) => Some(code.into()),
        _ => None,
    };
    Ok(Name {
        stem: OsString::new(),
        title: task.chain.track_title(),
        language,
    }
    .beside(input))
}

/// Returns the files that are named as this task's sidecars of the input, each with today's name.
pub fn existing(task: Task<'_>, input: &Path, listings: &mut Listings) -> Vec<(PathBuf, PathBuf)> {
    let stem = input.file_stem().unwrap_or_default();
    let own = |path: PathBuf| {
        let name = Name::parse(&path)
            .filter(|name| name.stem == stem && name.title == task.chain.track_title())?;
        Some((path, name.beside(input)))
    };
    listings
        .namesakes(input, stem)
        .into_iter()
        .filter_map(own)
        .collect()
}

/// Returns true if the file has our tag, which it keeps on any machine and under any name.
pub fn has_mark(path: &Path) -> bool {
    extension_of(path) == EXTENSION
        && path.is_file()
        && File::open(path).is_ok_and(|file| mark::has_sidecar_mark(&file))
}

/// Tells a sidecar by its name, or by its tag if it has been renamed.
pub fn is_sidecar(path: &Path) -> bool {
    Name::parse(path).is_some() || has_mark(path)
}
