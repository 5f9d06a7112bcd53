//! One file, from its name to its finished output.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use recode::wording::{clock, counted};

use crate::container::{Container, Purpose};
use crate::copy::{self, Pass};
use crate::findings::{self, Totals};
use crate::karaoke::archive;
use crate::new_file::{self, NewFile};
use crate::options::Task;
use crate::records::{self, Finished, Stamp};
use crate::skip::Skip;
use crate::source::check_input;

pub struct Job<'a> {
    pub task: Task<'a>,
    pub input: PathBuf,
    pub output: PathBuf,
    pub labels: Option<PathBuf>,
    pub purpose: Purpose,
}

/// What became of one file.
pub struct Outcome {
    /// What had to change, beyond what was asked.
    pub notes: Vec<String>,
    seconds: f64,
    pub removed: Totals,
    /// What was done, such as "wrote NAME". It is nothing for a file with too little to remove.
    pub deed: Option<String>,
    labels: Option<PathBuf>,
    /// Why no record could be kept.
    pub record_failure: Option<std::io::Error>,
}

/// Returns true if `--redo` may put a new file in the place of this one.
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

/// Follows any links, and returns false if either file is missing.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize()
        .is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

impl Job<'_> {
    /// Writes, checks and records the output. After an error, nothing is left.
    pub fn run(&self) -> Result<Outcome> {
        let task = self.task;
        let is_archive = archive::is_archive(&self.input);
        ensure!(
            is_archive == archive::is_archive(&self.output),
            "if the input or the output is a zip, both must be"
        );
        let container = (!is_archive)
            .then(|| Container::for_path(&self.output))
            .transpose()?;
        let container = container.map(|container| Container {
            purpose: self.purpose,
            ..container
        });
        check_input(&self.input)?;
        ensure!(
            self.labels.as_ref() != Some(&self.output),
            "the labels and the audio need different names"
        );
        // A transport stream can hold neither a title nor a mark, so only its record tells.
        let is_repeat = task.options.keeps_original
            && Finished::of(&self.input)
                .is_some_and(|earlier| earlier.settings() == task.settings());
        ensure!(
            !is_repeat,
            Skip::AlreadyFiltered(self.input.clone(), task.chain.track_title())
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
        let pass = match &container {
            Some(container) => copy::write(task, &self.input, container, &output)?,
            None => archive::write(task, &self.input, &self.output, &output)?,
        };
        task.host.stop_if_interrupted()?;
        let removed = Totals::of_tracks(&pass.findings, task.chain);
        let is_needless = self.purpose == Purpose::Sidecar
            && task.chain.only_removes_events()
            && !removed.is_worth_a_track(pass.seconds);
        let mut outcome = Outcome::new(
            &pass,
            removed,
            (!is_needless).then(|| format!("wrote {}", self.output.display())),
        );
        outcome.labels.clone_from(&self.labels);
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
    pub fn new(pass: &Pass, removed: Totals, deed: Option<String>) -> Self {
        Self {
            notes: pass.notes.clone(),
            seconds: pass.seconds,
            removed,
            deed,
            labels: None,
            record_failure: None,
        }
    }

    /// Tells the user, with `prefix` before each line.
    pub fn report(&self, Task { chain, host, .. }: Task<'_>, prefix: &str) {
        let Some(deed) = &self.deed else {
            return host.note(&format!(
                "{prefix}has too few {}s to need a second track",
                chain.event_names().join("s or ")
            ));
        };
        for note in &self.notes {
            host.warn(&format!("{prefix}{note}"));
        }
        let without = self
            .removed
            .describe(chain)
            .map(|removed| format!(", without {removed}"))
            .unwrap_or_default();
        host.note(&format!(
            "{prefix}{deed} ({}){without}",
            clock(self.seconds)
        ));
        if let Some(path) = &self.labels {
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
