//! `stagehand scan`: what a chain would remove from each file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use recode::wording::counted;

use super::walk::{self, Role};
use super::{sidecar, workers};
use crate::copy;
use crate::findings::{self, Span, Total, Totals};
use crate::job::may_replace;
use crate::new_file::{self, NewFile};
use crate::options::Task;
use crate::records::{self, Stamp};

/// Of one file.
pub struct Report {
    pub path: PathBuf,
    pub seconds: f64,
    /// Of the track that has most.
    pub totals: Totals,
    /// These two are of the track that a player starts with.
    pub events: Vec<Span>,
    pub pauses: Vec<Span>,
}

impl Report {
    /// Of the pauses.
    pub fn pause_total(&self) -> Total {
        Total::of(&self.pauses)
    }
}

/// `take` gets the reports in the order of the files. One that fails does not stop the others, but
/// makes the whole an error. With `writes_edit_lists`, each file's pauses go to `NAME.edl` beside
/// it.
pub fn run(
    task: Task<'_>,
    inputs: &[PathBuf],
    writes_edit_lists: bool,
    mut take: impl FnMut(Report),
) -> Result<()> {
    let Task { chain, host, .. } = task;
    ensure!(
        !chain.event_names().is_empty(),
        "scan needs laughremove or declick: {} finds nothing to list",
        chain.names()
    );
    ensure!(
        !writes_edit_lists || chain.event_names().contains(&"laugh"),
        "--edl needs laughremove"
    );
    let mut failed = 0_u32;
    let mut fail = |reason: String| {
        host.warn(&reason);
        failed += 1;
    };
    let mut paths = Vec::new();
    for found in walk::find_all(inputs, None) {
        match found {
            Ok(found) if found.role == Role::Other => {
                host.warn(&format!(
                    "passed over {}: it is hidden, or not known as audio or video",
                    found.path.display()
                ));
            }
            Ok(found)
                if found.role == Role::Media
                    && (found.is_named || !sidecar::is_sidecar(&found.path)) =>
            {
                paths.push(found.path)
            }
            Ok(_) => {}
            Err(error) => fail(format!("{error:#}")),
        }
    }

    let mut waiting = BTreeMap::new();
    let mut next = 0;
    workers::run(
        task,
        &paths,
        |path| scan_one(task, path),
        |index, result| {
            waiting.insert(index, result);
            while let Some(result) = waiting.remove(&next) {
                let listed = result.and_then(|report| {
                    let listed = if writes_edit_lists {
                        write_edit_list(task, &report)
                    } else {
                        Ok(())
                    };
                    take(report);
                    listed
                });
                if let Some(error) = listed.err().filter(|_| !host.is_interrupted()) {
                    fail(workers::naming(&paths[next], &error));
                }
                next += 1;
            }
        },
    );
    host.stop_if_interrupted()?;
    ensure!(failed == 0, "{} failed", counted(failed, "file"));
    ensure!(!paths.is_empty(), "there are no audio or video files there");
    Ok(())
}

fn scan_one(task: Task<'_>, path: &Path) -> Result<Report> {
    let pass = copy::scan(task, path)?;
    for note in &pass.notes {
        task.host.warn(&format!("{}: {note}", path.display()));
    }
    let main = findings::main_track(&pass.findings);
    Ok(Report {
        path: path.into(),
        seconds: pass.seconds,
        totals: Totals::of_tracks(&pass.findings, task.chain),
        events: main.map(|track| track.events.clone()).unwrap_or_default(),
        pauses: main.map(|track| track.pauses.clone()).unwrap_or_default(),
    })
}

fn write_edit_list(task: Task<'_>, report: &Report) -> Result<()> {
    let path = report.path.with_extension("edl");
    let text = findings::edit_list(&report.pauses);
    if new_file::exists(&path) && !task.options.redoes {
        if !path.is_file() || std::fs::read(&path).is_ok_and(|old| old != text.as_bytes()) {
            task.host.warn(&format!(
                "kept {}, which lists other times (--redo replaces one that stagehand wrote)",
                path.display()
            ));
        }
        return Ok(());
    }
    if text.is_empty() && !new_file::exists(&path) {
        return Ok(());
    }
    NewFile::with_content(&path, may_replace(task, &path)?, text.as_bytes())?.keep()?;
    // Without a record, it only cannot be replaced.
    let _ = Stamp::without_content(&report.path)
        .and_then(|stamp| records::remember(&path, &stamp, &task.settings()));
    task.host.note(&format!(
        "wrote {} ({})",
        path.display(),
        counted(text.lines().count() as u64, "pause")
    ));
    Ok(())
}
