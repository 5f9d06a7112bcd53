//! Finds the files that belong to an episode, reading each folder only once.

use std::collections::{BTreeSet, HashMap};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::new_file::folder_of;

/// The names in each folder that has been asked about.
#[derive(Default)]
pub struct Listings(HashMap<PathBuf, BTreeSet<OsString>>);

impl Listings {
    /// Returns the folder's names, or none if it cannot be read.
    pub fn names_in(&mut self, folder: &Path) -> &BTreeSet<OsString> {
        self.0.entry(folder.into()).or_insert_with(|| {
            let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
            entries.map(|entry| entry.file_name()).collect()
        })
    }

    /// Returns the files beside `path` whose names start with this stem and a dot.
    pub fn namesakes(&mut self, path: &Path, stem: &OsStr) -> Vec<PathBuf> {
        let mut prefix = stem.to_owned();
        prefix.push(".");
        let later = self.names_in(folder_of(path)).range(prefix.clone()..);
        later
            .take_while(|name| {
                name.as_encoded_bytes()
                    .starts_with(prefix.as_encoded_bytes())
            })
            .map(|name| path.with_file_name(name))
            .collect()
    }
}
