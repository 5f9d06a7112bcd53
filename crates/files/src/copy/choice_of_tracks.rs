//! Which audio tracks are filtered, and which of those cannot be.

use anyhow::{Context, Result, bail, ensure};
use av::{Codec, PcmFormat, StreamInfo};
use recode::running_chain::RunningChain;
use stagehand_core::MAX_INPUT_CHANNELS;

use super::attempt::Hints;
use super::survey::{self, TrackSurvey};
use crate::mark;
use crate::options::Task;
use crate::skip::Skip;
use crate::source::{Source, describe};

/// One programme of an input's track: all of it, or one channel of dual mono.
pub struct Filterable {
    pub index: usize,
    pub channel: Option<usize>,
    pub survey: TrackSurvey,
    /// The format in which it leaves the filters.
    pub pcm: PcmFormat,
}

/// Also returns a note for each track that is chosen in vain. It is an error if none can be read.
pub fn filterable_tracks(
    task: Task<'_>,
    source: &Source,
    hints: &Hints,
    usage: Usage,
) -> Result<(Vec<Filterable>, Vec<String>)> {
    let mut chosen = chosen_tracks(task, source, usage)?;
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
            survey.format.metadata = survey
                .format
                .metadata
                .with_speech_loudness(task.chain.speech_loudness());
            let pcm = RunningChain::new(task.chain, survey.format.pcm)?.output;
            Ok(Filterable {
                index,
                channel,
                survey,
                pcm,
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

/// What becomes of the filtered audio, which decides whether our own earlier tracks are chosen.
#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    /// It takes its track's place. A track that other filters made is filtered too.
    Replace,
    /// It is added beside its original, unless the file has such a track already.
    Add,
    /// It is only listened to, or replaces all of our tracks.
    OriginalsOnly,
}

/// Returns the stream indices of the audio that the user asked for. Nothing is filtered twice.
pub fn chosen_tracks(task: Task<'_>, source: &Source, usage: Usage) -> Result<Vec<usize>> {
    let name = source.path.display();
    let audio = source.audio_streams();
    ensure!(!audio.is_empty(), Skip::NoAudio(source.path.clone()));

    let title = task.chain.track_title();
    let tracks = mark::audio_tracks(&source.file);
    let is_marked = |number: usize| {
        tracks
            .get(number - 1)
            .is_some_and(|track| track.mark.is_some())
    };
    // The title outlives the mark when another program remuxes the file.
    let has_title = |index: usize| {
        let tags = &source.streams[index].tags;
        let own = tags
            .text("title")
            .or(tags.text("handler_name"))
            .unwrap_or_default();
        audio.len() > 1 && (own == title || own.ends_with(&format!(" ({title})")))
    };
    let numbered = || audio.iter().copied().zip(1..);
    let has_same_mark = || {
        tracks
            .iter()
            .flat_map(|track| &track.mark)
            .any(|mark| mark.settings == task.settings())
    };
    let is_done =
        usage == Usage::Add && (audio.iter().any(|&index| has_title(index)) || has_same_mark());
    let is_filtered =
        |index, number| has_title(index) || usage != Usage::Replace && is_marked(number);
    ensure!(
        !is_done && !numbered().all(|(index, number)| is_filtered(index, number)),
        Skip::AlreadyFiltered(source.path.clone(), title.clone())
    );

    let language = |index: usize| source.streams[index].tags.text("language");
    let chosen: Vec<_> = numbered()
        .filter(|&(index, number)| !is_filtered(index, number))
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
