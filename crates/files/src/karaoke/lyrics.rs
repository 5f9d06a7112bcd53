//! Takes a song's `.cdg` and `.lrc` along to its copy, since players find them by its name.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use crate::container::extension_of;
use crate::job::{is_same_file, may_replace};
use crate::library::listing::Listings;
use crate::new_file::{self, NewFile};
use crate::options::Task;
use crate::records::{self, Stamp};

const EXTENSIONS: [&str; 2] = ["cdg", "lrc"];

/// A file that is in the way is named, and kept.
pub fn copy_along(task: Task<'_>, input: &Path, output: &Path) -> Result<()> {
    let stem = input.file_stem().unwrap_or_default();
    for lyrics in Listings::default().namesakes(input, stem) {
        if lyrics.file_stem() != Some(stem)
            || !EXTENSIONS.contains(&&*extension_of(&lyrics))
            || !lyrics.is_file()
        {
            continue;
        }
        let target = output.with_extension(lyrics.extension().unwrap_or_default());
        if is_same_file(&lyrics, &target) {
            continue;
        }
        let replaces = may_replace(task, &target).unwrap_or(false);
        if new_file::exists(&target) && !replaces {
            task.host.warn(&format!(
                "kept {}, which was there already",
                target.display()
            ));
            continue;
        }
        let content =
            File::open(&lyrics).with_context(|| format!("cannot read {}", lyrics.display()))?;
        NewFile::with_content(&target, replaces, content)?.keep()?;
        // Without a record, it only cannot be replaced.
        let _ = Stamp::of(&lyrics)
            .and_then(|stamp| records::remember(&target, &stamp, records::COPIED));
        task.host.note(&format!("wrote {}", target.display()));
    }
    Ok(())
}
