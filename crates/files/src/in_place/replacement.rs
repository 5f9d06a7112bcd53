//! Swaps a file for a new one in a single rename, with its owner, mode and extended attributes.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{File, Metadata, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xattr::FileExt;

use crate::new_file::{NewFile, folder_of};
use crate::skip::Skip;

/// A locked file, and the new one that is to take its place.
pub struct Replacement {
    /// It has no symbolic links in it, so that a link stays one and its target is replaced.
    pub path: PathBuf,
    pub original: File,
    pub new: NewFile,
    at_start: Metadata,
}

impl Replacement {
    /// Fails at once if the new file could not be given to the original's owner.
    pub fn begin(path: &Path) -> Result<Self> {
        let path = path.canonicalize().context("cannot find it")?;
        let original = File::open(&path).context("cannot read it")?;
        // Where there are no locks, `check_unchanged` still notices another run's rename.
        ensure!(
            !matches!(original.try_lock(), Err(TryLockError::WouldBlock)),
            Skip::Busy
        );
        let at_start = original.metadata()?;
        ensure!(at_start.ino() == path.metadata()?.ino(), Skip::Busy);
        let new = private(NewFile::create(&path, true)?)?;
        give_to_owner(new.file(), &at_start)?;
        Ok(Self {
            path,
            original,
            new,
            at_start,
        })
    }

    /// Makes a hidden file beside it, which is removed when it is dropped.
    pub fn scratch_file(&self, extension: &str) -> Result<NewFile> {
        private(NewFile::create(&self.path.with_extension(extension), true)?)
    }

    /// Fails if the file has been written to, replaced or removed since the start.
    pub fn check_unchanged(&self) -> Result<()> {
        let old = &self.at_start;
        let content = |file: &Metadata| {
            (
                file.dev(),
                file.ino(),
                file.len(),
                file.mtime(),
                file.mtime_nsec(),
            )
        };
        // A tagger may put the modification time back, but not this one. A new link moves it too.
        let is_same = |now: Metadata| {
            let is_untouched = (now.ctime(), now.ctime_nsec()) == (old.ctime(), old.ctime_nsec());
            content(&now) == content(old) && (is_untouched || now.nlink() != old.nlink())
        };
        ensure!(
            self.path.metadata().is_ok_and(is_same),
            "it has changed meanwhile"
        );
        Ok(())
    }

    /// Flushes the new file, and gives it the name. Returns notes.
    pub fn commit(self) -> Result<Vec<String>> {
        let new = self.new.file();
        copy_attributes(&self.original, new).context("its extended attributes cannot be kept")?;
        if new.metadata()?.permissions() != self.at_start.permissions() {
            new.set_permissions(self.at_start.permissions())
                .context("its permissions cannot be kept")?;
        }
        new.sync_all().with_context(|| self.new.write_failure())?;
        self.check_unchanged()?;
        let has_other_links = self.original.metadata()?.nlink() > 1;
        self.new.keep()?;
        // Not every file system can flush a folder. Either file is whole, whichever a crash leaves.
        let _ = File::open(folder_of(&self.path)).and_then(|folder| folder.sync_all());
        Ok(Vec::from_iter(
            has_other_links.then(|| "its other hard links keep the old file".into()),
        ))
    }
}

/// The original may be private, so nobody else reads the new file until it has the same mode.
fn private(file: NewFile) -> Result<NewFile> {
    match file.file().set_permissions(Permissions::from_mode(0o600)) {
        // FAT and some shares have one mode for every file.
        Err(error)
            if !matches!(
                error.kind(),
                ErrorKind::PermissionDenied | ErrorKind::Unsupported
            ) =>
        {
            Err(error).with_context(|| file.write_failure())
        }
        _ => Ok(file),
    }
}

fn give_to_owner(new: &File, original: &Metadata) -> Result<()> {
    let own = new.metadata()?;
    if (own.uid(), own.gid()) != (original.uid(), original.gid()) {
        fchown(new, Some(original.uid()), Some(original.gid()))
            .context("its owner and group cannot be kept: run this as its owner")?;
    }
    Ok(())
}

fn attributes_of(file: &File) -> io::Result<BTreeMap<OsString, Vec<u8>>> {
    let names = match file.list_xattr() {
        Err(error) if error.kind() == ErrorKind::Unsupported => return Ok(BTreeMap::new()),
        names => names?,
    };
    names
        .map(|name| Ok((name.clone(), file.get_xattr(name)?.unwrap_or_default())))
        .collect()
}

/// Access control lists are among them, and the new file may have inherited one from its folder.
fn copy_attributes(original: &File, new: &File) -> io::Result<()> {
    let (wanted, inherited) = (attributes_of(original)?, attributes_of(new)?);
    for name in inherited.keys().filter(|&name| !wanted.contains_key(name)) {
        new.remove_xattr(name)?;
    }
    for (name, value) in wanted
        .iter()
        .filter(|&(name, value)| inherited.get(name) != Some(value))
    {
        new.set_xattr(name, value)?;
    }
    Ok(())
}
