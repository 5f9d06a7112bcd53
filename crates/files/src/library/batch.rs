//! `--in-place`, `--sidecar` and `--output-dir`: does what is not done yet, and names what is out
//! of date.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::listing::Listings;
use super::songs::{Need, Songs};
use super::tally::{Status, Tally};
use super::walk::{self, Found, Role};
use super::{housekeeping, sidecar, workers};
use crate::container::{Container, Purpose};
use crate::in_place::{self, State};
use crate::job::{Job, Outcome, is_same_file, may_replace};
use crate::karaoke::{archive, ultrastar};
use crate::new_file::{self, NewFile, folder_of};
use crate::options::Task;
use crate::records::{self, COPIED, Finished, Stamp};
use crate::skip::Skip;

/// Where a batch writes.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    /// Copies, each under its own name, and perhaps a folder for their labels.
    Folder {
        copies: &'a Path,
        labels: Option<&'a Path>,
    },
    /// Only the filtered audio is written, beside each input.
    Sidecars,
    /// The filtered audio, inside each input.
    InPlace,
}

/// What a file needs.
enum Verdict<'a> {
    Settled(Status),
    Write(Job<'a>),
    AddTrack,
}

struct Batch<'a> {
    task: Task<'a>,
    target: Target<'a>,
    /// This task leaves a song's singer in, and only changes its key.
    key_task: Task<'a>,
    songs: Songs<'a>,
    listings: Listings,
    outputs: HashSet<PathBuf>,
    tally: Tally,
}

/// `inputs` are files and folders. A file that fails does not stop the others, but makes the whole
/// an error.
pub fn run(task: Task<'_>, inputs: &[PathBuf], target: Target<'_>) -> Result<()> {
    let output_folder = match target {
        Target::Folder { copies, .. } => Some(copies),
        Target::Sidecars | Target::InPlace => None,
    };
    output_folder.map(make_folder).transpose()?;
    let (found, mut errors) = walk::find_all(inputs, output_folder, task.options, task.host)?;
    if output_folder.is_none() {
        errors.extend(housekeeping::run(task, &found));
    }
    let key_chain = task.chain.key_alone();
    let mut batch = Batch {
        task,
        key_task: Task {
            chain: &key_chain,
            ..task
        },
        songs: output_folder
            .map(|_| Songs::among(&found))
            .unwrap_or_default(),
        target,
        listings: Listings::default(),
        outputs: HashSet::new(),
        tally: Tally::default(),
    };
    for error in errors {
        task.host.warn(&format!("{error:#}"));
        batch.tally.count(Status::Failed);
    }

    let mut work = Vec::new();
    let mut folders = BTreeSet::new();
    for found in &found {
        task.host.stop_if_interrupted()?;
        folders.insert(
            folder_of(&output_folder.map_or(found.path.clone(), |copies| copies.join(&found.name)))
                .to_owned(),
        );
        for verdict in [batch.consider(found), batch.consider_backing(found)] {
            match verdict {
                Ok(Some(Verdict::Settled(status))) => batch.tally.count(status),
                Ok(Some(Verdict::Write(job))) => work.push((found, Some(job))),
                Ok(Some(Verdict::AddTrack)) => work.push((found, None)),
                Ok(None) => {}
                Err(error) => batch.take_error(found, &error),
            }
        }
    }
    folders.extend(
        work.iter()
            .filter_map(|(_, job)| Some(folder_of(job.as_ref()?.labels.as_ref()?).to_owned())),
    );
    for folder in &folders {
        new_file::sweep(folder);
    }
    batch.work_through(&work);
    task.host.stop_if_interrupted()?;
    // A library whose last episode has gone is no mistake of the user's.
    if task.options.prunes && batch.tally.is_empty() {
        return Ok(());
    }
    batch.tally.summarise(task)
}

fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot write {}", folder.display()))
}

impl<'a> Batch<'a> {
    /// Returns nothing for a file that is not counted.
    fn consider(&mut self, found: &Found) -> Result<Option<Verdict<'a>>> {
        let Task { host, .. } = self.task;
        let name = found.path.display();
        let is_karaoke = self.task.chain.makes_karaoke();
        Ok(Some(match (found.role, self.target) {
            (_, Target::Folder { copies, .. }) if self.songs.by_path.contains_key(&*found.path) => {
                return self.write_song(found, copies).map(|()| None);
            }
            (_, Target::Folder { copies, .. })
                if is_karaoke && self.songs.needs.contains_key(&*found.path) =>
            {
                if self.task.chain.semitones == 0.0 {
                    self.copy(found, copies)?;
                    let gets_backing = self.songs.needs[&*found.path] == Need::KeptAndBacked;
                    return Ok((!gets_backing).then_some(Verdict::Settled(Status::PassedOver)));
                }
                self.consider_job(
                    self.key_task,
                    found,
                    copies.join(&found.name),
                    None,
                    Purpose::Copy,
                )?
            }
            (_, Target::Folder { copies, .. })
                if archive::is_archive(&found.path) && (is_karaoke || found.is_named) =>
            {
                self.consider_job(
                    self.task,
                    found,
                    copies.join(&found.name),
                    None,
                    Purpose::Copy,
                )?
            }
            (Role::Other, Target::Folder { .. }) => {
                host.warn(&format!(
                    "passed over {name}: it is hidden, or not known as audio or video"
                ));
                return Ok(None);
            }
            (Role::Companion, Target::Folder { copies, .. }) => {
                return self.copy(found, copies).map(|()| None);
            }
            (Role::Sidecar, Target::Folder { copies, .. }) if !found.is_named => {
                return self.copy(found, copies).map(|()| None);
            }
            (Role::Media | Role::Sidecar, Target::Folder { copies, labels }) => {
                let name = writable_name(&found.name);
                let labels = labels.map(|folder| folder.join(name.with_extension("txt")));
                self.consider_job(self.task, found, copies.join(name), labels, Purpose::Copy)?
            }
            (Role::Media, Target::Sidecars) => self.consider_sidecar(found)?,
            (Role::Media, Target::InPlace) => self.consider_in_place(found)?,
            _ => return Ok(None),
        }))
    }

    /// An UltraStar song's audio also gets a backing beside it.
    fn consider_backing(&mut self, found: &Found) -> Result<Option<Verdict<'a>>> {
        let is_wanted = self.task.chain.makes_karaoke()
            && self.songs.needs.get(&*found.path) == Some(&Need::KeptAndBacked);
        let (Target::Folder { copies, .. }, true) = (self.target, is_wanted) else {
            return Ok(None);
        };
        let output = copies.join(ultrastar::backing_name(&writable_name(&found.name)));
        self.consider_job(self.task, found, output, None, Purpose::Copy)
            .map(Some)
    }

    fn write_song(&self, found: &Found, copies: &Path) -> Result<()> {
        let chain = self.task.chain;
        let (song, audio) = &self.songs.by_path[&*found.path];
        let backing = audio
            .filter(|_| chain.makes_karaoke())
            .map(|audio| writable_name(&audio.name));
        let extension = backing.as_ref().and_then(|name| name.extension()?.to_str());
        let text = song.rewritten(chain.semitones.round() as i32, extension);
        self.write_companion(found, copies, &self.task.settings(), || Ok(&text[..]))
    }

    /// Returns the status of an input that needs no track, as its records tell.
    fn needs_no_track(&self, found: &Found) -> Option<Status> {
        if !found.is_named && records::is_ours(&found.path) {
            self.task.host.note(&format!(
                "passed over {}: stagehand wrote it",
                found.path.display()
            ));
            return Some(Status::PassedOver);
        }
        records::is_known_to_be_clean(&found.path, &self.task.settings()).then_some(Status::Clean)
    }

    fn consider_in_place(&self, found: &Found) -> Result<Verdict<'a>> {
        let Task { options, host, .. } = self.task;
        let name = found.path.display();
        Ok(match in_place::state_of(self.task, &found.path)? {
            State::Untouched => self
                .needs_no_track(found)
                .map_or(Verdict::AddTrack, Verdict::Settled),
            State::Current | State::OtherSettings if options.redoes => Verdict::AddTrack,
            State::Current => Verdict::Settled(Status::Finished),
            State::OtherSettings => {
                host.warn(&format!("{name} is out of date: its track was made with other settings (--redo replaces it)"));
                Verdict::Settled(Status::OutOfDate)
            }
            State::Unsupported => {
                host.warn(&format!("left {name} alone: only Matroska and MP4 can take a track in place (--sidecar takes any format)"));
                Verdict::Settled(if found.is_named {
                    Status::Failed
                } else {
                    Status::PassedOver
                })
            }
        })
    }

    fn consider_sidecar(&mut self, found: &Found) -> Result<Verdict<'a>> {
        let task = self.task;
        let existing = sidecar::existing(task, &found.path, &mut self.listings);
        // Opening the episode to learn its language would make a rerun slow.
        let is_current = |path: &Path| match Finished::of(path) {
            Some(mut record) => record.settings() == task.settings() && record.is_from(&found.path),
            None => task.options.tracks.0.is_empty() && sidecar::has_mark(path),
        };
        if !task.options.redoes
            && let Some((path, _)) = existing.iter().find(|(path, _)| is_current(path))
        {
            self.claim(path)?;
            return Ok(Verdict::Settled(Status::Finished));
        }
        if let Some(status) = existing
            .is_empty()
            .then(|| self.needs_no_track(found))
            .flatten()
        {
            return Ok(Verdict::Settled(status));
        }

        let mut output = sidecar::path_for(task, &found.path)?;
        if let Some((old, _)) = existing
            .into_iter()
            .find(|(_, name)| *name == output && !new_file::exists(&output))
        {
            if task.options.redoes && sidecar::has_mark(&old) {
                housekeeping::rename(task, &old, &output, Finished::of(&old))?;
            } else {
                output = old;
            }
        }
        self.consider_job(self.task, found, output, None, Purpose::Sidecar)
    }

    fn claim(&mut self, output: &Path) -> Result<()> {
        ensure!(
            self.outputs.insert(output.into()),
            "another input is also written to {}",
            output.display()
        );
        Ok(())
    }

    fn consider_job(
        &mut self,
        task: Task<'a>,
        found: &Found,
        output: PathBuf,
        labels: Option<PathBuf>,
        purpose: Purpose,
    ) -> Result<Verdict<'a>> {
        let input = found.path.clone();
        self.claim(&output)?;
        ensure!(
            !is_same_file(&input, &output),
            "{} is in the output folder itself",
            input.display()
        );
        let status = self.status_of(&input, &output, &task.settings());
        Ok(status.map_or(
            Verdict::Write(Job {
                task,
                input,
                output,
                labels,
                purpose,
            }),
            Verdict::Settled,
        ))
    }

    /// Returns nothing if the output has to be written. A file gets its name only when it is whole.
    fn status_of(&self, input: &Path, output: &Path, settings: &str) -> Option<Status> {
        let Task { options, host, .. } = self.task;
        let name = output.display();
        if !new_file::exists(output) {
            return None;
        }
        let Some(mut record) = Finished::of(output) else {
            if sidecar::has_mark(output) && !options.redoes {
                return Some(Status::Finished);
            }
            host.warn(&format!(
                "kept {name}: it is in the way, and stagehand is not known to have written it"
            ));
            return Some(Status::Foreign);
        };
        let reason = if !record.is_from(input) {
            format!(
                "from another file than {}, or before that changed",
                input.display()
            )
        } else if record.settings() != settings
            && (record.settings() != COPIED
                || self.songs.needs.contains_key(input) && walk::is_audio(input))
        {
            "with other settings".into()
        } else {
            return Some(Status::Finished);
        };
        if !options.redoes {
            host.warn(&format!(
                "{name} is out of date: it was made {reason} (--redo replaces it)"
            ));
        }
        (!options.redoes).then_some(Status::OutOfDate)
    }

    fn copy(&self, found: &Found, copies: &Path) -> Result<()> {
        self.write_companion(found, copies, COPIED, || File::open(&found.path))
    }

    fn write_companion<R: Read>(
        &self,
        found: &Found,
        copies: &Path,
        settings: &str,
        open: impl FnOnce() -> std::io::Result<R>,
    ) -> Result<()> {
        let (input, output) = (&found.path, &copies.join(&found.name));
        if is_same_file(input, output) || self.status_of(input, output, settings).is_some() {
            return Ok(());
        }
        make_folder(folder_of(output))?;
        let content = open().with_context(|| format!("cannot read {}", input.display()))?;
        let copy = NewFile::with_content(output, may_replace(self.task, output)?, content)?;
        copy.sync()?;
        copy.keep()?;
        // The batch tells once if records cannot be kept.
        let _ = Stamp::of(input).and_then(|stamp| records::remember(output, &stamp, settings));
        Ok(())
    }

    fn take_error(&mut self, found: &Found, error: &anyhow::Error) {
        let host = self.task.host;
        let is_not_found =
            error.downcast_ref().map(std::io::Error::kind) == Some(std::io::ErrorKind::NotFound);
        if is_not_found
            && matches!(self.target, Target::InPlace)
            && crate::system::was_being_replaced(&found.path)
        {
            return self.take_error(found, &Skip::Busy.into());
        }
        let reason = workers::naming(&found.path, error);
        let status = match (error.downcast_ref(), self.target) {
            _ if host.is_interrupted() => return,
            (Some(Skip::Exists(_)), _) => Status::Finished,
            (Some(Skip::NoAudio(_) | Skip::AlreadyFiltered(..)), Target::Folder { copies, .. }) => {
                if let Err(error) = self.copy(found, copies) {
                    return self.take_error(found, &error);
                }
                host.warn(&format!("{reason}, and is copied as it is"));
                Status::PassedOver
            }
            (Some(_), _) => {
                host.note(&reason);
                Status::PassedOver
            }
            (None, target) => {
                let left = if matches!(target, Target::InPlace) {
                    "; it is left alone"
                } else {
                    ""
                };
                host.warn(&format!("{reason}{left}"));
                Status::Failed
            }
        };
        self.tally.count(status);
    }

    /// A file without a job gets its track in place.
    fn work_through(&mut self, work: &[(&Found, Option<Job<'_>>)]) {
        let task = self.task;
        let run = |(found, job): &(&Found, Option<Job<'_>>)| {
            let Some(job) = job else {
                return in_place::add(task, &found.path);
            };
            for path in job.labels.iter().chain([&job.output]) {
                make_folder(folder_of(path))?;
            }
            job.run()
        };
        let mut record_failure = None;
        workers::run(
            task.options,
            task.host,
            work,
            run,
            |index, result: Result<Outcome>| {
                let (found, _) = work[index];
                match result {
                    Ok(outcome) => {
                        outcome.report(
                            task,
                            &format!("[{}/{}] {}: ", index + 1, work.len(), found.path.display()),
                        );
                        if outcome.deed.is_some() {
                            self.tally.removed.add(&outcome.removed);
                        }
                        self.tally.count(if outcome.deed.is_some() {
                            Status::Written
                        } else {
                            Status::Clean
                        });
                        record_failure = record_failure.take().or(outcome.record_failure);
                    }
                    Err(error) => self.take_error(found, &error),
                }
            },
        );
        if let Some(error) = record_failure {
            task.host.warn(&format!("cannot keep records in the state folder ({error}), so a later run cannot tell what is out of date"));
        }
    }
}

/// FFmpeg reads some formats that it cannot write, such as Monkey's Audio.
fn writable_name(name: &Path) -> PathBuf {
    let is_writable = |container: Container| {
        container
            .usual_audio_codec()
            .is_some_and(|codec| container.is_multiplex() || codec.encoder().is_some())
    };
    if Container::for_path(name).is_ok_and(is_writable) {
        return name.into();
    }
    name.with_extension(if walk::is_audio(name) { "flac" } else { "mkv" })
}
