//! MP3+CDG in a zip: the song is filtered, and every other entry is copied as it is stored.
//!
//! No entry's name is ever used as a path, so an archive cannot write outside the output.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use zip::{ZipArchive, ZipWriter};

use crate::container::{Container, extension_of};
use crate::copy::{self, Pass};
use crate::library::walk::is_audio;
use crate::new_file::NewFile;
use crate::options::Task;

const MOST_ENTRIES: usize = 100;
/// This limits the archive, and also its song once that is unpacked.
const MOST_BYTES: u64 = 512 << 20;

/// Tells an archive by its extension.
pub fn is_archive(path: &Path) -> bool {
    extension_of(path) == "zip"
}

/// Writes the new archive to `output`, which will get the name `output_path`.
pub fn write(task: Task<'_>, input: &Path, output_path: &Path, output: &NewFile) -> Result<Pass> {
    let name = input.display();
    let unreadable = || format!("cannot read {name} as a zip");
    let file = File::open(input).with_context(unreadable)?;
    let too_large = || {
        format!(
            "{name} is too large for a karaoke zip: the limits are {} MB and {MOST_ENTRIES} entries",
            MOST_BYTES >> 20
        )
    };
    ensure!(file.metadata()?.len() <= MOST_BYTES, too_large());
    let mut archive = ZipArchive::new(file).with_context(unreadable)?;
    ensure!(archive.len() <= MOST_ENTRIES, too_large());
    let song = find_song(&archive).with_context(|| format!("{name} is no karaoke zip"))?;

    let mut entry = archive.by_index(song).with_context(unreadable)?;
    let (entry_name, options) = (
        entry.name().with_context(unreadable)?.into_owned(),
        entry.options(),
    );
    ensure!(entry.size() <= MOST_BYTES, too_large());
    // Both stay partial files, so they go when they are dropped, and a later run sweeps up after a crash.
    let scratch = output_path.with_extension(extension_of(Path::new(&entry_name)));
    let size = entry.size();
    let unpacked = NewFile::with_content(&scratch, true, entry.by_ref().take(size + 1))
        .with_context(unreadable)?;
    ensure!(
        unpacked.file().metadata()?.len() == size,
        "{name} is damaged"
    );
    drop(entry);
    let filtered = NewFile::create(&scratch, true)?;
    let pass = copy::write(
        task,
        unpacked.partial_path(),
        &Container::for_path(&scratch)?,
        &filtered,
    )
    .with_context(|| format!("cannot filter {entry_name:?} in {name}"))?;

    let mut repack = || -> Result<()> {
        let mut writer = ZipWriter::new(output.file());
        writer.set_raw_comment(archive.comment().into())?;
        for index in 0..archive.len() {
            if index == song {
                writer.start_file(&entry_name, options)?;
                filtered.file().rewind()?;
                std::io::copy(&mut filtered.file(), &mut writer)?;
            } else {
                // The song's name is written as UTF-8, and its .cdg has to match.
                let entry = archive.by_index_raw(index)?;
                let name = entry.name()?.into_owned();
                writer.raw_copy_file_rename(entry, name)?;
            }
        }
        Ok(writer.finish().map(drop)?)
    };
    repack().with_context(|| output.write_failure())?;
    output.sync()?;
    Ok(pass)
}

/// Returns the place of the one audio entry.
fn find_song(archive: &ZipArchive<File>) -> Result<usize> {
    // macOS adds a hidden namesake for each file.
    let is_shown = |path: &Path| {
        !path
            .file_name()
            .unwrap_or_default()
            .as_encoded_bytes()
            .starts_with(b"._")
    };
    let names = || {
        let name = |index| Some((index, PathBuf::from(&*archive.name_for_index(index)?.ok()?)));
        (0..archive.len())
            .filter_map(name)
            .filter(|(_, path)| is_shown(path))
    };
    ensure!(
        names().any(|(_, path)| extension_of(&path) == "cdg"),
        "it has no .cdg file"
    );
    match names()
        .filter(|(_, path)| is_audio(path))
        .collect::<Vec<_>>()[..]
    {
        [(index, _)] => Ok(index),
        ref songs => bail!("it has {} audio files, and must have one", songs.len()),
    }
}
