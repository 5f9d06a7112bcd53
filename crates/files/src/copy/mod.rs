//! One pass over a file, which writes a copy with its audio filtered or only looks for laughs and
//! clicks.
//!
//! The `plan` decides what becomes of each track, the filters hear the `opening`, the `reader` and
//! the `writer` move the packets,
//! and `verify` compares the result with what was meant. Each `attempt` may learn something that
//! makes it start again.

mod attempt;
mod choice_of_tracks;
mod codec_choice;
mod extent;
mod loudness;
mod opening;
mod plan;
mod reader;
mod survey;
mod tags;
mod timestamps;
mod track_converter;
mod track_decoder;
mod track_filter;
mod track_output;
mod track_timing;
mod verify;
mod writer;

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result};
use av::{Codec, Demuxer, Format, Probing, Tags};

use crate::container::{Container, Purpose};
use crate::findings::Findings;
use crate::native::{Carrier, Changes};
use crate::new_file::NewFile;
use crate::options::Task;
use crate::revision::Loudness;
use crate::source::{Source, describe, is_undescribed};
use crate::{native, revision};
use attempt::{Attempt, Hints, RestartReason, Stop};
pub use choice_of_tracks::{Usage, chosen_tracks};
use extent::Extent;
use plan::Plan;
use reader::{Reader, StreamMapping};
use track_filter::TrackFilter;
use verify::Expected;
use writer::Writer;

/// Vorbis takes a bit rate only as a guess at a quality. Between these shares of the old rate, it
/// is asked again.
const CORRECTED_SHARES: std::ops::Range<f64> = 0.6..0.95;
/// A bit rate that falls below this share of the old one is worth a note.
const LOWEST_SHARE: f64 = 0.85;

/// What a pass has found and done.
pub struct Pass {
    /// What had to change, beyond what was asked.
    pub notes: Vec<String>,
    pub seconds: f64,
    /// Where an excerpt starts in the whole file, in seconds. The findings count from there.
    pub start: f64,
    /// There is one entry for each filtered track.
    pub findings: Vec<Findings>,
}

fn open(task: Task<'_>, input: &Path, hints: &Hints) -> Attempt<Source> {
    let source = Source::open(input, hints.probing(), task.options)?;
    if source.may_have_late_tracks() && source.streams.iter().any(is_undescribed) {
        return Err(RestartReason::LateTrack.into());
    }
    Ok(source)
}

fn findings_of(mappings: Vec<StreamMapping>) -> Vec<Findings> {
    mappings
        .into_iter()
        .flat_map(|mapping| mapping.filters)
        .map(|filter| filter.findings)
        .collect()
}

/// Filters the audio, and encodes nothing.
pub fn scan(task: Task<'_>, input: &Path) -> Result<Pass> {
    attempt::until_done(|hints| {
        let mut source = open(task, input, hints)?;
        let (tracks, notes) =
            choice_of_tracks::filterable_tracks(task, &source, hints, Usage::OriginalsOnly)?;
        let mut mappings: Vec<_> = source
            .streams
            .iter()
            .map(|_| StreamMapping::default())
            .collect();
        for track in tracks {
            let filter =
                TrackFilter::new(&source, track.index, track.survey.format, task.chain, false)?;
            mappings[track.index].filters.push(filter);
        }
        opening::hear(task, &source, &mut mappings)?;
        let mut reader = Reader {
            source: &mut source,
            mappings: &mut mappings,
            keeps_times: false,
            host: task.host,
        };
        let read = reader.read_all(&mut |_| Ok(task.host.stop_if_interrupted()?))?;
        Ok(Pass {
            notes,
            seconds: read.seconds,
            start: source.excerpt.map_or(0.0, |excerpt| excerpt.start),
            findings: findings_of(mappings),
        })
    })
}

/// When this returns, the output is whole and on the disk.
pub fn write(
    task: Task<'_>,
    input: &Path,
    container: &Container,
    output: &NewFile,
) -> Result<Pass> {
    attempt::until_done(|hints| {
        let mut source = open(task, input, hints)?;
        let Plan {
            header,
            mut mappings,
            mut expected,
            carrier,
            mut changes,
            mut notes,
        } = Plan::new(task, &source, container, hints)?;
        opening::hear(task, &source, &mut mappings)?;
        let writer = Writer::create(container, output, &header)?;
        let keeps_times = timestamps::keeps_times(&source, container);
        let reader = Reader {
            source: &mut source,
            mappings: &mut mappings,
            keeps_times,
            host: task.host,
        };
        let (read, extents) = reader.copy_to(writer)?;
        notes.extend(read.notes);
        let lower_rates = review_bit_rates(task, &source, &mappings, &extents, hints)?;
        // A spliced track's rate is meant to vary, and its original stays.
        if container.purpose != Purpose::Splice {
            notes.extend(lower_rates);
        }
        let measured = new_loudness(&mappings, &mut changes, &mut expected);
        let is_revised = measured.is_empty()
            || carrier.is_some()
            || native::revise_loudness(
                container,
                header.streams.len(),
                changes.loudness,
                output.file(),
            )
            .with_context(|| output.write_failure())?;
        if !is_revised {
            return Err(Stop::Restart(
                measured
                    .into_iter()
                    .map(|(stream, loudness)| RestartReason::Loudness { stream, loudness })
                    .collect(),
            ));
        }
        for origin in changes
            .origins
            .iter()
            .filter(|origin| origin.loudness.is_some())
        {
            let track = describe(origin.index, &source.streams[origin.index]);
            notes.push(format!(
                "measured the ReplayGain of {track} again, and left out any album gain"
            ));
        }

        let first_filter = mappings.iter().find_map(|mapping| mapping.filters.first());
        changes.aac_length = first_filter
            .filter(|filter| codec_of(filter) == Some(Codec::AAC))
            .map(|filter| filter.frames);
        notes.extend(
            finish_metadata(
                &source,
                container,
                carrier,
                &changes,
                &expected.tags,
                output,
            )
            .with_context(|| output.write_failure())?,
        );

        let (compared, synced) = std::thread::scope(|scope| {
            let syncing = scope.spawn(|| output.sync());
            (
                verify::compare(container, output, &expected, &extents, task.host),
                syncing.join(),
            )
        });
        synced.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        notes.extend(compared?);
        // The two programmes of dual mono have the same notes.
        let mut seen = HashSet::new();
        notes.retain(|note| seen.insert(note.clone()));
        Ok(Pass {
            notes,
            seconds: read.seconds,
            start: source.excerpt.map_or(0.0, |excerpt| excerpt.start),
            findings: findings_of(mappings),
        })
    })
}

/// Puts each loudness that the filters have changed into the plan, and returns them by stream.
fn new_loudness(
    mappings: &[StreamMapping],
    changes: &mut Changes,
    expected: &mut Expected,
) -> Vec<(usize, Loudness)> {
    let mut measured = Vec::new();
    for (number, filter) in mappings
        .iter()
        .flat_map(|mapping| &mapping.filters)
        .enumerate()
    {
        let Some((loudness, output)) = filter.new_loudness().zip(filter.output.as_ref()) else {
            continue;
        };
        changes.origins[output.stream].loudness = Some(loudness);
        for track in expected
            .tracks
            .iter_mut()
            .filter(|track| track.output == Some(output.stream))
        {
            revision::revise_all(&mut track.stream.tags, Some(loudness).into());
        }
        // The file's own tags are about its first track.
        if number == 0 {
            changes.loudness = Some(loudness);
            revision::revise_all(&mut expected.tags, Some(loudness).into());
        }
        measured.push((filter.findings.stream, loudness));
    }
    measured
}

/// Adds the metadata that the muxer could not write. Returns notes on what has changed.
fn finish_metadata(
    source: &Source,
    container: &Container,
    carrier: Option<Carrier>,
    changes: &Changes,
    tags: &Tags,
    output: &NewFile,
) -> Result<Vec<String>> {
    let notes = carrier
        .map(|carrier| carrier.restore(source, changes, output.file()))
        .transpose()?;
    if container.muxer.has_item_list() {
        add_unwritten_tags(tags, output)?;
    }
    if container.format() == Format::Mp4 {
        native::mp4::mark_added_tracks(changes, output.file())?;
        if source.format() == Format::Mp4 && !container.is_audio_only() {
            native::mp4::keep_fast_start(&source.file, output.file())?;
        }
    }
    Ok(notes.unwrap_or_default())
}

fn codec_of(filter: &TrackFilter) -> Option<Codec> {
    av::codec_of_encoder(&filter.output.as_ref()?.settings.encoder)
}

/// Compares each new track's bit rate with the old one's.
fn review_bit_rates(
    task: Task<'_>,
    source: &Source,
    mappings: &[StreamMapping],
    written: &[Extent],
    hints: &Hints,
) -> Attempt<Vec<String>> {
    let mut reasons = Vec::new();
    let mut notes = Vec::new();
    for (index, mapping) in mappings.iter().enumerate() {
        let Some(filter) = mapping.filters.first() else {
            continue;
        };
        let stream = &source.streams[index];
        let codec = stream.codec().unwrapped();
        let should_keep_rate =
            task.options.bit_rate.is_none() && source.excerpt.is_none() && !codec.is_lossless();
        if !should_keep_rate || codec_of(filter) != Some(codec) {
            continue;
        }
        let new_bytes = mapping
            .filters
            .iter()
            .filter_map(|filter| Some(written[filter.output.as_ref()?.stream].bytes))
            .sum();
        let [old, new] =
            [filter.decoder.bytes, new_bytes].map(|bytes| 0.008 * bytes as f64 / filter.seconds());
        if codec == Codec::VORBIS
            && CORRECTED_SHARES.contains(&(new / old))
            && !hints.rate_corrections.contains_key(&index)
        {
            reasons.push(RestartReason::RateCorrection {
                stream: index,
                factor: old / new,
            });
        } else if new < LOWEST_SHARE * old {
            notes.push(format!(
                "the bit rate of {} fell from {old:.0} to {new:.0} kbit/s",
                describe(index, stream)
            ));
        }
    }
    if reasons.is_empty() {
        Ok(notes)
    } else {
        Err(Stop::Restart(reasons))
    }
}

/// FFmpeg writes only the tags that iTunes has an item for.
fn add_unwritten_tags(tags: &Tags, output: &NewFile) -> Result<()> {
    let written = Demuxer::open(output.partial_path(), Probing::Start)?.tags();
    let lost: Vec<_> = tags
        .iter()
        .filter(|(key, _)| revision::is_about_content(key) && written.get(key).is_none())
        .collect();
    native::mp4::add_free_form_tags(output.file(), &lost)
}
