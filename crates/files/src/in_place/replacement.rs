//! Swaps a file for a new one, with its owner, permissions and attributes.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::new_file::NewFile;
use crate::skip::Skip;
use crate::system::{self, Identity};

/// A locked file, and the new one that is to take its place.
pub struct Replacement {
    /// It has no symbolic links in it, so that a link stays one and its target is replaced.
    pub path: PathBuf,
    pub original: File,
    pub new: NewFile,
    at_start: Identity,
}

impl Replacement {
    /// Fails at once if the new file could not be given to the original's owner.
    pub fn begin(path: &Path) -> Result<Self> {
        let path = path.canonicalize().context("cannot find it")?;
        let at_start = system::identity(&path).context("cannot read it")?;
        let original = File::open(&path).context("cannot read it")?;
        // Where there are no locks, `check_unchanged` still notices another run's rename.
        ensure!(system::try_lock(&original), Skip::Busy);
        ensure!(at_start.inode == system::identity(&path)?.inode, Skip::Busy);
        let new = guarded(&path, &original)?;
        Ok(Self {
            path,
            original,
            new,
            at_start,
        })
    }

    /// Makes a hidden file beside it, which is removed when it is dropped.
    pub fn scratch_file(&self, extension: &str) -> Result<NewFile> {
        guarded(&self.path.with_extension(extension), &self.original)
    }

    /// Fails if the file has been written to, replaced or removed since the start.
    pub fn check_unchanged(&self) -> Result<()> {
        let old = self.at_start;
        let is_same = |now: Identity| {
            now == old
                || now.links != old.links
                    && now
                        == Identity {
                            links: now.links,
                            changed: now.changed,
                            ..old
                        }
        };
        ensure!(
            system::identity(&self.path).is_ok_and(is_same),
            "it has changed meanwhile"
        );
        Ok(())
    }

    /// Flushes the new file, and gives it the name. Returns notes.
    pub fn commit(self) -> Result<Vec<String>> {
        let failure = self.new.write_failure();
        system::inherit(self.new.file(), &self.original)?;
        self.new.file().sync_all().context(failure.clone())?;
        self.check_unchanged()?;
        let has_other_links = system::identity(&self.path)?.links > 1;
        system::replace(self.new.into_partial(), &self.path, self.original).context(failure)?;
        Ok(Vec::from_iter(
            has_other_links.then(|| "its other hard links keep the old file".into()),
        ))
    }
}

/// The original may be private, so what is made from it must be too.
fn guarded(path: &Path, original: &File) -> Result<NewFile> {
    let new = NewFile::create(path, true)?;
    system::guard(new.file(), new.partial_path(), original)?;
    Ok(new)
}
