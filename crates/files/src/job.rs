//! One file, from its name to its finished output.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use recode::wording::{clock, counted};

use crate::container::Container;
use crate::copy;
use crate::findings::{self, Totals};
use crate::new_file::{self, NewFile};
use crate::options::Task;
use crate::records::{self, Stamp};
use crate::source::check_input;

pub struct Job<'a> {
    pub task: Task<'a>,
    pub input: PathBuf,
    pub output: PathBuf,
    pub labels: Option<PathBuf>,
    pub is_sidecar: bool,
}

pub struct Outcome {
    /// What had to change, beyond what was asked.
    notes: Vec<String>,
    seconds: f64,
    pub removed: Totals,
    /// A sidecar is not, if it would be no different.
    pub is_written: bool,
    /// Why no record could be kept.
    pub record_failure: Option<std::io::Error>,
}

/// Whether `--redo` may put a new file in the place of this one.
pub fn may_replace(task: Task<'_>, path: &Path) -> Result<bool> {
    if !task.options.redoes || !new_file::exists(path) {
        return Ok(false);
    }
    ensure!(
        records::is_ours(path),
        "{} already exists, and --redo replaces only what stagehand is known to have written",
        path.display()
    );
    Ok(true)
}

/// Through any links. False if either is missing.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize()
        .is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

impl Job<'_> {
    /// Writes, checks and records the output. After an error, nothing is left.
    pub fn run(&self) -> Result<Outcome> {
        let task = self.task;
        let container = Container {
            is_sidecar: self.is_sidecar,
            ..Container::for_path(&self.output)?
        };
        check_input(&self.input)?;
        ensure!(
            self.labels.as_ref() != Some(&self.output),
            "the labels and the audio need different names"
        );
        let create = |path: &Path| {
            NewFile::create(
                path,
                !is_same_file(path, &self.input) && may_replace(task, path)?,
            )
        };
        let output = create(&self.output)?;
        let labels = self.labels.as_deref().map(create).transpose()?;

        // Taken first, so that an input that grows meanwhile is found changed the next time.
        let is_preview = task.options.start.is_some() || task.options.duration.is_some();
        let stamp = if is_preview {
            Stamp::without_content(&self.input)
        } else {
            Stamp::of(&self.input)
        };
        let pass = copy::write(task, &self.input, &container, &output)?;
        task.host.stop_if_interrupted()?;
        let removed = Totals::of_tracks(&pass.findings, task.chain);
        let is_needless = self.is_sidecar && task.chain.only_removes_events() && removed.is_zero();
        let mut outcome = Outcome {
            notes: pass.notes,
            seconds: pass.seconds,
            removed,
            is_written: !is_needless,
            record_failure: None,
        };
        if is_needless {
            if new_file::exists(&self.output) && may_replace(task, &self.output)? {
                std::fs::remove_file(&self.output)
                    .with_context(|| format!("cannot remove {}", self.output.display()))?;
            }
            outcome.record_failure = stamp
                .and_then(|stamp| records::remember_as_clean(&self.input, &stamp, &task.settings()))
                .err();
            return Ok(outcome);
        }

        // A second run takes the audio for the sign that all is done.
        if let Some(file) = labels {
            std::fs::write(file.partial_path(), findings::labels(&pass.findings))
                .with_context(|| file.write_failure())?;
            file.keep()?;
        }
        if let Err(error) = output.keep() {
            if let Some(path) = &self.labels {
                let _ = std::fs::remove_file(path);
            }
            return Err(error);
        }
        let mut written = self.labels.iter().chain([&self.output]);
        let remembered = stamp.and_then(|stamp| {
            written.try_for_each(|path| records::remember(path, &stamp, &task.settings()))
        });
        outcome.record_failure = remembered.err();
        Ok(outcome)
    }
}

impl Outcome {
    /// Tells the user, with `prefix` before each line.
    pub fn report(&self, job: &Job<'_>, prefix: &str) {
        let Task { chain, host, .. } = job.task;
        if !self.is_written {
            return host.note(&format!(
                "{prefix}has no {}s, and gets no sidecar",
                chain.event_names().join("s or ")
            ));
        }
        for note in &self.notes {
            host.warn(&format!("{prefix}{note}"));
        }
        let without = self
            .removed
            .describe(chain)
            .map(|removed| format!(", without {removed}"))
            .unwrap_or_default();
        host.note(&format!(
            "{prefix}wrote {} ({}){without}",
            job.output.display(),
            clock(self.seconds)
        ));
        if let Some(path) = &job.labels {
            let counts: Vec<_> = self
                .removed
                .iter()
                .map(|(name, total)| counted(total.count, name))
                .collect();
            host.note(&format!(
                "{prefix}wrote {} ({})",
                path.display(),
                counts.join(", ")
            ));
        }
    }
}
