//! Finds the files in the user's folders, and tells what each is.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use globset::{Glob, GlobSet};
use recode::host::Host;

use super::listing::Listings;
use super::sidecar;
use crate::container::extension_of;
use crate::job::is_same_file;
use crate::new_file::{folder_of, is_partial};
use crate::options::Options;
use crate::source::check_input;

/// What is taken from a folder. A file that is named itself may be anything.
const AUDIO_EXTENSIONS: &str = "aac ac3 aif aifc aiff amr ape au caf dff dsf dts eac3 flac m4a m4b mka mp2 mp3 mpa mpc \
                                oga ogg opus ra shn spx tak tta w64 wav weba wma wv";
const VIDEO_EXTENSIONS: &str = "3g2 3gp asf avi divx f4v flv m2t m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogm ogv rm \
                                rmvb tp trp ts vob webm wmv wtv";
/// Subtitles, lyrics, descriptions and pictures, which players look for beside a file.
const COMPANION_EXTENSIONS: &str =
    "ass cdg cue edl gif idx jpeg jpg lrc nfo png smi srt ssa sub sup tbn vtt webp";

/// A NAS or a system keeps thumbnails, snapshots and deleted files in folders of these names.
const SYSTEM_FOLDERS: [&str; 11] = [
    "@eaDir",
    "#recycle",
    "#snapshot",
    "@Recycle",
    "@Recently-Snapshot",
    "$RECYCLE.BIN",
    "RECYCLER",
    "System Volume Information",
    "Network Trash Folder",
    "Recycle Bin",
    "lost+found",
];

/// What a file is to a batch.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Media,
    /// It is a filtered track that stands beside its episode.
    Sidecar,
    /// It goes with the media, as it is.
    Companion,
    /// It is hidden, or of no kind that we know.
    Other,
}

pub struct Found {
    pub path: PathBuf,
    /// This is its name within an output folder. Among several inputs, a folder keeps its own name.
    pub name: PathBuf,
    pub role: Role,
    /// This is true if the user named it, and not only its folder.
    pub is_named: bool,
}

fn is_among(path: &Path, extensions: &str) -> bool {
    let own = extension_of(path);
    extensions.split(' ').any(|extension| extension == own)
}

/// Tells audio by its extension.
pub fn is_audio(path: &Path) -> bool {
    is_among(path, AUDIO_EXTENSIONS)
}

/// Tells subtitles, pictures and the like by their extension.
pub fn is_companion(path: &Path) -> bool {
    is_among(path, COMPANION_EXTENSIONS) || extension_of(path) == "txt"
}

/// Parses a pattern for `--exclude`. It matches a name, or the last parts of a path.
pub fn exclusion(pattern: &str) -> Result<Glob, globset::Error> {
    let pattern = pattern.replace(std::path::MAIN_SEPARATOR, "/");
    let pattern = pattern.trim_start_matches("./").trim_end_matches('/');
    let anywhere = if pattern.starts_with('/') { "" } else { "**/" };
    globset::GlobBuilder::new(&format!("{anywhere}{pattern}"))
        .literal_separator(true)
        .build()
}

struct Walk<'a> {
    exclusions: GlobSet,
    output_folder: Option<&'a Path>,
    host: &'a dyn Host,
    listings: Listings,
    found: Vec<Found>,
    errors: Vec<anyhow::Error>,
}

/// Returns each file once, and what could not be read. Nothing in the `output_folder` is found.
pub fn find_all(
    inputs: &[PathBuf],
    output_folder: Option<&Path>,
    options: &Options,
    host: &dyn Host,
) -> Result<(Vec<Found>, Vec<anyhow::Error>)> {
    let mut walk = Walk {
        exclusions: GlobSet::new(&options.exclusions)?,
        output_folder,
        host,
        listings: Listings::default(),
        found: Vec::new(),
        errors: Vec::new(),
    };
    // Among several, a folder may have come from a shell's `*`, and not from the user.
    let are_many = inputs.len() > 1;
    for input in inputs {
        if !input.is_dir() {
            walk.add_named_file(input);
        } else if !are_many || !walk.passes_over(input) {
            walk.add_folder(
                input,
                input.file_name().filter(|_| are_many).unwrap_or_default(),
            );
        }
    }
    let mut seen = HashSet::new();
    walk.found.retain(|found| {
        found.role == Role::Media || seen.insert((found.path.clone(), found.name.clone()))
    });
    Ok((walk.found, walk.errors))
}

fn role_of_media(path: &Path) -> Role {
    if sidecar::is_sidecar(path) {
        Role::Sidecar
    } else {
        Role::Media
    }
}

impl Walk<'_> {
    fn is_excluded(&self, path: &Path) -> bool {
        !self.exclusions.is_empty()
            && std::path::absolute(path).is_ok_and(|path| self.exclusions.is_match(path))
    }

    fn passes_over(&self, folder: &Path) -> bool {
        let name = folder.file_name().unwrap_or_default();
        if SYSTEM_FOLDERS
            .iter()
            .any(|system| name.eq_ignore_ascii_case(system))
            || self.is_excluded(folder)
        {
            return true;
        }
        let is_marked = folder.join(".ignore").exists();
        if is_marked {
            self.host.note(&format!(
                "passed over {}: it has an .ignore file",
                folder.display()
            ));
        }
        is_marked
            || self
                .output_folder
                .is_some_and(|output| is_same_file(folder, output))
    }

    fn add_named_file(&mut self, input: &Path) {
        if self.is_excluded(input) {
            return;
        }
        if let Err(error) = check_input(input) {
            return self.errors.push(error);
        }
        let is_companion = |path: &Path| is_among(path, COMPANION_EXTENSIONS);
        let found = |path: PathBuf, is_named| Found {
            role: if is_companion(&path) {
                Role::Companion
            } else {
                role_of_media(&path)
            },
            name: path.file_name().unwrap_or_default().into(),
            path,
            is_named,
        };
        self.found.push(found(input.into(), true));
        for path in self
            .listings
            .namesakes(input, input.file_stem().unwrap_or_default())
        {
            if (is_companion(&path) || sidecar::Name::parse(&path).is_some())
                && path.is_file()
                && !self.is_excluded(&path)
            {
                self.found.push(found(path, false));
            }
        }
    }

    /// Within an output folder, the names start with `own_name`.
    fn add_folder(&mut self, folder: &Path, own_name: &OsStr) {
        let first = self.found.len();
        let mut entries = walkdir::WalkDir::new(folder)
            .min_depth(1)
            .follow_links(true)
            .sort_by_file_name()
            .into_iter();
        while let Some(entry) = entries.next() {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) => {
                    if !error.path().is_some_and(|path| self.passes_over(path)) {
                        self.errors.push(anyhow!("{error}"));
                    }
                    continue;
                }
            };
            let path = entry.path();
            let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
            if entry.file_type().is_dir() {
                let is_passed_over = self.passes_over(path);
                if is_hidden || is_passed_over {
                    entries.skip_current_dir();
                }
                if !is_hidden || is_passed_over {
                    continue;
                }
            }
            let role = match () {
                () if is_partial(path) || self.is_excluded(path) => continue,
                () if is_hidden || !entry.file_type().is_file() => Role::Other,
                () if is_audio(path) || is_among(path, VIDEO_EXTENSIONS) => role_of_media(path),
                () if is_among(path, COMPANION_EXTENSIONS) => Role::Companion,
                () => Role::Other,
            };
            let name = Path::new(own_name).join(path.strip_prefix(folder).unwrap_or(path));
            self.found.push(Found {
                path: path.into(),
                name,
                role,
                is_named: false,
            });
        }

        let found = &mut self.found[first..];
        if found
            .iter()
            .any(|found| found.role == Role::Media && !is_audio(&found.path))
        {
            for theme in found
                .iter_mut()
                .filter(|found| found.role == Role::Media && is_theme_music(&found.path))
            {
                theme.role = Role::Companion;
            }
        }
    }
}

/// Media centres play it while a show's page is open.
fn is_theme_music(path: &Path) -> bool {
    let is_theme = path
        .file_stem()
        .is_some_and(|stem| stem.eq_ignore_ascii_case("theme"));
    is_audio(path) && (is_theme || folder_of(path).ends_with("theme-music"))
}
