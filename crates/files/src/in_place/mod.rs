//! `--in-place` and `undo`: adds filtered tracks to a file itself, and takes them out again.
//!
//! These files are people's only copies, so FFmpeg does not remux them. It writes the new tracks to
//! a file of their own, and `matroska` or `mp4` splices those between the original's bytes. `check`
//! compares every packet with the original, and only then does `replacement` swap the files.

mod check;
mod clusters;
mod matroska;
mod mp4;
mod replacement;

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use av::{Demuxer, Format, Probing};
use recode::host::Host;

use crate::container::{Container, Purpose, extension_of};
use crate::copy::{self, Pass};
use crate::findings::{self, Totals};
use crate::job::Outcome;
use crate::mark::{self, AudioTrack, Flags, Mark};
use crate::options::Task;
use crate::records::{self, Stamp};
use crate::skip::Skip;
use crate::syntax::ebml;
use replacement::Replacement;

/// How a file's audio tracks change.
struct Edit<'a> {
    /// Each audio track has its new flags here, or `None` if it is removed.
    tracks: Vec<Option<Flags>>,
    addition: Option<Addition<'a>>,
}

/// The tracks that are added after the file's own.
struct Addition<'a> {
    /// It is in the same format, and holds nothing else.
    path: &'a Path,
    file: &'a File,
    /// Each has its flags, and the number of the audio track that it was made from.
    tracks: Vec<(Flags, usize)>,
    mark: Mark,
}

/// What a file's header says about our work on it.
#[derive(PartialEq)]
pub enum State {
    Untouched,
    Current,
    OtherSettings,
    /// Only Matroska and MP4 can hold a default track and a mark.
    Unsupported,
}

/// Reads only the header, so that a rerun over a large library is quick.
pub fn state_of(task: Task<'_>, path: &Path) -> Result<State> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let marks: Vec<_> = mark::audio_tracks(&file)
        .into_iter()
        .filter_map(|track| track.mark)
        .collect();
    Ok(match marks.last() {
        None if mark::format_of(&file).is_none() => State::Unsupported,
        None => State::Untouched,
        Some(mark) if mark.settings == task.settings() => State::Current,
        Some(_) => State::OtherSettings,
    })
}

/// Adds the filtered tracks, in place of any that were added before.
pub fn add(task: Task<'_>, path: &Path) -> Result<Outcome> {
    let replacement = Replacement::begin(path)?;
    let old_tracks = mark::audio_tracks(&replacement.original);
    // Another run may have finished between our first look and the lock.
    ensure!(
        task.options.redoes || old_tracks.iter().all(|track| track.mark.is_none()),
        Skip::Busy
    );
    let originals = original_flags(&old_tracks)?;

    let container = container_for_tracks(&replacement)?;
    let new_tracks = replacement.scratch_file(&container.extension)?;
    let pass = copy::write(task, path, &container, &new_tracks)?;
    let removed = Totals::of_tracks(&pass.findings, task.chain);
    let is_wanted = !task.chain.only_removes_events() || removed.is_worth_a_track(pass.seconds);
    let mut outcome = Outcome::new(
        &pass,
        removed,
        is_wanted.then(|| format!("added '{}'", task.chain.track_title())),
    );

    if is_wanted {
        // A player picks one track of an alternate group, so all of them must be in one.
        let group = originals
            .iter()
            .map(|flags| flags.group)
            .find(|&group| group != 0)
            .unwrap_or(mp4::AUDIO_GROUP);
        let addition = Addition {
            path: new_tracks.partial_path(),
            file: new_tracks.file(),
            tracks: added_tracks(&pass, &old_tracks, &originals, group),
            mark: Mark::new(task.settings(), originals),
        };
        let tracks = with_flags(
            &old_tracks,
            std::iter::repeat(Flags {
                default: false,
                group,
            }),
        );
        outcome.notes.extend(apply(
            replacement,
            &Edit {
                tracks,
                addition: Some(addition),
            },
            task.host,
        )?);
    } else {
        if originals.len() < old_tracks.len() {
            apply(
                replacement,
                &Edit {
                    tracks: with_flags(&old_tracks, originals),
                    addition: None,
                },
                task.host,
            )?;
        }
        outcome.record_failure = Stamp::of(path)
            .and_then(|stamp| records::remember_as_clean(path, &stamp, &task.settings()))
            .err();
    }
    Ok(outcome)
}

/// Takes our tracks out and restores the others' flags. Returns notes, or nothing if it had none.
pub fn undo(path: &Path, host: &dyn Host) -> Result<Option<Vec<String>>> {
    let has_mark = |file: &File| {
        mark::audio_tracks(file)
            .iter()
            .any(|track| track.mark.is_some())
    };
    if !has_mark(&File::open(path).with_context(|| format!("cannot read {}", path.display()))?) {
        return Ok(None);
    }
    let replacement = Replacement::begin(path)?;
    let old_tracks = mark::audio_tracks(&replacement.original);
    let originals = original_flags(&old_tracks)?;
    ensure!(
        !originals.is_empty(),
        "the track that stagehand added is the only audio that is left"
    );
    let edit = Edit {
        tracks: with_flags(&old_tracks, originals),
        addition: None,
    };
    apply(replacement, &edit, host).map(Some)
}

/// Returns the flags that each of the file's own audio tracks had before we added any.
fn original_flags(tracks: &[AudioTrack]) -> Result<Vec<Flags>> {
    let marks = || tracks.iter().filter_map(|track| track.mark.as_ref());
    ensure!(
        marks().all(|mark| mark.version == mark::VERSION),
        "its added track is from a later version of stagehand, or its mark is damaged"
    );
    let mut flags: Vec<_> = tracks
        .iter()
        .filter(|track| track.mark.is_none())
        .map(|track| track.flags)
        .collect();
    match marks().next() {
        Some(mark) if mark.originals.len() == flags.len() => flags.clone_from(&mark.originals),
        // Another program has added or removed a track since, so the list no longer fits.
        Some(_) if flags.iter().all(|flags| !flags.default) => flags
            .iter_mut()
            .take(1)
            .for_each(|first| first.default = true),
        _ => {}
    }
    Ok(flags)
}

/// Gives the file's own tracks these flags, and removes ours.
fn with_flags(tracks: &[AudioTrack], flags: impl IntoIterator<Item = Flags>) -> Vec<Option<Flags>> {
    let mut flags = flags.into_iter();
    tracks
        .iter()
        .map(|track| track.mark.is_none().then(|| flags.next()).flatten())
        .collect()
}

/// The new default is the track that is made from the old default, or else the first.
fn added_tracks(
    pass: &Pass,
    old_tracks: &[AudioTrack],
    originals: &[Flags],
    group: u16,
) -> Vec<(Flags, usize)> {
    let restored = with_flags(old_tracks, originals.iter().copied());
    let was_default = |findings: &findings::Findings| {
        restored
            .get(findings.audio_track)
            .copied()
            .flatten()
            .is_some_and(|flags| flags.default)
    };
    let default = pass.findings.iter().position(was_default).unwrap_or(0);
    let numbered = pass.findings.iter().enumerate();
    numbered
        .map(|(number, findings)| {
            (
                Flags {
                    default: number == default,
                    group,
                },
                findings.audio_track,
            )
        })
        .collect()
}

fn container_for_tracks(replacement: &Replacement) -> Result<Container> {
    let name = match mark::format_of(&replacement.original) {
        Some(Format::Matroska) if ebml::is_webm(&replacement.original) => "tracks.webm",
        Some(Format::Matroska) => "tracks.mka",
        _ if extension_of(&replacement.path) == "mov" => "tracks.mov",
        _ => "tracks.mp4",
    };
    Ok(Container {
        purpose: Purpose::Splice,
        ..Container::for_path(Path::new(name))?
    })
}

/// Writes the edited file, checks it, and puts it in the original's place. Returns notes.
fn apply(replacement: Replacement, edit: &Edit<'_>, host: &dyn Host) -> Result<Vec<String>> {
    let Replacement {
        original,
        new,
        path,
        ..
    } = &replacement;
    let contents_of = |path: &Path| {
        check::Contents::read(
            Demuxer::open(path, Probing::None).context("FFmpeg cannot open it")?,
            host,
        )
    };
    let (before, after) = std::thread::scope(|scope| {
        let before = scope.spawn(|| contents_of(path));
        let written = match mark::format_of(original) {
            Some(Format::Matroska) => matroska::write(original, edit, new.file(), host),
            _ => mp4::write(original, edit, new.file(), host),
        };
        let after = written.map(|()| (scope.spawn(|| contents_of(new.partial_path())), new.sync()));
        let joined = |thread: std::thread::ScopedJoinHandle<'_, _>| {
            thread
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        (
            joined(before),
            after.and_then(|(after, synced)| synced.and(joined(after))),
        )
    });
    // Any failure above may only be the sign of a file that is being written.
    replacement.check_unchanged()?;
    let added = edit
        .addition
        .as_ref()
        .map(|addition| contents_of(addition.path))
        .transpose()?;
    check::compare(before?, &after?, added, &edit.tracks)
        .context("the new file would not be whole")?;
    let expected = edit.tracks.iter().flatten().map(|_| false).chain(
        edit.addition
            .iter()
            .flat_map(|addition| &addition.tracks)
            .map(|_| true),
    );
    ensure!(
        mark::audio_tracks(new.file())
            .iter()
            .map(|track| track.mark.is_some())
            .eq(expected),
        "the mark on the new track could not be read back"
    );
    host.stop_if_interrupted()?;

    // The pauses are where they were, so a list of them stays good.
    let path = path.clone();
    let list = records::Finished::of(&path.with_extension("edl"))
        .and_then(|mut list| list.is_from(&path).then_some(list));
    let notes = replacement.commit()?;
    if let Some(list) = list {
        list.follow_input(&path);
    }
    Ok(notes)
}
