//! Files on Linux, macOS and the BSDs.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{File, Metadata, Permissions, TryLockError};
use std::io::{self, ErrorKind};
pub use std::os::unix::fs::FileExt as PositionedIo;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::{Builder, NamedTempFile};
use xattr::FileExt;

use super::Identity;

/// Writing to this path discards the bytes.
pub const NULL_DEVICE: &str = "/dev/null";

/// Returns the user's folder for what programs keep between runs.
pub fn state_folder() -> Option<PathBuf> {
    std::env::home_dir()
        .filter(|home| home.is_absolute())
        .map(|home| home.join(".local/state"))
}

/// Reads what tells this file, as it is now, from any other.
pub fn identity(path: &Path) -> io::Result<Identity> {
    let metadata = path.metadata()?;
    Ok(Identity {
        device: metadata.dev(),
        inode: metadata.ino(),
        links: metadata.nlink(),
        bytes: metadata.len(),
        modified: (metadata.mtime(), metadata.mtime_nsec()),
        changed: (metadata.ctime(), metadata.ctime_nsec()),
    })
}

/// Returns false if another run has the file's lock. A file system without locks never says so.
pub fn try_lock(file: &File) -> bool {
    !matches!(file.try_lock(), Err(TryLockError::WouldBlock))
}

/// Returns true if the lock has really been taken.
pub fn surely_lock(file: &File) -> bool {
    file.try_lock().is_ok()
}

/// Creates a file with the permissions that any new one gets.
pub fn create_temporary(builder: &mut Builder<'_, '_>, folder: &Path) -> io::Result<NamedTempFile> {
    builder
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)
}

/// Readies a file that will hold what `original` does. Nobody else reads it until it has the same mode.
pub fn guard(new: &File, _path: &Path, original: &File) -> Result<()> {
    match new.set_permissions(Permissions::from_mode(0o600)) {
        // FAT and some shares have one mode for every file.
        Err(error)
            if !matches!(
                error.kind(),
                ErrorKind::PermissionDenied | ErrorKind::Unsupported
            ) =>
        {
            return Err(error.into());
        }
        _ => {}
    }
    let owner = |file: Metadata| (file.uid(), file.gid());
    let (user, group) = owner(original.metadata()?);
    if owner(new.metadata()?) != (user, group) {
        fchown(new, Some(user), Some(group))
            .context("its owner and group cannot be kept: run this as its owner")?;
    }
    Ok(())
}

/// Gives the new file the original's mode and extended attributes.
pub fn inherit(new: &File, original: &File) -> Result<()> {
    copy_attributes(original, new).context("its extended attributes cannot be kept")?;
    let permissions = original.metadata()?.permissions();
    if new.metadata()?.permissions() != permissions {
        new.set_permissions(permissions)
            .context("its permissions cannot be kept")?;
    }
    Ok(())
}

/// Puts the new file in the original's place, in a single rename.
pub fn replace(new: NamedTempFile, path: &Path, _original: File) -> Result<()> {
    new.persist(path).map_err(|refused| refused.error)?;
    // Not every file system can flush a folder. Either file is whole, whichever a crash leaves.
    let _ = path.parent().map(|folder| File::open(folder)?.sync_all());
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

/// A rename never leaves the name without a file.
pub fn was_being_replaced(_path: &Path) -> bool {
    false
}
