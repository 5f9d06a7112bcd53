//! What becomes of each track of the input, and so the output's header.

mod copied;
mod filtered;

use std::collections::VecDeque;

use anyhow::{Context, Result, ensure};
use av::{Codec, Format, Header, Kind, Program, StreamInfo, disposition};

use super::attempt::Hints;
use super::choice_of_tracks::{Usage, filterable_tracks};
use super::codec_choice::Request;
use super::reader::StreamMapping;
use super::verify::{Expected, ExpectedTrack};
use super::{tags, timestamps};
use crate::container::{Container, Purpose};
use crate::mark::{self, Flags, Mark};
use crate::native::{self, Carrier, Changes, Origin, Treatment};
use crate::options::Task;
use crate::revision::AudioChange;
use crate::source::{Source, describe};

/// Added tracks of a transport stream get PIDs from here on.
const FIRST_NEW_PID: i32 = 0x1f00;

pub struct Plan {
    pub header: Header,
    pub mappings: Vec<StreamMapping>,
    pub expected: Expected,
    pub carrier: Option<Carrier>,
    pub changes: Changes,
    pub notes: Vec<String>,
}

struct Planner<'a> {
    task: Task<'a>,
    source: &'a Source,
    container: &'a Container,
    hints: &'a Hints,
    plan: Plan,
}

impl Plan {
    /// Decides what becomes of each track, and notes what is lost.
    pub fn new(
        task: Task<'_>,
        source: &Source,
        container: &Container,
        hints: &Hints,
    ) -> Result<Self> {
        let keeps_original = task.options.keeps_original;
        let replaces_ours = container.purpose == Purpose::Splice
            && mark::audio_tracks(&source.file)
                .iter()
                .any(|track| track.mark.is_some());
        let usage = match () {
            () if replaces_ours => Usage::OriginalsOnly,
            () if keeps_original || container.is_audio_only() => Usage::Add,
            () => Usage::Replace,
        };
        let (tracks, notes) = filterable_tracks(task, source, hints, usage)?;
        if !container.is_audio_only() && source.excerpt.is_none() {
            native::check_limits(&source.file, source.format())
                .with_context(|| format!("cannot copy {}", source.path.display()))?;
        }
        let mut choices = VecDeque::new();
        for track in tracks {
            let request = Request {
                options: task.options,
                is_renamed: !container.is_that_of(&source.path),
                container,
                stream: &source.streams[track.index],
                survey: &track.survey,
                pcm: track.pcm,
                rate_correction: hints
                    .rate_corrections
                    .get(&track.index)
                    .copied()
                    .unwrap_or(1.0),
            };
            choices.push_back((request.choose()?, track));
        }
        let refusal = || {
            format!(
                "cannot filter {}: {}",
                source.path.display(),
                notes.join("; ")
            )
        };
        ensure!(!choices.is_empty() || !container.is_audio_only(), refusal());
        // Some muxers take nothing without audio, so every other track is tried beside this.
        let first_audio = match choices.front() {
            Some((choice, _)) => Some(&choice.stream),
            None => source
                .streams
                .iter()
                .find(|stream| stream.kind() == Kind::Audio && container.holds(stream, &[])),
        };
        let first_audio = first_audio.with_context(refusal)?.clone();
        let loudness = choices
            .front()
            .and_then(|(_, track)| hints.loudness.get(&track.index))
            .copied();

        let semitones = task.chain.semitones;
        let header = tags::file_header(
            source,
            container,
            AudioChange {
                loudness,
                semitones,
            },
        );
        let expected = Expected {
            tracks: Vec::new(),
            tags: header.tags.clone(),
            chapters: header.chapters.clone(),
        };
        let carrier = Carrier::between(source, container);
        let changes = Changes {
            loudness,
            semitones,
            mark: keeps_original.then(|| Mark::new(task.settings(), original_flags(source))),
            ..Changes::default()
        };
        let plan = Self {
            header,
            mappings: Vec::new(),
            expected,
            carrier,
            changes,
            notes,
        };
        let mut planner = Planner {
            task,
            source,
            container,
            hints,
            plan,
        };
        for index in 0..source.streams.len() {
            let mut mapping = StreamMapping::default();
            let mut is_chosen = false;
            while let Some((choice, track)) =
                choices.pop_front_if(|(_, track)| track.index == index)
            {
                mapping
                    .filters
                    .extend(planner.add_filtered(&track, choice)?);
                is_chosen = true;
            }
            if !is_chosen && !container.is_audio_only() {
                mapping = planner.add_copy(index, &first_audio)?;
            } else if keeps_original && !mapping.filters.is_empty() {
                mapping.copy = planner.copied(index, Treatment::Copied).copy;
            }
            planner.plan.mappings.push(mapping);
        }
        planner.finish()
    }
}

/// Returns the flags that the source's own audio tracks had before we added any.
fn original_flags(source: &Source) -> Vec<Flags> {
    let tracks = mark::audio_tracks(&source.file);
    if let Some(mark) = tracks.iter().find_map(|track| track.mark.as_ref()) {
        return mark.originals.clone();
    }
    let flags = |index: usize| Flags {
        default: source.streams[index].disposition & disposition::DEFAULT != 0,
        group: 0,
    };
    match tracks.len() {
        0 => source.audio_streams().into_iter().map(flags).collect(),
        _ => tracks.iter().map(|track| track.flags).collect(),
    }
}

impl Planner<'_> {
    fn add(&mut self, index: usize, mut stream: StreamInfo, treatment: Treatment) -> usize {
        let output = self.plan.header.streams.len();
        let formats = (self.source.format(), self.container.format());
        // A transport stream's tracks keep their PIDs. Other muxers would take the numbers for
        // their own.
        if formats != (Format::TransportStream, Format::TransportStream) {
            stream.id = 0;
        } else if self
            .plan
            .header
            .streams
            .iter()
            .any(|other| other.id == stream.id)
        {
            stream.id = FIRST_NEW_PID + output as i32;
        }
        if let Some(period) = stream
            .frame_period()
            .filter(|_| formats.0 != Format::Avi && formats.1 == Format::Avi)
        {
            stream.time_base = period;
        }
        let is_encoded = matches!(treatment, Treatment::Replaced | Treatment::Added);
        self.expect(index, stream.clone(), Some(output), is_encoded);
        if treatment == Treatment::Disguised {
            stream.disguise_as(Codec::SUBRIP);
        }
        let treatment = if stream.kind() == Kind::Attachment
            || stream.kind() == Kind::Cover && self.container.format() == Format::Mp4
        {
            Treatment::Attached
        } else {
            treatment
        };
        self.push_stream(index, stream, treatment);
        output
    }

    fn push_stream(&mut self, index: usize, stream: StreamInfo, treatment: Treatment) {
        self.plan.header.streams.push(stream);
        self.plan.changes.origins.push(Origin {
            index,
            treatment,
            loudness: self.hints.loudness.get(&index).copied(),
        });
    }

    fn copied(&mut self, index: usize, treatment: Treatment) -> StreamMapping {
        StreamMapping {
            copy: Some(self.add(index, self.source.streams[index].clone(), treatment)),
            ..StreamMapping::default()
        }
    }

    fn expect(
        &mut self,
        index: usize,
        stream: StreamInfo,
        output: Option<usize>,
        is_encoded: bool,
    ) {
        let name = describe(index, &self.source.streams[index]);
        self.plan.expected.tracks.push(ExpectedTrack {
            name,
            stream,
            output,
            is_encoded,
        });
    }

    fn leave_out(&mut self, index: usize, reason: &str) -> StreamMapping {
        self.plan.notes.push(format!(
            "left out {}: {reason}",
            describe(index, &self.source.streams[index])
        ));
        StreamMapping::default()
    }

    fn cannot_hold(&mut self, index: usize) -> StreamMapping {
        let extension = &self.container.extension;
        let reason = if self.source.streams[index].codec() == Codec::NONE {
            "FFmpeg does not know its codec".into()
        } else if self.container.is_that_of(&self.source.path) {
            format!("FFmpeg cannot write it in .{extension}")
        } else {
            format!(".{extension} cannot hold it")
        };
        self.leave_out(index, &reason)
    }

    fn finish(mut self) -> Result<Plan> {
        if self.task.options.keeps_original || self.container.is_audio_only() {
            self.make_filtered_track_default();
        }
        match self.container.format() {
            Format::TransportStream if timestamps::keeps_times(self.source, self.container) => {
                self.keep_programs()
            }
            Format::Flac | Format::Ogg => tags::move_chapters_to_comments(&mut self.plan.header),
            _ => {}
        }
        match self.plan.carrier {
            Some(carrier) => carrier.prepare(self.source, &mut self.plan.header),
            None if self.container.is_audio_only() || self.source.excerpt.is_some() => {}
            None => {
                let note =
                    |what| format!("left out {what}: only a copy in the same format keeps that");
                self.plan.notes.extend(
                    native::unseen(&self.source.file, self.source.format())
                        .into_iter()
                        .map(note),
                );
            }
        }
        Ok(self.plan)
    }

    fn keep_programs(&mut self) {
        self.plan.header.options.push(("mpegts_copyts", "1".into()));
        let origins = &self.plan.changes.origins;
        for program in self.source.demuxer.programs() {
            let streams: Vec<_> = (0..origins.len())
                .filter(|&output| program.streams.contains(&origins[output].index))
                .collect();
            if !streams.is_empty() {
                self.plan
                    .header
                    .programs
                    .push(Program { streams, ..program });
            }
        }
    }

    /// Chooses the one that comes from the default track, or else the first.
    fn make_filtered_track_default(&mut self) {
        let filtered = self
            .plan
            .expected
            .tracks
            .iter()
            .filter(|track| track.is_encoded);
        let default = filtered
            .min_by_key(|track| track.stream.disposition & disposition::DEFAULT == 0)
            .and_then(|track| track.output);
        for track in self
            .plan
            .expected
            .tracks
            .iter_mut()
            .filter(|track| track.stream.kind() == Kind::Audio)
        {
            let flag = if track.output == default {
                disposition::DEFAULT
            } else {
                0
            };
            track.stream.disposition = track.stream.disposition & !disposition::DEFAULT | flag;
            if let Some(output) = track.output {
                self.plan.header.streams[output].disposition = track.stream.disposition;
            }
        }
    }
}
