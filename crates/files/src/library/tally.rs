//! Counts what became of the files of a batch, and sums that up for the user.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use recode::wording::counted;

use crate::findings::Totals;
use crate::options::Task;

/// What became of one file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Written,
    Finished,
    Failed,
    OutOfDate,
    Clean,
    /// A file that we did not write has the output's name.
    Foreign,
    PassedOver,
}

/// The counts so far.
#[derive(Default)]
pub struct Tally {
    counts: BTreeMap<Status, u32>,
    pub removed: Totals,
}

impl Tally {
    pub fn count(&mut self, status: Status) {
        *self.counts.entry(status).or_default() += 1;
    }

    /// Returns true if no file has been counted.
    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    /// Gives the summary as a note, or as the error if any file has failed.
    pub fn summarise(&self, task: Task<'_>) -> Result<()> {
        ensure!(!self.is_empty(), "there are no audio or video files there");
        let count = |status| self.counts.get(&status).copied().unwrap_or(0);
        let mut summary = format!(
            "{} written, {} already there, {} failed",
            counted(count(Status::Written), "file"),
            count(Status::Finished),
            count(Status::Failed)
        );
        for (status, words) in [
            (Status::OutOfDate, "out of date"),
            (Status::Clean, "with nothing to remove"),
            (Status::Foreign, "with another file in the way"),
            (Status::PassedOver, "passed over"),
        ] {
            if count(status) > 0 {
                summary += &format!(", {} {words}", count(status));
            }
        }
        if let Some(removed) = self
            .removed
            .describe(task.chain)
            .filter(|_| count(Status::Written) > 0)
        {
            summary += &format!("; removed {removed}");
        }
        ensure!(count(Status::Failed) == 0, summary);
        task.host.note(&summary);
        Ok(())
    }
}
