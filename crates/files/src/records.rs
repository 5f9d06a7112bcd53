//! What each output was made from, so that a later run can tell whether it is still right.
//!
//! The records are kept in the user's state folder, where no media server finds them. Each is filed
//! under its output's name and content, so it holds when a library is moved. A file without one is
//! not ours to judge or to replace.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;

use crate::bytes::Bytes;

const VERSION: u32 = 1;
/// A file is looked up by so many bytes from each of so many places.
const SAMPLE_BYTES: u64 = 4_096;
const SAMPLES: u64 = 8;

/// A file's content, and what spares reading it again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    bytes: u64,
    /// Seconds and nanoseconds.
    modified: (i64, i64),
    inode: u64,
    /// XXH3-128, in hexadecimal.
    hash: String,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Record {
    version: u32,
    settings: String,
    input: Stamp,
    /// Nothing if the input needed none.
    output: Option<Stamp>,
}

/// How an output that exists stands to the work that would write it.
#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Current,
    OtherInput,
    OtherSettings,
    /// Somebody else wrote or changed it, or a version that kept no records.
    Unknown,
}

impl Stamp {
    /// Reads the whole file.
    pub fn of(path: &Path) -> io::Result<Self> {
        let stamp = Self::without_content(path)?;
        let mut file = File::open(path)?;
        let mut hasher = XxHash3_128::new();
        let mut buffer = vec![0; 1 << 18];
        loop {
            match file.read(&mut buffer)? {
                0 => {
                    return Ok(Self {
                        hash: format!("{:032x}", hasher.finish_128()),
                        ..stamp
                    });
                }
                count => hasher.write(&buffer[..count]),
            }
        }
    }

    /// For work that is quicker than reading the whole file. It fits only while the file is not
    /// touched.
    pub fn without_content(path: &Path) -> io::Result<Self> {
        let metadata = path.metadata()?;
        let modified = (metadata.mtime(), metadata.mtime_nsec());
        Ok(Self {
            bytes: metadata.len(),
            modified,
            inode: metadata.ino(),
            hash: String::new(),
        })
    }

    fn fits(&self, path: &Path) -> bool {
        let Some(now) = Self::without_content(path)
            .ok()
            .filter(|now| now.bytes == self.bytes)
        else {
            return false;
        };
        let is_untouched = now.modified == self.modified && now.inode == self.inode;
        is_untouched || Self::of(path).is_ok_and(|stamp| stamp.hash == self.hash)
    }
}

fn folder() -> io::Result<PathBuf> {
    let absolute = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let state = absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state")));
    Ok(state
        .ok_or_else(|| io::Error::other("there is no home folder"))?
        .join("stagehand/finished"))
}

/// `kind` sets apart the records that are filed under one file.
fn place_for(path: &Path, kind: &str) -> io::Result<PathBuf> {
    let file = File::open(path)?;
    let length = file.length();
    let mut hasher = XxHash3_128::new();
    hasher.write(kind.as_bytes());
    hasher.write(path.file_name().unwrap_or_default().as_encoded_bytes());
    hasher.write(&length.to_le_bytes());
    for sample in 0..SAMPLES {
        let start = length / SAMPLES * sample;
        hasher.write(
            &file
                .get(start, SAMPLE_BYTES.min(length - start))
                .unwrap_or_default(),
        );
    }
    Ok(folder()?.join(format!("{:032x}.json", hasher.finish_128())))
}

fn parse(bytes: &[u8]) -> Option<Record> {
    serde_json::from_slice(bytes)
        .ok()
        .filter(|record: &Record| record.version == VERSION)
}

fn load(path: &Path, kind: &str) -> Option<Record> {
    // Opening a pipe would wait for its writer.
    let place = place_for(Some(path).filter(|path| path.is_file())?, kind).ok()?;
    parse(&std::fs::read(place).ok()?)
}

fn store(place: &Path, record: &Record) -> io::Result<()> {
    let folder = folder()?;
    std::fs::create_dir_all(&folder)?;
    let file = tempfile::NamedTempFile::new_in(folder)?;
    std::fs::write(file.path(), serde_json::to_vec(record)?)?;
    Ok(file.persist(place).map(drop)?)
}

/// Records that `output`, as it is now, was made from `input` with these settings.
pub fn remember(output: &Path, input: &Stamp, settings: &str) -> io::Result<()> {
    let record = Record {
        version: VERSION,
        settings: settings.into(),
        input: input.clone(),
        output: Some(Stamp::of(output)?),
    };
    store(&place_for(output, "")?, &record)
}

/// For an input in which these settings found nothing to do.
pub fn remember_as_clean(input: &Path, stamp: &Stamp, settings: &str) -> io::Result<()> {
    let record = Record {
        version: VERSION,
        settings: settings.into(),
        input: stamp.clone(),
        output: None,
    };
    store(&place_for(input, settings)?, &record)
}

/// Whether these settings have found nothing to do in this very content.
pub fn is_known_to_be_clean(input: &Path, settings: &str) -> bool {
    load(input, settings).is_some_and(|record| record.input.fits(input))
}

fn record_of(output: &Path) -> Option<Record> {
    load(output, "").filter(|record| {
        record
            .output
            .as_ref()
            .is_some_and(|stamp| stamp.fits(output))
    })
}

/// Whether we wrote the file, just as it is.
pub fn is_ours(path: &Path) -> bool {
    record_of(path).is_some()
}

/// Compares the output's record with the input and the settings of today.
pub fn standing(output: &Path, input: &Path, settings: &str) -> Standing {
    match record_of(output) {
        None => Standing::Unknown,
        Some(record) if !record.input.fits(input) => Standing::OtherInput,
        Some(record) if record.settings != settings => Standing::OtherSettings,
        Some(_) => Standing::Current,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_version_1_opens_and_one_of_a_later_version_is_not_trusted() {
        let text = r#"{"version":1,"settings":"declick","input":{"bytes":3,"modified":[4,5],"inode":6,"hash":"ab"},"output":null}"#;
        let input = Stamp {
            bytes: 3,
            modified: (4, 5),
            inode: 6,
            hash: "ab".into(),
        };
        assert_eq!(
            parse(text.as_bytes()),
            Some(Record {
                version: 1,
                settings: "declick".into(),
                input,
                output: None
            })
        );
        assert_eq!(parse(text.replace(":1,", ":2,").as_bytes()), None);
    }
}
