//! A file that gets its name only when it is whole, and never in the place of another.

use std::fs::Permissions;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use tempfile::NamedTempFile;

/// Dropping it removes it.
pub struct NewFile {
    partial: NamedTempFile,
    path: PathBuf,
}

impl NewFile {
    pub fn create(path: &Path) -> Result<Self> {
        refuse_existing(path)?;
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // Formats without a signature are known by their extension.
        let suffix = format!(".partial.{}", super::container::extension_of(path));
        let mut builder = tempfile::Builder::new();
        let partial = builder
            .prefix(".stagehand-")
            .suffix(&suffix)
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder);
        let partial = partial.map_err(|error| anyhow!("cannot write {}: {}", path.display(), error.kind()))?;
        Ok(Self { partial, path: path.into() })
    }

    pub fn partial_path(&self) -> &Path {
        self.partial.path()
    }

    pub fn write_failure(&self) -> String {
        format!("cannot write {}", self.path.display())
    }

    /// People delete the original next, so the copy has to be on the disk.
    pub fn sync(&self) -> Result<()> {
        match self.partial.as_file().sync_data() {
            Err(error) if !matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput) => {
                Err(error).with_context(|| self.write_failure())
            }
            _ => Ok(()),
        }
    }

    pub fn keep(self) -> Result<()> {
        let failure = self.write_failure();
        let Err(refused) = self.partial.persist_noclobber(&self.path) else { return Ok(()) };
        // Some file systems can only rename over what is there.
        refuse_existing(&self.path)?;
        refused.file.persist(&self.path).map(drop).map_err(|refused| refused.error).context(failure)
    }
}

fn refuse_existing(path: &Path) -> Result<()> {
    ensure!(path.symlink_metadata().is_err(), "{} already exists", path.display());
    Ok(())
}
