//! Finds the files in the user's folders, and tells what each is.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use crate::container::extension_of;
use crate::job::is_same_file;
use crate::new_file::{folder_of, is_partial};
use crate::source::check_input;

/// What is taken from a folder. A file that is named itself may be anything.
const AUDIO_EXTENSIONS: &str = "aac ac3 aif aifc aiff amr ape au caf dff dsf dts eac3 flac m4a m4b mka mp2 mp3 mpa mpc \
                                oga ogg opus ra shn spx tak tta w64 wav weba wma wv";
const VIDEO_EXTENSIONS: &str = "3g2 3gp asf avi divx f4v flv m2t m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogm ogv rm \
                                rmvb tp trp ts vob webm wmv wtv";
/// Subtitles, lyrics, descriptions and pictures, which players look for beside a file.
const COMPANION_EXTENSIONS: &str =
    "ass cdg cue edl gif idx jpeg jpg lrc nfo png smi srt ssa sub sup tbn vtt webp";

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Media,
    /// It goes with the media, as it is.
    Companion,
    /// It is hidden, or of no kind that we know.
    Other,
}

pub struct Found {
    pub path: PathBuf,
    /// Within an output folder. Among several inputs, a folder keeps its own name.
    pub name: PathBuf,
    pub role: Role,
    /// Whether the user named it, and not only its folder.
    pub is_named: bool,
}

fn is_among(path: &Path, extensions: &str) -> bool {
    let own = extension_of(path);
    extensions.split(' ').any(|extension| extension == own)
}

/// By its extension.
pub fn is_audio(path: &Path) -> bool {
    is_among(path, AUDIO_EXTENSIONS)
}

/// Each file once. Nothing in the `output_folder` is found.
pub fn find_all(inputs: &[PathBuf], output_folder: Option<&Path>) -> Vec<Result<Found>> {
    let mut all = Vec::new();
    for input in inputs {
        if input.is_dir() {
            all.extend(find_in_folder(input, inputs.len() > 1, output_folder));
        } else {
            all.extend(find_with_companions(input));
        }
    }
    let mut companions = HashSet::new();
    all.retain(|found| {
        !found.as_ref().is_ok_and(|found| {
            found.role == Role::Companion && !companions.insert(found.name.clone())
        })
    });
    all
}

fn find_with_companions(input: &Path) -> Vec<Result<Found>> {
    if let Err(error) = check_input(input) {
        return vec![Err(error)];
    }
    let found = |path: PathBuf, is_named| {
        let role = if is_among(&path, COMPANION_EXTENSIONS) {
            Role::Companion
        } else {
            Role::Media
        };
        Ok(Found {
            name: path.file_name().unwrap_or_default().into(),
            path,
            role,
            is_named,
        })
    };
    let stem = [
        input.file_stem().unwrap_or_default().as_encoded_bytes(),
        b".",
    ]
    .concat();
    let beside = std::fs::read_dir(folder_of(input))
        .into_iter()
        .flatten()
        .flatten();
    let namesakes = beside
        .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(&stem))
        .map(|entry| entry.path());
    let companions =
        namesakes.filter(|path| is_among(path, COMPANION_EXTENSIONS) && path.is_file());
    [found(input.into(), true)]
        .into_iter()
        .chain(companions.map(|path| found(path, false)))
        .collect()
}

fn find_in_folder(
    folder: &Path,
    is_one_of_many: bool,
    output_folder: Option<&Path>,
) -> Vec<Result<Found>> {
    let own_name = folder
        .file_name()
        .filter(|_| is_one_of_many)
        .map(PathBuf::from)
        .unwrap_or_default();
    let mut all = Vec::new();
    let mut entries = walkdir::WalkDir::new(folder)
        .min_depth(1)
        .follow_links(true)
        .sort_by_file_name()
        .into_iter();
    while let Some(entry) = entries.next() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                all.push(Err(anyhow!("{error}")));
                continue;
            }
        };
        let path = entry.path();
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        if entry.file_type().is_dir() {
            let is_output = output_folder.is_some_and(|output| is_same_file(path, output));
            if is_hidden || is_output {
                entries.skip_current_dir();
            }
            if !is_hidden || is_output {
                continue;
            }
        }
        let role = match () {
            () if is_partial(path) => continue,
            () if is_hidden || !entry.file_type().is_file() => Role::Other,
            () if is_audio(path) || is_among(path, VIDEO_EXTENSIONS) => Role::Media,
            () if is_among(path, COMPANION_EXTENSIONS) => Role::Companion,
            () => Role::Other,
        };
        let name = own_name.join(path.strip_prefix(folder).unwrap_or(path));
        all.push(Ok(Found {
            path: path.into(),
            name,
            role,
            is_named: false,
        }));
    }

    if all
        .iter()
        .flatten()
        .any(|found| found.role == Role::Media && !is_audio(&found.path))
    {
        for found in all
            .iter_mut()
            .flatten()
            .filter(|found| found.role == Role::Media && is_theme_music(&found.path))
        {
            found.role = Role::Companion;
        }
    }
    all
}

/// Media centres play it while a show's page is open.
fn is_theme_music(path: &Path) -> bool {
    let is_theme = path
        .file_stem()
        .is_some_and(|stem| stem.eq_ignore_ascii_case("theme"));
    is_audio(path) && (is_theme || folder_of(path).ends_with("theme-music"))
}
