//! A file that gets its name only when it is whole, and never in the place of another.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use tempfile::NamedTempFile;

use crate::skip::Skip;
use crate::system;

const PARTIAL_PREFIX: &str = ".stagehand-";
const PARTIAL_MARK: &str = ".partial.";

/// Dropping it removes it. It is locked meanwhile, which tells it from one that a killed run has
/// left.
pub struct NewFile {
    partial: NamedTempFile,
    path: PathBuf,
    replaces: bool,
}

impl NewFile {
    /// Only if it `replaces` may there be a file of that name.
    pub fn create(path: &Path, replaces: bool) -> Result<Self> {
        if !replaces {
            refuse_existing(path)?;
        }
        // Formats without a signature are known by their extension.
        let suffix = format!("{PARTIAL_MARK}{}", crate::container::extension_of(path));
        let mut builder = tempfile::Builder::new();
        builder.prefix(PARTIAL_PREFIX).suffix(&suffix);
        loop {
            let partial = system::create_temporary(&mut builder, folder_of(path));
            let partial = partial.map_err(|error| match error.kind() {
                ErrorKind::NotFound => {
                    anyhow!("cannot write {}: its folder does not exist", path.display())
                }
                kind => anyhow!("cannot write {}: {kind}", path.display()),
            })?;
            // Another run may be sweeping it, or may have just done so.
            if system::try_lock(partial.as_file()) && partial.path().exists() {
                return Ok(Self {
                    partial,
                    path: path.into(),
                    replaces,
                });
            }
        }
    }

    /// Written whole, but not yet kept.
    pub fn with_content(
        path: &Path,
        replaces: bool,
        mut content: impl std::io::Read,
    ) -> Result<Self> {
        let new = Self::create(path, replaces)?;
        std::io::copy(&mut content, &mut new.file()).with_context(|| new.write_failure())?;
        Ok(new)
    }

    /// The file is open for writing, and for reading back.
    pub fn file(&self) -> &File {
        self.partial.as_file()
    }

    /// Its hidden name until it is kept.
    pub fn partial_path(&self) -> &Path {
        self.partial.path()
    }

    /// The start of an error message.
    pub fn write_failure(&self) -> String {
        format!("cannot write {}", self.path.display())
    }

    /// People delete the original next, so the copy has to be on the disk.
    pub fn sync(&self) -> Result<()> {
        match self.partial.as_file().sync_data() {
            Err(error)
                if !matches!(
                    error.kind(),
                    ErrorKind::Unsupported | ErrorKind::InvalidInput
                ) =>
            {
                Err(error).with_context(|| self.write_failure())
            }
            _ => Ok(()),
        }
    }

    /// Gives it up to a caller that renames it in its own way.
    pub fn into_partial(self) -> NamedTempFile {
        self.partial
    }

    /// Gives it its name. Unless it was made to replace a file, one that has appeared there is an
    /// error.
    pub fn keep(self) -> Result<()> {
        let failure = self.write_failure();
        // The partial file's folder is spelt in the way that Windows needs for a long path.
        let path = self
            .partial
            .path()
            .with_file_name(self.path.file_name().unwrap_or_default());
        if self.replaces {
            return self
                .partial
                .persist(&path)
                .map(drop)
                .map_err(|refused| refused.error)
                .context(failure);
        }
        let Err(refused) = self.partial.persist_noclobber(&path) else {
            return Ok(());
        };
        // Some file systems can only rename over what is there.
        refuse_existing(&self.path)?;
        refused
            .file
            .persist(&path)
            .map(drop)
            .map_err(|refused| refused.error)
            .context(failure)
    }
}

/// `.` for a bare name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Returns true if the name is that of one of our unfinished files.
pub fn is_partial(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with(PARTIAL_PREFIX) && name.contains(PARTIAL_MARK)
}

/// Removes the half-written files that killed runs have left in a folder.
pub fn sweep(folder: &Path) {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in entries.filter(|entry| {
        is_partial(&entry.path()) && entry.file_type().is_ok_and(|kind| kind.is_file())
    }) {
        if let Ok(file) = File::options().write(true).open(entry.path())
            && system::surely_lock(&file)
        {
            // One that cannot be removed does no harm.
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

/// A broken link counts too.
pub fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn refuse_existing(path: &Path) -> Result<()> {
    ensure!(!exists(path), Skip::Exists(path.into()));
    Ok(())
}
