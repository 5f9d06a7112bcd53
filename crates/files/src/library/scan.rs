//! `stagehand scan`: what a chain would remove from each file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use recode::wording::counted;
use stagehand_core::Noise;

use super::listing::Listings;
use super::walk::{self, Found, Role};
use super::{housekeeping, workers};
use crate::copy;
use crate::findings::{self, Span, Total, Totals};
use crate::job::may_replace;
use crate::new_file::{self, NewFile};
use crate::options::Task;
use crate::records::{self, Finished, Stamp};
use crate::skip::Skip;

pub struct Report {
    pub path: PathBuf,
    pub seconds: f64,
    /// These are the totals of the track that has most.
    pub totals: Totals,
    /// These three are of the track that a player starts with.
    pub events: Vec<Span>,
    pub pauses: Vec<Span>,
    pub noise: Option<Noise>,
}

impl Report {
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
        !chain.event_names().is_empty() || chain.measures_noise(),
        "scan needs laughremove, declick or dehiss: {} finds nothing to list",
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
    let (found, mut errors) = walk::find_all(inputs, None, task.options, host)?;
    if writes_edit_lists {
        errors.extend(housekeeping::run(task, &found));
    }
    for error in errors {
        fail(format!("{error:#}"));
    }
    let is_scanned =
        |found: &Found| found.role == Role::Media || found.role == Role::Sidecar && found.is_named;
    let paths: Vec<_> = found
        .into_iter()
        .filter(is_scanned)
        .map(|found| found.path)
        .collect();

    let mut listings = Listings::default();
    let mut waiting = BTreeMap::new();
    let mut next = 0;
    workers::run(
        task.options,
        host,
        &paths,
        |path| scan_one(task, path),
        |index, result| {
            waiting.insert(index, result);
            while let Some(result) = waiting.remove(&next) {
                let listed = result.and_then(|report| {
                    let listed = if writes_edit_lists {
                        write_edit_list(task, &report, &mut listings)
                    } else {
                        Ok(())
                    };
                    take(report);
                    listed
                });
                match listed.err().filter(|_| !host.is_interrupted()) {
                    Some(error) if error.is::<Skip>() => host.note(&error.to_string()),
                    Some(error) => fail(workers::naming(&paths[next], &error)),
                    None => {}
                }
                next += 1;
            }
        },
    );
    host.stop_if_interrupted()?;
    ensure!(failed == 0, "{} failed", counted(failed, "file"));
    ensure!(
        !paths.is_empty() || task.options.prunes,
        "there are no audio or video files there"
    );
    Ok(())
}

fn scan_one(task: Task<'_>, path: &Path) -> Result<Report> {
    let pass = copy::scan(task, path)?;
    for note in &pass.notes {
        task.host.warn(&format!("{}: {note}", path.display()));
    }
    let main = findings::main_track(&pass.findings);
    let in_file = |spans: &Vec<Span>| {
        spans
            .iter()
            .map(|span| Span {
                start: span.start + pass.start,
                end: span.end + pass.start,
                ..*span
            })
            .collect()
    };
    Ok(Report {
        path: path.into(),
        seconds: pass.seconds,
        totals: Totals::of_tracks(&pass.findings, task.chain),
        events: main.map(|track| in_file(&track.events)).unwrap_or_default(),
        pauses: main.map(|track| in_file(&track.pauses)).unwrap_or_default(),
        noise: main.and_then(|track| track.noise.usual()),
    })
}

fn write_edit_list(task: Task<'_>, report: &Report, listings: &mut Listings) -> Result<()> {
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
    let mut namesakes =
        housekeeping::episodes_named(&path, path.file_stem().unwrap_or_default(), listings);
    namesakes.retain(|episode| episode.file_name() != report.path.file_name());
    let owner = Finished::of(&path)
        .and_then(|mut list| namesakes.into_iter().find(|episode| list.is_from(episode)));
    if let Some(owner) = owner {
        task.host.warn(&format!(
            "kept {}, which is the list of {}",
            path.display(),
            owner.display()
        ));
        return Ok(());
    }
    if text.is_empty() && !new_file::exists(&path) {
        return Ok(());
    }
    NewFile::with_content(&path, may_replace(task, &path)?, text.as_bytes())?.keep()?;
    // Without a record, it only cannot be replaced.
    let _ = Stamp::of(&report.path)
        .and_then(|stamp| records::remember(&path, &stamp, &task.settings()));
    task.host.note(&format!(
        "wrote {} ({})",
        path.display(),
        counted(text.lines().count() as u64, "pause")
    ));
    Ok(())
}
