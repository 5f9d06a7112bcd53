//! What becomes of each track of the input, and so the output's header.

use std::collections::VecDeque;

use anyhow::{Context, Result, ensure};
use av::{Codec, Format, Header, Kind, Program, StreamInfo, SubtitleConverter, disposition};

use super::attempt::Hints;
use super::choice_of_tracks::{Filterable, Usage, filterable_tracks};
use super::codec_choice::{Choice, Request};
use super::reader::StreamMapping;
use super::track_filter::{DualMono, TrackFilter};
use super::track_output::TrackOutput;
use super::verify::{Expected, ExpectedTrack};
use super::{tags, timestamps};
use crate::container::{Container, Purpose};
use crate::mark::{self, Flags, Mark};
use crate::native::{self, Carrier, Changes, Origin, Treatment};
use crate::options::Task;
use crate::revision;
use crate::source::{Source, describe, is_undescribed};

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

        let header = tags::file_header(source, container, loudness);
        let expected = Expected {
            tracks: Vec::new(),
            tags: header.tags.clone(),
            chapters: header.chapters.clone(),
        };
        let carrier = Carrier::between(source, container);
        let changes = Changes {
            loudness,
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

    fn has_room_for_audio(&self) -> bool {
        self.container.takes_several_audio_tracks()
            || self
                .plan
                .header
                .streams
                .iter()
                .all(|stream| stream.kind() != Kind::Audio)
    }

    fn has_loudness_tags(&self, stream: &StreamInfo) -> bool {
        let file_tags = self.source.demuxer.tags();
        let mut keys = stream
            .tags
            .iter()
            .chain(file_tags.iter())
            .map(|(key, _)| key);
        keys.any(|key| revision::is_about_loudness(&key))
            || matches!(self.plan.carrier, Some(Carrier::Bare | Carrier::Flac))
                && native::has_ape_loudness(&self.source.file)
    }

    /// Returns nothing if the output has no room for another track.
    fn add_filtered(&mut self, track: &Filterable, choice: Choice) -> Result<Option<TrackFilter>> {
        let &Filterable {
            index,
            channel,
            ref survey,
            ..
        } = track;
        if !self.has_room_for_audio() {
            ensure!(
                channel != Some(1),
                "{} is dual mono, and .{} cannot keep its two programmes apart: choose .mkv or .mka",
                self.source.path.display(),
                self.container.extension
            );
            self.cannot_hold(index);
            return Ok(None);
        }
        let original = &self.source.streams[index];
        let container = self.container;
        let keeps_original = self.task.options.keeps_original;
        let Choice {
            encoder,
            settings,
            mut stream,
            notes,
        } = choice;
        self.plan.notes.extend(notes);
        if let Some(channel) = channel {
            tags::label_programme(&mut stream, channel, container);
            self.plan.notes.push(format!(
                "wrote each programme of the dual mono {} as a track of its own",
                describe(index, original)
            ));
        }
        let loudness = self.hints.loudness.get(&index).copied();
        revision::revise_all(&mut stream.tags, loudness);
        let has_loudness_tags = self.has_loudness_tags(original);
        if container.is_audio_only() {
            stream.tags.retain(|key| !revision::is_about_loudness(key));
        }
        if has_loudness_tags {
            // MP3's muxer would copy it into a header that cannot be corrected afterwards.
            stream.side_data.retain(|data| !data.is_replay_gain());
        }
        if original.codec() == Codec::AAC_LATM
            && container.format() == Format::TransportStream
            && !keeps_original
            && channel != Some(1)
        {
            self.plan
                .header
                .options
                .push(("mpegts_flags", "+latm".into()));
        }

        // Where no player can skip the new encoder's delay, it takes the place of the old one's.
        let is_same = encoder.codec() == original.codec().unwrapped()
            && encoder.pcm().rate == survey.format.pcm.rate;
        let shows_delay = !container.hides_delay_of(encoder.codec());
        let replaces_priming = container.format() == Format::Avi
            || shows_delay && (container.is_audio_only() || is_same && survey.starts_with_priming);
        if replaces_priming {
            stream.forget_codec_delay();
        }
        if keeps_original {
            let fits =
                container.takes_several_audio_tracks() && container.holds(original, &[&stream]);
            let extension = &container.extension;
            ensure!(
                fits,
                ".{extension} cannot hold the original track beside the filtered one: choose .mkv or .mka"
            );
        }
        if keeps_original || container.is_audio_only() {
            tags::add_to_title(&mut stream.tags, &self.task.chain.track_title(), container);
        }

        if let Some(mark) = &self.plan.changes.mark {
            stream.tags.set(mark::MATROSKA_TAG, mark.to_json());
        }

        let output = self.add(
            index,
            stream,
            if keeps_original || channel == Some(1) {
                Treatment::Added
            } else {
                Treatment::Replaced
            },
        );
        let mut filter = TrackFilter::new(
            self.source,
            index,
            survey.format,
            self.task.chain,
            container.is_audio_only(),
        )?;
        let can_mark_dual_mono =
            is_same && encoder.codec() == Codec::MP2 && encoder.pcm().channels == 2;
        filter.dual_mono = match channel {
            Some(channel) => DualMono::Channel(channel),
            None if can_mark_dual_mono => DualMono::Kept,
            None => DualMono::Unexpected,
        };
        if has_loudness_tags && loudness.is_none() && !container.is_audio_only() {
            filter.measure_loudness();
        }
        let destination = TrackOutput {
            stream: output,
            follows_channels: is_same && container.lets_channels_change(encoder.codec()),
            keeps_bit_rate: self.task.options.bit_rate.is_some(),
            encoder: Some(encoder),
            settings,
            replaces_priming,
            losses: Vec::new(),
        };
        filter.send_to(destination, container);
        Ok(Some(filter))
    }

    fn add_copy(&mut self, index: usize, audio: &StreamInfo) -> Result<StreamMapping> {
        let stream = &self.source.streams[index];
        let container = self.container;
        let takes_others = container.takes_video() || container.is_that_of(&self.source.path);
        let fits = |stream: &StreamInfo| container.holds(stream, &[audio]);
        let is_held = match stream.kind() {
            // The muxers write chapters and navigation anew.
            Kind::Data if stream.is_internal || stream.codec() == Codec::DVD_NAV => {
                return Ok(StreamMapping::default());
            }
            // And this from the video's tag.
            Kind::Data
                if stream.is_timecode() && container.format() == Format::Mp4 && !fits(stream) =>
            {
                self.expect(index, stream.clone(), None, false);
                return Ok(StreamMapping::default());
            }
            Kind::Subtitle
                if stream.codec() == Codec::NONE
                    && self.plan.carrier == Some(Carrier::Matroska) =>
            {
                return Ok(self.copied(index, Treatment::Disguised));
            }
            _ if is_undescribed(stream) => {
                return Ok(self.leave_out(index, "it is empty, or cannot be read"));
            }
            Kind::Cover => return self.add_cover(index, audio),
            Kind::Attachment => container.muxer.takes_attachments(),
            Kind::Audio => container.takes_several_audio_tracks() && fits(stream),
            Kind::Video if takes_others => {
                let codec = stream.codec().name();
                ensure!(
                    fits(stream),
                    ".{} cannot hold {codec} video: choose .mkv",
                    container.extension
                );
                true
            }
            Kind::Video => false,
            Kind::Subtitle | Kind::Data => takes_others && fits(stream),
        };
        if is_held {
            return Ok(self.copied(index, Treatment::Copied));
        }

        let is_convertible = stream.codec().is_text() && container.takes_video();
        let text_codecs = [Codec::MOV_TEXT, Codec::SUBRIP, Codec::WEBVTT]
            .into_iter()
            .filter(|_| is_convertible);
        let mut converters =
            text_codecs.filter_map(|codec| SubtitleConverter::new(stream, codec).ok());
        let Some((converter, converted)) = converters.find(|(_, converted)| fits(converted)) else {
            return Ok(self.cannot_hold(index));
        };
        self.plan.notes.push(format!(
            "wrote {} as {}",
            describe(index, stream),
            converted.codec().name()
        ));
        let copy = Some(self.add(index, converted, Treatment::Converted));
        Ok(StreamMapping {
            copy,
            subtitles: Some(converter),
            ..StreamMapping::default()
        })
    }

    /// Each format has its own place for a picture.
    fn add_cover(&mut self, index: usize, audio: &StreamInfo) -> Result<StreamMapping> {
        let cover = &self.source.streams[index];
        let container = self.container;
        if self.plan.carrier.is_some_and(Carrier::carries_covers) {
            // It is in the tag.
        } else if container.muxer.takes_cover_streams() && container.holds(cover, &[audio]) {
            return Ok(self.copied(index, Treatment::Copied));
        } else if container.muxer.takes_attachments() {
            self.push_stream(index, tags::cover_attachment(cover)?, Treatment::Attached);
        } else if container.format() == Format::Ogg
            && self.plan.header.tags.get(tags::OGG_COVER).is_none()
        {
            self.plan
                .header
                .tags
                .set(tags::OGG_COVER, tags::ogg_cover(cover));
        } else {
            return Ok(self.cannot_hold(index));
        }
        self.expect(index, cover.clone(), None, false);
        Ok(StreamMapping::default())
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

    /// The one that comes from the default track, or else the first.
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
