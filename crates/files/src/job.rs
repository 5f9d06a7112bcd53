//! One file, from start to end.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::container::Container;
use super::new_file::NewFile;
use super::plan::Plan;
use super::reader::{self, Label};
use super::source::{Hints, Restart, Source};
use super::writer::Writer;
use super::{native_tags, verify};
use crate::options::FileOptions;
use recode::chain::Chain;
use recode::report::{clock, counted, say};
use recode::signals;

pub struct Job<'a> {
    pub chain: &'a Chain,
    pub options: &'a FileOptions,
    pub input: PathBuf,
    pub output: PathBuf,
    pub labels: Option<PathBuf>,
}

pub struct Outcome {
    /// What had to change, beyond what was asked.
    notes: Vec<String>,
    seconds: f64,
    pub removed: Removed,
}

/// For laughs and for clicks: how many, and how many seconds of them.
#[derive(Default)]
pub struct Removed(BTreeMap<&'static str, (u64, f64)>);

impl Job<'_> {
    pub fn run(&self) -> Result<Outcome> {
        let container = Container::for_path(&self.output)?;
        super::check_input(&self.input)?;
        ensure!(self.labels.as_ref() != Some(&self.output), "the labels and the audio need different names");
        let output = NewFile::create(&self.output)?;
        let labels = self.labels.as_deref().map(NewFile::create).transpose()?;

        let mut hints = Hints::default();
        let outcome = loop {
            match self.attempt(&container, &output, labels.as_ref(), &hints) {
                Err(error) => hints.learn(error.downcast::<Restart>()?),
                Ok(outcome) => break outcome,
            }
        };
        signals::stop_if_interrupted()?;
        // A second run takes the audio for the sign that all is done.
        labels.map(NewFile::keep).transpose()?;
        output.keep().inspect_err(|_| self.labels.iter().for_each(|path| _ = std::fs::remove_file(path)))?;
        Ok(outcome)
    }

    fn attempt(
        &self,
        container: &Container,
        output: &NewFile,
        labels: Option<&NewFile>,
        hints: &Hints,
    ) -> Result<Outcome> {
        let mut source = Source::open(&self.input, hints)?;
        let Plan { header, routes, expected, mut notes } = Plan::new(self, &source, container, hints)?;
        let writer = Writer::create(container, output, &header)?;
        let (read, extents) = reader::copy(self, &mut source, routes, writer)?;
        native_tags::restore(&source, container, output, &expected.tags, &read)
            .with_context(|| output.write_failure())?;
        notes.extend(read.notes);

        let (compared, synced) = std::thread::scope(|scope| {
            let syncing = scope.spawn(|| output.sync());
            (verify::compare(container, output, &expected, &extents), syncing.join())
        });
        synced.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        notes.extend(compared?);

        let mut removed = Removed::default();
        read.labels.iter().for_each(|label| removed.count(label.name, 1, label.end - label.start));
        if let Some(file) = labels {
            write_labels(file, read.labels).with_context(|| file.write_failure())?;
        }
        Ok(Outcome { notes, seconds: read.seconds, removed })
    }
}

/// Audacity's format.
fn write_labels(file: &NewFile, mut labels: Vec<Label>) -> Result<()> {
    labels.sort_by(|a, b| a.start.total_cmp(&b.start));
    let mut text = std::io::BufWriter::new(std::fs::File::create(file.partial_path())?);
    labels.iter().try_for_each(|Label { start, end, name }| writeln!(text, "{start:.6}\t{end:.6}\t{name}"))?;
    Ok(text.flush()?)
}

impl Outcome {
    pub fn report(&self, job: &Job<'_>, prefix: &str) {
        self.notes.iter().for_each(|note| say(format!("{prefix}{note}")));
        let removed = self.removed.describe(job.chain);
        let without = removed.as_ref().map(|removed| format!(", without {removed}")).unwrap_or_default();
        say(format!("{prefix}wrote {} ({}){without}", job.output.display(), clock(self.seconds)));
        if let Some(path) = &job.labels {
            let counts = job.chain.event_names().into_iter().map(|name| counted(self.removed.of(name).0, name));
            say(format!("{prefix}wrote {} ({})", path.display(), counts.collect::<Vec<_>>().join(", ")));
        }
    }
}

impl Removed {
    fn count(&mut self, name: &'static str, count: u64, seconds: f64) {
        let (total_count, total_seconds) = self.0.entry(name).or_default();
        *total_count += count;
        *total_seconds += seconds;
    }

    fn of(&self, name: &str) -> (u64, f64) {
        self.0.get(name).copied().unwrap_or_default()
    }

    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(name, &(count, seconds))| self.count(name, count, seconds));
    }

    /// Nothing if the chain has nothing to count, or is bypassed.
    pub fn describe(&self, chain: &Chain) -> Option<String> {
        let describe = |name| {
            let (count, seconds) = self.of(name);
            format!("{} ({seconds:.1} s)", counted(count, name))
        };
        let parts: Vec<_> = chain.event_names().into_iter().map(describe).collect();
        (!parts.is_empty() && !chain.is_bypassed()).then(|| parts.join(" and "))
    }
}
