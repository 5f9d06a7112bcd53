//! `--output-dir` and `--sidecar`: writes what is not there yet, and names what is out of date.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use recode::wording::counted;

use super::walk::{self, Found, Role};
use super::{sidecar, workers};
use crate::container::Container;
use crate::findings::Totals;
use crate::job::{Job, is_same_file, may_replace};
use crate::new_file::{self, NewFile, folder_of};
use crate::options::Task;
use crate::records::{self, Stamp, Standing};

/// In the record of a file that was only copied.
const COPIED: &str = "copy";

/// Where a batch writes.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    /// Copies, each under its own name, and perhaps a folder for their labels.
    Folder {
        copies: &'a Path,
        labels: Option<&'a Path>,
    },
    /// Only the filtered audio, beside each input.
    Sidecars,
}

struct Batch<'a> {
    task: Task<'a>,
    target: Target<'a>,
    jobs: Vec<Job<'a>>,
    outputs: HashSet<PathBuf>,
    folders: BTreeSet<PathBuf>,
    written: u32,
    finished: u32,
    out_of_date: u32,
    clean: u32,
    failed: u32,
    removed: Totals,
}

/// `inputs` are files and folders. A file that fails does not stop the others, but makes the whole
/// an error.
pub fn run(task: Task<'_>, inputs: &[PathBuf], target: Target<'_>) -> Result<()> {
    let output_folder = match target {
        Target::Folder { copies, .. } => Some(copies),
        Target::Sidecars => None,
    };
    if let Some(folder) = output_folder {
        make_folder(folder)?;
    }
    let mut batch = Batch {
        task,
        target,
        jobs: Vec::new(),
        outputs: HashSet::new(),
        folders: BTreeSet::new(),
        written: 0,
        finished: 0,
        out_of_date: 0,
        clean: 0,
        failed: 0,
        removed: Totals::default(),
    };
    for found in walk::find_all(inputs, output_folder) {
        task.host.stop_if_interrupted()?;
        match found {
            Ok(found) => batch
                .consider(&found)
                .unwrap_or_else(|error| batch.fail(&workers::naming(&found.path, &error))),
            Err(error) => batch.fail(&format!("{error:#}")),
        }
    }
    for folder in &batch.folders {
        new_file::sweep(folder);
    }
    batch.run_jobs();
    task.host.stop_if_interrupted()?;
    batch.summarise()
}

fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot write {}", folder.display()))
}

impl Batch<'_> {
    fn fail(&mut self, reason: &str) {
        self.task.host.warn(reason);
        self.failed += 1;
    }

    fn consider(&mut self, found: &Found) -> Result<()> {
        let task = self.task;
        let input = found.path.clone();
        let job = match (found.role, self.target) {
            (Role::Other, _) => {
                task.host.warn(&format!(
                    "passed over {}: it is hidden, or not known as audio or video",
                    input.display()
                ));
                return Ok(());
            }
            (Role::Companion, Target::Sidecars) => return Ok(()),
            (Role::Companion, Target::Folder { copies, .. }) => {
                return self.copy(&input, &copies.join(&found.name));
            }
            (Role::Media, Target::Sidecars) => {
                if sidecar::is_sidecar(&input) {
                    return Ok(());
                }
                if !found.is_named && records::is_ours(&input) {
                    task.host.note(&format!(
                        "passed over {}: stagehand wrote it",
                        input.display()
                    ));
                    return Ok(());
                }
                Job {
                    task,
                    output: sidecar::path_for(task, &input)?,
                    input,
                    labels: None,
                    is_sidecar: true,
                }
            }
            (Role::Media, Target::Folder { copies, labels }) => {
                let name = writable_name(&found.name);
                let labels = labels.map(|folder| folder.join(name.with_extension("txt")));
                Job {
                    task,
                    input,
                    output: copies.join(name),
                    labels,
                    is_sidecar: false,
                }
            }
        };

        ensure!(
            self.outputs.insert(job.output.clone()),
            "another input is also written to {}",
            job.output.display()
        );
        ensure!(
            !is_same_file(&job.input, &job.output),
            "{} is in the output folder itself",
            job.input.display()
        );
        self.folders.extend(
            job.labels
                .iter()
                .chain([&job.output])
                .map(|path| folder_of(path).into()),
        );
        // A file gets its name only when it is whole, so one that has it was finished.
        if new_file::exists(&job.output) {
            match self.is_due_again(&job.input, &job.output, &task.settings()) {
                Some(true) => self.jobs.push(job),
                Some(false) => self.out_of_date += 1,
                None => self.finished += 1,
            }
        } else if job.is_sidecar && records::is_known_to_be_clean(&job.input, &task.settings()) {
            self.clean += 1;
        } else {
            self.jobs.push(job);
        }
        Ok(())
    }

    /// For an output that exists: nothing if it stands, or else whether it is written again.
    fn is_due_again(&self, input: &Path, output: &Path, settings: &str) -> Option<bool> {
        let Task { options, host, .. } = self.task;
        let name = output.display();
        let reason = match records::standing(output, input, settings) {
            Standing::Unknown if options.redoes => {
                host.warn(&format!(
                    "kept {name}: --redo replaces only what stagehand is known to have written"
                ));
                return None;
            }
            Standing::Current | Standing::Unknown => return None,
            Standing::OtherInput => format!(
                "from another file than {}, or before that changed",
                input.display()
            ),
            Standing::OtherSettings => "with other settings".into(),
        };
        if !options.redoes {
            host.warn(&format!(
                "{name} is out of date: it was made {reason} (--redo replaces it)"
            ));
        }
        Some(options.redoes)
    }

    fn copy(&mut self, input: &Path, output: &Path) -> Result<()> {
        self.folders.insert(folder_of(output).into());
        if new_file::exists(output)
            && (is_same_file(input, output)
                || self.is_due_again(input, output, COPIED) != Some(true))
        {
            return Ok(());
        }
        make_folder(folder_of(output))?;
        let content =
            File::open(input).with_context(|| format!("cannot read {}", input.display()))?;
        let copy = NewFile::with_content(output, may_replace(self.task, output)?, content)?;
        copy.sync()?;
        copy.keep()?;
        // The batch tells once if records cannot be kept.
        let _ = Stamp::of(input).and_then(|stamp| records::remember(output, &stamp, COPIED));
        Ok(())
    }

    fn run_jobs(&mut self) {
        let jobs = std::mem::take(&mut self.jobs);
        let host = self.task.host;
        let work = |job: &Job<'_>| {
            for path in job.labels.iter().chain([&job.output]) {
                make_folder(folder_of(path))?;
            }
            job.run()
        };
        let mut record_failure = None;
        workers::run(self.task, &jobs, work, |index, result: Result<_>| {
            let job = &jobs[index];
            match result {
                Ok(outcome) => {
                    outcome.report(
                        job,
                        &format!("[{}/{}] {}: ", index + 1, jobs.len(), job.input.display()),
                    );
                    self.written += u32::from(outcome.is_written);
                    self.clean += u32::from(!outcome.is_written);
                    self.removed.add(&outcome.removed);
                    record_failure = record_failure.take().or(outcome.record_failure);
                }
                Err(_) if host.is_interrupted() => {}
                Err(error) => self.fail(&workers::naming(&job.input, &error)),
            }
        });
        if let Some(error) = record_failure {
            host.warn(&format!("cannot keep records in the state folder ({error}), so a later run cannot tell what is out of date"));
        }
    }

    fn summarise(self) -> Result<()> {
        let Self {
            task,
            written,
            finished,
            out_of_date,
            clean,
            failed,
            ..
        } = self;
        ensure!(
            written + finished + out_of_date + clean + failed > 0,
            "there are no audio or video files there"
        );
        let mut summary = format!(
            "{} written, {finished} already there, {failed} failed",
            counted(written, "file")
        );
        if out_of_date > 0 {
            summary += &format!(", {out_of_date} out of date");
        }
        if clean > 0 {
            summary += &format!(", {clean} with nothing to remove");
        }
        if let Some(removed) = self.removed.describe(task.chain).filter(|_| written > 0) {
            summary += &format!("; removed {removed}");
        }
        ensure!(failed == 0, summary);
        task.host.note(&summary);
        Ok(())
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
