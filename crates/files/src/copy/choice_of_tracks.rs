//! Which audio tracks are filtered, and which of those cannot be.

use anyhow::{Context, Result, bail, ensure};
use av::{Codec, Kind, Sound, StreamInfo};
use recode::running_chain::RunningChain;
use stagehand_core::MAX_INPUT_CHANNELS;

use super::attempt::Hints;
use super::survey::{self, TrackSurvey};
use crate::options::Task;
use crate::source::{Source, describe};

/// One programme of an input's track: all of it, or one channel of dual mono.
pub struct Filterable {
    pub index: usize,
    pub channel: Option<usize>,
    pub survey: TrackSurvey,
    /// The format in which it leaves the filters.
    pub sound: Sound,
}

/// Also returns a note for each track that is chosen in vain. It is an error if none can be read.
pub fn filterable_tracks(
    task: Task<'_>,
    source: &Source,
    hints: &Hints,
) -> Result<(Vec<Filterable>, Vec<String>)> {
    let mut chosen = chosen_tracks(task, source)?;
    let mut notes = Vec::new();
    chosen.retain(|&index| {
        let stream = &source.streams[index];
        let reason = why_pointless(task, stream);
        notes.extend(
            reason
                .as_ref()
                .map(|reason| format!("did not filter {}: {reason}", describe(index, stream))),
        );
        reason.is_none()
    });

    let surveys = survey::survey(source, &chosen, task.host)?;
    let mut tracks = Vec::new();
    let mut first_refusal = None;
    for index in chosen {
        let stream = &source.streams[index];
        let programme = |channel: Option<usize>| -> Result<Filterable> {
            let mut survey = *surveys.get(&index).with_context(|| {
                format!(
                    "its {} audio is damaged, or FFmpeg cannot decode it",
                    stream.codec().name()
                )
            })?;
            let own = channel.map_or(survey.format, |channel| survey.format.of_channel(channel));
            survey.format = hints.widest_audio.get(&index).copied().unwrap_or(own);
            let sound = RunningChain::new(task.chain, survey.format.sound)?.output;
            Ok(Filterable {
                index,
                channel,
                survey,
                sound,
            })
        };
        let channels = if hints.dual_mono.contains(&index) {
            &[Some(0), Some(1)][..]
        } else {
            &[None]
        };
        match channels
            .iter()
            .copied()
            .map(programme)
            .collect::<Result<Vec<_>>>()
        {
            Ok(programmes) => tracks.extend(programmes),
            Err(reason) => {
                notes.push(format!(
                    "did not filter {}: {reason}",
                    describe(index, stream)
                ));
                first_refusal.get_or_insert(reason);
            }
        }
    }
    if let Some(reason) = first_refusal.filter(|_| tracks.is_empty()) {
        bail!("cannot filter {}: {reason}", source.path.display());
    }
    Ok((tracks, notes))
}

/// Only filters that ignore where a channel stands make sense on channels that are not speakers.
fn why_pointless(task: Task<'_>, stream: &StreamInfo) -> Option<String> {
    let arrangement = stream.arrangement().name()?;
    if stream.codec() != Codec::OPUS || stream.channels() > MAX_INPUT_CHANNELS {
        return Some(format!(
            "its {arrangement} channels could not be written again"
        ));
    }
    let needs_speakers = task
        .chain
        .links
        .iter()
        .any(|link| link.settings.filter().event_name.is_none());
    needs_speakers.then(|| {
        format!(
            "its channels are {arrangement}, and {} needs speakers",
            task.chain.names()
        )
    })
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
