//! `stagehand undo`: takes the added tracks out of every file that has any.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use recode::host::Host;
use recode::wording::counted;

use super::walk::{self, Found, Role};
use super::workers;
use crate::in_place;
use crate::new_file::{self, folder_of};
use crate::options::Options;

/// A file that fails does not stop the others, but makes the whole an error.
pub fn run(inputs: &[PathBuf], options: &Options, host: &dyn Host) -> Result<()> {
    let (mut found, errors) = walk::find_all(inputs, None, options, host)?;
    found.retain(|found| found.role == Role::Media);
    for error in &errors {
        host.warn(&format!("{error:#}"));
    }
    for folder in found
        .iter()
        .map(|found| folder_of(&found.path))
        .collect::<BTreeSet<_>>()
    {
        new_file::sweep(folder);
    }

    let (mut restored, mut untouched, mut failed) = (0_u32, 0, errors.len());
    let undo = |found: &Found| in_place::undo(&found.path, host);
    workers::run(options, host, &found, undo, |index, result| {
        let path = &found[index].path;
        match result {
            Ok(None) => untouched += 1,
            Ok(Some(notes)) => {
                for note in notes {
                    host.warn(&format!("{}: {note}", path.display()));
                }
                host.note(&format!("restored {}", path.display()));
                restored += 1;
            }
            Err(_) if host.is_interrupted() => {}
            Err(error) => {
                host.warn(&format!(
                    "{}; it is left alone",
                    workers::naming(path, &error)
                ));
                failed += 1;
            }
        }
    });
    host.stop_if_interrupted()?;
    let summary = format!(
        "{} restored, {untouched} with no added track, {failed} failed",
        counted(restored, "file")
    );
    ensure!(failed == 0, summary);
    host.note(&summary);
    Ok(())
}
