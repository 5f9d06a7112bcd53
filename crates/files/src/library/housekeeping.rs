//! Keeps our sidecars and `.edl` lists with their episodes: renames them along, and prunes them.

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::listing::Listings;
use super::sidecar::{self, Name};
use super::walk::{self, Found, Role};
use crate::container::extension_of;
use crate::new_file::{self, folder_of};
use crate::options::Task;
use crate::records::Finished;

/// Looks at every folder in which something was found. Returns what has gone wrong.
pub fn run(task: Task<'_>, found: &[Found]) -> Vec<anyhow::Error> {
    let mut listings = Listings::default();
    let folders: BTreeSet<_> = found.iter().map(|found| folder_of(&found.path)).collect();
    let episodes: Vec<_> = found
        .iter()
        .filter(|found| found.role == Role::Media)
        .map(|found| found.path.as_path())
        .collect();
    // Naming one episode is no leave to delete the files of another.
    let prunable: HashSet<_> = found
        .iter()
        .filter(|_| task.options.prunes)
        .map(|found| (folder_of(&found.path), found.path.file_name()))
        .collect();
    let mut errors = Vec::new();
    for folder in folders {
        let paths: Vec<_> = listings
            .names_in(folder)
            .iter()
            .map(|name| folder.join(name))
            .collect();
        for path in paths.iter().take_while(|_| !task.host.is_interrupted()) {
            let may_prune = prunable.contains(&(folder, path.file_name()));
            errors.extend(tidy(task, path, &episodes, may_prune, &mut listings).err());
        }
    }
    errors
}

/// Returns the files beside `path` that are episodes with this stem.
pub fn episodes_named(path: &Path, stem: &OsStr, listings: &mut Listings) -> Vec<PathBuf> {
    let mut episodes = listings.namesakes(path, stem);
    episodes.retain(|episode| episode.file_stem() == Some(stem) && !walk::is_companion(episode));
    episodes
}

fn tidy(
    task: Task<'_>,
    path: &Path,
    episodes: &[&Path],
    may_prune: bool,
    listings: &mut Listings,
) -> Result<()> {
    let name = Name::parse(path);
    let stem = match &name {
        Some(name) => &name.stem,
        None if extension_of(path) == "edl" => path.file_stem().unwrap_or_default(),
        None => return Ok(()),
    };
    let owners = episodes_named(path, stem, listings);
    if !owners.is_empty() && !may_prune {
        return Ok(());
    }
    let mut record = Finished::of(path);
    let reason = match &mut record {
        Some(_) if owners.is_empty() => "is gone",
        None if owners.is_empty() && sidecar::has_mark(path) => "is gone",
        Some(record) => {
            if !owners.iter().all(|owner| record.is_surely_not_from(owner)) {
                return Ok(());
            }
            "has changed"
        }
        None => return Ok(()),
    };

    if let Some(mut record) = record {
        let new_path = |episode: &Path| {
            name.as_ref()
                .map_or(episode.with_extension("edl"), |name| name.beside(episode))
        };
        let heirs = episodes.iter().filter(|episode| record.is_from(episode));
        if let Some(new_path) = heirs
            .map(|episode| new_path(episode))
            .find(|path| !new_file::exists(path))
        {
            return rename(task, path, &new_path, Some(record));
        }
    }
    if may_prune {
        std::fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display()))?;
        task.host
            .note(&format!("removed {}: its episode {reason}", path.display()));
    }
    Ok(())
}

/// Renames one of our files, with its record. The new name is free.
pub fn rename(
    task: Task<'_>,
    path: &Path,
    new_path: &Path,
    record: Option<Finished>,
) -> Result<()> {
    std::fs::rename(path, new_path).with_context(|| format!("cannot rename {}", path.display()))?;
    task.host.note(&format!(
        "renamed {} to {}",
        path.display(),
        new_path.display()
    ));
    // Without its record, the file only cannot be replaced.
    let _ = record.map(|record| record.follow_output(new_path));
    Ok(())
}
