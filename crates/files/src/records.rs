//! What each output was made from, so that a later run can tell whether it is still right.
//!
//! The records are kept in the user's state folder, where no media server finds them. Each is filed
//! under its output's name and content, so it holds when a library is moved. A file without one is
//! not ours to judge or to replace.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;

use crate::bytes::Bytes;
use crate::system::{self, Identity};

/// These are the settings in the record of a file that was only copied.
pub const COPIED: &str = "copy";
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Record {
    version: u32,
    settings: String,
    input: Stamp,
    /// This is `None` if the input needed none.
    output: Option<Stamp>,
}

/// The record of an output that is still exactly as we wrote it.
pub struct Finished {
    place: PathBuf,
    record: Record,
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

    /// Stamps a file for work that is quicker than reading all of it. This fits only while the file
    /// is not touched.
    pub fn without_content(path: &Path) -> io::Result<Self> {
        let Identity {
            bytes,
            modified,
            inode,
            ..
        } = system::identity(path)?;
        Ok(Self {
            bytes,
            modified,
            inode,
            hash: String::new(),
        })
    }

    /// Returns true if the file has this content. If it had to be read to know that, the stamp is
    /// renewed.
    fn fits(&mut self, path: &Path) -> bool {
        let Some(now) = Self::without_content(path)
            .ok()
            .filter(|now| now.bytes == self.bytes)
        else {
            return false;
        };
        if (now.modified, now.inode) == (self.modified, self.inode) {
            return true;
        }
        let renewed = (!self.hash.is_empty())
            .then(|| Self::of(path).ok())
            .flatten();
        renewed
            .filter(|renewed| renewed.hash == self.hash)
            .map(|renewed| *self = renewed)
            .is_some()
    }
}

fn folder() -> io::Result<PathBuf> {
    let chosen = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let state = chosen
        .filter(|path| path.is_absolute())
        .or_else(system::state_folder);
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
                .read_at(start, SAMPLE_BYTES.min(length - start))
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

/// Notes that these settings found nothing to do in an input.
pub fn remember_as_clean(input: &Path, stamp: &Stamp, settings: &str) -> io::Result<()> {
    let record = Record {
        version: VERSION,
        settings: settings.into(),
        input: stamp.clone(),
        output: None,
    };
    store(&place_for(input, settings)?, &record)
}

/// Returns true if these settings have found nothing to do in this very content.
pub fn is_known_to_be_clean(input: &Path, settings: &str) -> bool {
    Finished::load(input, settings).is_some_and(|mut clean| clean.is_from(input))
}

/// Returns true if we wrote the file, just as it is.
pub fn is_ours(path: &Path) -> bool {
    Finished::of(path).is_some()
}

impl Finished {
    /// Returns nothing if somebody else wrote or changed the file, or its record is gone.
    pub fn of(output: &Path) -> Option<Self> {
        let mut finished = Self::load(output, "")?;
        finished
            .check(|record| {
                record
                    .output
                    .as_mut()
                    .is_some_and(|stamp| stamp.fits(output))
            })
            .then_some(finished)
    }

    fn load(path: &Path, kind: &str) -> Option<Self> {
        // Opening a pipe would wait for its writer.
        let place = place_for(Some(path).filter(|path| path.is_file())?, kind).ok()?;
        Some(Self {
            record: parse(&std::fs::read(&place).ok()?)?,
            place,
        })
    }

    /// Stores any stamp that the check has renewed, so that a moved file is hashed only once.
    fn check(&mut self, fits: impl FnOnce(&mut Record) -> bool) -> bool {
        let old = self.record.clone();
        let result = fits(&mut self.record);
        if self.record != old {
            let _ = store(&self.place, &self.record);
        }
        result
    }

    /// Returns the chain and the options that it was made with.
    pub fn settings(&self) -> &str {
        &self.record.settings
    }

    /// Returns true if it was made from this file's content, whatever that is called now.
    pub fn is_from(&mut self, input: &Path) -> bool {
        self.check(|record| record.input.fits(input))
    }

    /// Returns true if the file is known to differ from the input. Without a hash, only its size
    /// can tell.
    pub fn is_surely_not_from(&mut self, input: &Path) -> bool {
        let Ok(size) = File::open(input).map(|file| file.length()) else {
            return false;
        };
        size != self.record.input.bytes
            || !self.record.input.hash.is_empty() && !self.is_from(input)
    }

    /// Takes the input as it is now for the one that the output was made from.
    pub fn follow_input(mut self, input: &Path) {
        self.check(|record| Stamp::of(input).map(|stamp| record.input = stamp).is_ok());
    }

    /// Files the record under the output's new name.
    pub fn follow_output(self, output: &Path) -> io::Result<()> {
        store(&place_for(output, "")?, &self.record)?;
        std::fs::remove_file(self.place)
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
