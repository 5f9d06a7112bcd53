//! Files on Windows, by Microsoft's pages on LockFileEx, MoveFileEx and ReplaceFileW.

#![allow(unsafe_code, reason = "the standard library has none of these calls")]

use std::fs::File;
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};
use std::ptr::{null, null_mut};
use std::time::Duration;

use anyhow::{Context, Result};
use omnipath::WinPathExt;
use tempfile::{Builder, NamedTempFile};
use windows_sys::Win32::Foundation::{
    ERROR_LOCK_VIOLATION, ERROR_NOT_SUPPORTED, ERROR_SHARING_VIOLATION,
};
use windows_sys::Win32::Security::{
    DACL_SECURITY_INFORMATION, GetKernelObjectSecurity, SetFileSecurityW,
};
use windows_sys::Win32::Storage::FileSystem as fs;

use super::Identity;

/// Writing to this path discards the bytes.
pub const NULL_DEVICE: &str = "NUL";
/// An access control list has at most 64 kB, and its descriptor a header too.
const DESCRIPTOR_WORDS: usize = 17_000;

/// Unix's reads and writes at a position. Windows' own move the file's cursor, which is put back.
pub trait PositionedIo {
    fn read_exact_at(&self, bytes: &mut [u8], start: u64) -> io::Result<()>;

    fn write_all_at(&self, bytes: &[u8], start: u64) -> io::Result<()>;
}

impl PositionedIo for File {
    fn read_exact_at(&self, bytes: &mut [u8], start: u64) -> io::Result<()> {
        transfer(self, bytes.len(), |done| {
            self.seek_read(&mut bytes[done..], start + done as u64)
        })
    }

    fn write_all_at(&self, bytes: &[u8], start: u64) -> io::Result<()> {
        transfer(self, bytes.len(), |done| {
            self.seek_write(&bytes[done..], start + done as u64)
        })
    }
}

fn transfer(
    mut file: &File,
    length: usize,
    mut step: impl FnMut(usize) -> io::Result<usize>,
) -> io::Result<()> {
    let cursor = file.stream_position()?;
    let (mut done, mut result) = (0, Ok(()));
    while done < length && result.is_ok() {
        result = match step(done) {
            Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
            count => count.map(|count| done += count),
        };
    }
    result.and(file.seek(SeekFrom::Start(cursor)).map(drop))
}

fn check(is_done: i32) -> io::Result<()> {
    if is_done == 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}

/// Spells a path for Windows' own calls, in the form that has no limit of 260 characters.
fn wide(path: &Path) -> io::Result<Vec<u16>> {
    Ok(path
        .to_verbatim()?
        .as_os_str()
        .encode_wide()
        .chain([0])
        .collect())
}

/// Returns the user's folder for what programs keep between runs.
pub fn state_folder() -> Option<PathBuf> {
    std::env::var_os("LOCALAPPDATA")
        .map(PathBuf::from)
        .filter(|folder| folder.is_absolute())
}

/// Reads what tells this file, as it is now, from any other.
pub fn identity(path: &Path) -> io::Result<Identity> {
    // With no access asked for, it opens even while another program has the file to itself.
    let file = File::options().access_mode(0).open(path)?;
    let (mut info, mut times) = (
        fs::BY_HANDLE_FILE_INFORMATION::default(),
        fs::FILE_BASIC_INFO::default(),
    );
    // SAFETY: the handle is open, and each structure is the one that its call fills.
    unsafe {
        check(fs::GetFileInformationByHandle(
            file.as_raw_handle(),
            &mut info,
        ))?;
        let size = size_of_val(&times) as u32;
        check(fs::GetFileInformationByHandleEx(
            file.as_raw_handle(),
            fs::FileBasicInfo,
            (&raw mut times).cast(),
            size,
        ))?;
    }
    let joined = |high, low| u64::from(high) << 32 | u64::from(low);
    // Windows counts in steps of 100 ns from 1601.
    let since_1970 = |steps: i64| {
        (
            steps / 10_000_000 - 11_644_473_600,
            steps % 10_000_000 * 100,
        )
    };
    Ok(Identity {
        device: info.dwVolumeSerialNumber.into(),
        inode: joined(info.nFileIndexHigh, info.nFileIndexLow),
        links: info.nNumberOfLinks.into(),
        bytes: joined(info.nFileSizeHigh, info.nFileSizeLow),
        modified: since_1970(times.LastWriteTime),
        changed: since_1970(times.ChangeTime),
    })
}

/// Locks are mandatory here, so a lock on the content would shut out FFmpeg's handle, and every
/// player's. This one is on a byte far past the end.
fn lock(file: &File) -> io::Result<()> {
    // SAFETY: the handle is open.
    check(unsafe { fs::LockFile(file.as_raw_handle(), 0, 1 << 30, 1, 0) })
}

/// Returns false if another run has the file's lock. A file system without locks never says so.
pub fn try_lock(file: &File) -> bool {
    !lock(file).is_err_and(|error| error.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32))
}

/// Returns true if the lock has really been taken.
pub fn surely_lock(file: &File) -> bool {
    lock(file).is_ok()
}

/// Creates a file with the permissions that any new one gets.
pub fn create_temporary(builder: &mut Builder<'_, '_>, folder: &Path) -> io::Result<NamedTempFile> {
    // This form of the path has no limit of 260 characters, which tempfile's own calls would meet.
    builder.tempfile_in(folder.to_verbatim()?)
}

/// Readies a file that will hold what `original` does. It gets the same access control list at once.
pub fn guard(_new: &File, path: &Path, original: &File) -> Result<()> {
    let path = wide(path)?;
    let mut descriptor = vec![0_u32; DESCRIPTOR_WORDS];
    let (place, size) = (
        descriptor.as_mut_ptr().cast(),
        size_of_val(&descriptor[..]) as u32,
    );
    // SAFETY: the handle is open, the buffer has this size, and the path ends with a zero.
    let copied = unsafe {
        check(GetKernelObjectSecurity(
            original.as_raw_handle(),
            DACL_SECURITY_INFORMATION,
            place,
            size,
            &mut 0,
        ))
        .and_then(|()| {
            check(SetFileSecurityW(
                path.as_ptr(),
                DACL_SECURITY_INFORMATION,
                place,
            ))
        })
    };
    match copied {
        // FAT has no such lists.
        Err(error) if error.raw_os_error() == Some(ERROR_NOT_SUPPORTED as i32) => Ok(()),
        copied => copied.context("its permissions cannot be kept: run this as its owner"),
    }
}

/// [`replace`] carries the attributes over by itself.
pub fn inherit(_new: &File, _original: &File) -> Result<()> {
    Ok(())
}

fn backup_of(path: &Path) -> PathBuf {
    path.with_added_extension("original")
}

/// Returns true if a file that was not found had only lost its name for a moment, in another run's [`replace`].
pub fn was_being_replaced(path: &Path) -> bool {
    backup_of(path).exists() || path.exists()
}

/// Puts the new file in the original's place, with its attributes, creation time and named streams.
pub fn replace(new: NamedTempFile, path: &Path, original: File) -> Result<()> {
    // Without a backup, one of its failures would leave nothing under the name. No sweep takes this one.
    let backup = backup_of(path);
    let names = [wide(path)?, wide(new.path())?, wide(&backup)?];
    // ReplaceFileW opens the new file unshared.
    let new = new.into_temp_path().keep()?;
    let replaced = File::create_new(&backup).map(drop).and_then(|()| {
        let [path_name, new_name, backup_name] = names.each_ref().map(|name| name.as_ptr());
        // SAFETY: each path ends with a zero.
        let attempt = || {
            check(unsafe {
                fs::ReplaceFileW(path_name, new_name, backup_name, 0, null(), null_mut())
            })
        };
        let mut replaced = attempt();
        // A virus scanner, or another run, may have the file open for a moment.
        for _ in 0..20 {
            if replaced
                .as_ref()
                .is_err_and(|error| error.raw_os_error() == Some(ERROR_SHARING_VIOLATION as i32))
            {
                std::thread::sleep(Duration::from_millis(50));
                replaced = attempt();
            }
        }
        // Its lock has kept other runs off until now.
        drop(original);
        if path.exists() || backup.metadata()?.len() == 0 {
            let _ = std::fs::remove_file(&backup);
        } else {
            std::fs::rename(&backup, path)?;
        }
        replaced
    });
    let _ = std::fs::remove_file(new);
    replaced.with_context(|| {
        format!(
            "another program may have it open, or {} may be in the way",
            backup.display()
        )
    })
}
