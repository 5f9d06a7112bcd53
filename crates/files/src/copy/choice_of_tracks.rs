//! Which audio tracks are filtered, and which of those cannot be.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use av::{Kind, Sound};
use recode::running_chain::RunningChain;

use super::attempt::Hints;
use super::survey::{self, TrackSurvey};
use crate::options::Task;
use crate::source::{Source, describe};

pub struct Filterable {
    pub survey: TrackSurvey,
    /// As it leaves the filters.
    pub sound: Sound,
}

/// By stream, with a note for each track that is chosen in vain. It is an error if none is left.
pub fn filterable_tracks(
    task: Task<'_>,
    source: &Source,
    hints: &Hints,
) -> Result<(BTreeMap<usize, Filterable>, Vec<String>)> {
    let chosen = chosen_tracks(task, source)?;
    let mut surveys = survey::survey(source, &chosen, task.host)?;
    let mut tracks = BTreeMap::new();
    let mut refusals = Vec::new();
    for index in chosen {
        let codec = source.streams[index].codec().name();
        let survey = surveys
            .remove(&index)
            .with_context(|| format!("its {codec} audio is damaged, or FFmpeg cannot decode it"));
        let filterable = survey.and_then(|mut survey| {
            survey.format = hints
                .widest_audio
                .get(&index)
                .copied()
                .unwrap_or(survey.format);
            Ok(Filterable {
                sound: RunningChain::new(task.chain, survey.format.sound)?.output,
                survey,
            })
        });
        match filterable {
            Ok(track) => tracks.extend([(index, track)]),
            Err(reason) => refusals.push((index, reason)),
        }
    }
    if let Some((_, reason)) = refusals.first().filter(|_| tracks.is_empty()) {
        bail!("cannot filter {}: {reason}", source.path.display());
    }
    let note = |(index, reason)| {
        format!(
            "did not filter {}: {reason}",
            describe(index, &source.streams[index])
        )
    };
    Ok((tracks, refusals.into_iter().map(note).collect()))
}

/// The stream indices of the audio that the user asked for.
pub fn chosen_tracks(task: Task<'_>, source: &Source) -> Result<Vec<usize>> {
    let name = source.path.display();
    let audio: Vec<_> = (0..source.streams.len())
        .filter(|&index| source.streams[index].kind() == Kind::Audio)
        .collect();
    ensure!(!audio.is_empty(), "{name} has no audio");
    let language = |index: usize| source.streams[index].tags.text("language");
    let numbered = || audio.iter().copied().zip(1..);
    let chosen: Vec<_> = numbered()
        .filter(|&(index, number)| task.options.tracks.includes(number, language(index)))
        .collect();
    if chosen.is_empty() {
        let tracks = numbered()
            .map(|(index, number)| format!("{number} ({})", language(index).unwrap_or("und")));
        bail!(
            "{name} has no such audio track: it has {}",
            tracks.collect::<Vec<_>>().join(", ")
        );
    }
    Ok(chosen.into_iter().map(|(index, _)| index).collect())
}
