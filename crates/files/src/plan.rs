//! What becomes of each track of the input, and so the output's header.

use anyhow::{Context, Result, bail, ensure};

use super::codec_choice::{Choice, Request};
use super::container::{Container, Family};
use super::job::Job;
use super::source::{Hints, Source, is_undescribed};
use super::survey::{self, TrackSurvey};
use super::track_filter::{Following, TrackFilter, TrackSetup};
use super::verify::{Expected, ExpectedTrack};
use super::{native_tags, tags, timestamps};
use av::{Codec, Header, Kind, Program, StreamInfo, SubtitleConverter, disposition};
use recode::running_chain::RunningChain;

/// Where an input stream's packets go. Numbers are output streams. With `--keep-original`, a track has both.
#[derive(Default)]
pub struct Route {
    pub copy: Option<usize>,
    pub subtitles: Option<SubtitleConverter>,
    pub filter: Option<TrackFilter>,
}

pub struct Plan {
    pub header: Header,
    pub routes: Vec<Route>,
    pub expected: Expected,
    pub notes: Vec<String>,
}

struct Planner<'a> {
    job: &'a Job<'a>,
    source: &'a Source,
    container: &'a Container,
    plan: Plan,
    /// For each output stream, the input stream that it comes from.
    origins: Vec<usize>,
}

impl Plan {
    pub fn new(job: &Job<'_>, source: &Source, container: &Container, hints: &Hints) -> Result<Self> {
        let mut choices = choose_codecs(job, source, container, hints)?;
        let header = tags::file_header(source, container);
        let expected = Expected { tracks: Vec::new(), tags: header.tags.clone(), chapters: header.chapters.clone() };
        let plan = Self { header, routes: Vec::new(), expected, notes: Vec::new() };
        let mut planner = Planner { job, source, container, plan, origins: Vec::new() };

        // Some muxers take nothing without audio, so every other track is tried beside this.
        let first_audio = choices.iter().flatten().flatten().next().map(|(_, choice)| choice.stream.clone());
        let first_audio = first_audio.context("no track is filtered")?;
        for (index, stream) in source.streams.iter().enumerate() {
            let route = match choices[index].take() {
                Some(Ok((survey, choice))) => planner.add_filtered(index, &survey, choice)?,
                refusal => {
                    if let Some(Err(reason)) = refusal {
                        planner.plan.notes.push(format!("did not filter {}: {reason}", describe(index, stream)));
                    }
                    planner.add_copy(index, &first_audio)?
                }
            };
            planner.plan.routes.push(route);
        }
        planner.finish()
    }
}

type Filtered = Result<(TrackSurvey, Choice)>;

/// For each input stream: nothing if it is not chosen, or else its encoder or why it cannot be filtered.
fn choose_codecs(
    job: &Job<'_>,
    source: &Source,
    container: &Container,
    hints: &Hints,
) -> Result<Vec<Option<Filtered>>> {
    let name = source.path.display();
    let audio: Vec<_> =
        (0..source.streams.len()).filter(|&index| source.streams[index].kind() == Kind::Audio).collect();
    ensure!(!audio.is_empty(), "{name} has no audio");
    let language = |index: usize| source.streams[index].tags.text("language");
    let is_chosen = |&(&index, number): &(&usize, usize)| job.options.tracks.includes(number, language(index));
    let chosen: Vec<_> = audio.iter().zip(1..).filter(is_chosen).map(|(&index, _)| index).collect();
    if chosen.is_empty() {
        let tracks =
            audio.iter().zip(1..).map(|(&index, number)| format!("{number} ({})", language(index).unwrap_or("und")));
        bail!("{name} has no such audio track: it has {}", tracks.collect::<Vec<_>>().join(", "));
    }

    let mut surveys = survey::survey(source, &chosen)?;
    let mut choices: Vec<Option<Filtered>> = source.streams.iter().map(|_| None).collect();
    for &index in &chosen {
        let stream = &source.streams[index];
        let survey = surveys
            .remove(&index)
            .with_context(|| format!("its {} audio is damaged, or FFmpeg cannot decode it", stream.codec().name()));
        let filterable = survey.and_then(|mut survey| {
            survey.format = hints.widest_audio.get(&index).copied().unwrap_or(survey.format);
            Ok((RunningChain::new(job.chain, survey.format.sound)?.output, survey))
        });
        choices[index] = Some(match filterable {
            Ok((sound, survey)) => {
                let choice = Request { job, container, stream, survey: &survey, sound }.choose()?;
                Ok((survey, choice))
            }
            Err(reason) => Err(reason),
        });
    }
    if choices.iter().flatten().all(Result::is_err)
        && let Some(Some(Err(reason))) = choices.get(chosen[0])
    {
        bail!("cannot filter {name}: {reason}");
    }
    Ok(choices)
}

pub fn describe(index: usize, stream: &StreamInfo) -> String {
    format!("track {} ({}, {})", index + 1, format!("{:?}", stream.kind()).to_lowercase(), stream.codec().name())
}

impl Planner<'_> {
    fn add(&mut self, index: usize, mut stream: StreamInfo, is_encoded: bool) -> usize {
        let output = self.plan.header.streams.len();
        // A transport stream's tracks keep their PIDs. Other muxers would take the numbers for their own.
        let keeps_id =
            self.container.family() == Family::TransportStream && self.source.demuxer.format_name() == "mpegts";
        let is_taken = self.plan.header.streams.iter().any(|other| other.id == stream.id);
        stream.id = if !keeps_id {
            0
        } else if is_taken {
            0x1f00 + output as i32
        } else {
            stream.id
        };
        if let Some(period) = stream
            .frame_period()
            .filter(|_| self.container.family() == Family::Avi && self.source.demuxer.format_name() != "avi")
        {
            stream.time_base = period;
        }
        self.expect(index, stream.clone(), Some(output), is_encoded);
        self.plan.header.streams.push(stream);
        self.origins.push(index);
        output
    }

    fn expect(&mut self, index: usize, stream: StreamInfo, output: Option<usize>, is_encoded: bool) {
        let name = describe(index, &self.source.streams[index]);
        self.plan.expected.tracks.push(ExpectedTrack { name, stream, output, is_encoded });
    }

    fn leave_out(&mut self, index: usize, reason: &str) -> Route {
        self.plan.notes.push(format!("left out {}: {reason}", describe(index, &self.source.streams[index])));
        Route::default()
    }

    fn cannot_hold(&mut self, index: usize) -> Route {
        self.leave_out(index, &format!(".{} cannot hold it", self.container.extension))
    }

    fn has_room_for_audio(&self) -> bool {
        self.container.takes_several_audio_tracks()
            || self.plan.header.streams.iter().all(|stream| stream.kind() != Kind::Audio)
    }

    fn add_filtered(&mut self, index: usize, survey: &TrackSurvey, choice: Choice) -> Result<Route> {
        if !self.has_room_for_audio() {
            return Ok(self.cannot_hold(index));
        }
        let (original, container) = (&self.source.streams[index], self.container);
        let Choice { encoder, settings, mut stream, notes } = choice;
        self.plan.notes.extend(notes);
        tags::forget_encoding(&mut stream.tags);
        if original.codec().name() == "aac_latm"
            && container.family() == Family::TransportStream
            && !self.job.options.keep_original
        {
            self.plan.header.options.push(("mpegts_flags", "+latm".into()));
        }

        // Where no player can skip the new encoder's delay, it takes the place of the old one's.
        let is_same = encoder.codec().name() == original.codec().name().trim_end_matches("_latm")
            && encoder.sound().rate == survey.format.sound.rate;
        let replaces_priming = container.family() == Family::Avi
            || is_same && survey.starts_with_priming && !container.hides_delay_of(encoder.codec());
        if replaces_priming {
            stream.forget_codec_delay();
        }
        let frames_describe_themselves = ["ac3", "eac3", "mp2"].contains(&encoder.codec().name())
            && (matches!(container.family(), Family::TransportStream | Family::ProgramStream | Family::Matroska)
                || !container.takes_several_audio_tracks() && container.muxer.name() == encoder.codec().name());
        let following = (is_same && frames_describe_themselves)
            .then_some(Following { settings, keeps_bit_rate: self.job.options.bitrate.is_some() });

        let keeps_original = self.job.options.keep_original;
        if keeps_original {
            let fits = container.takes_several_audio_tracks() && container.holds(original, &[&stream]);
            ensure!(
                fits,
                ".{} cannot hold the original track beside the filtered one: choose .mkv or .mka",
                container.extension
            );
            tags::title_filtered(&mut stream.tags, self.job.chain, container);
        }
        let output = self.add(index, stream, true);
        let copy = keeps_original.then(|| self.add(index, original.clone(), false));
        let setup = TrackSetup { index, output, format: survey.format, encoder, replaces_priming, following };
        Ok(Route {
            copy,
            subtitles: None,
            filter: Some(TrackFilter::new(setup, self.job.chain, self.source, container)?),
        })
    }

    fn add_copy(&mut self, index: usize, audio: &StreamInfo) -> Result<Route> {
        let (stream, container) = (&self.source.streams[index], self.container);
        let is_own_format = container.extension == super::container::extension_of(&self.source.path);
        let fits = |stream: &StreamInfo| container.holds(stream, &[audio]);
        let is_held = match stream.kind() {
            // The muxers write chapters and navigation anew.
            Kind::Data if stream.is_internal || stream.codec().name() == "dvd_nav_packet" => {
                return Ok(Route::default());
            }
            _ if is_undescribed(stream) => return Ok(self.leave_out(index, "it is empty, or cannot be read")),
            Kind::Cover => return self.add_cover(index, audio),
            Kind::Attachment => container.muxer.name() == "matroska",
            Kind::Audio => container.takes_several_audio_tracks() && fits(stream),
            Kind::Video if container.takes_video() || is_own_format => {
                ensure!(
                    fits(stream),
                    ".{} cannot hold {} video: choose .mkv",
                    container.extension,
                    stream.codec().name()
                );
                true
            }
            Kind::Video => false,
            Kind::Subtitle | Kind::Data => (container.takes_video() || is_own_format) && fits(stream),
        };
        if is_held {
            return Ok(Route { copy: Some(self.add(index, stream.clone(), false)), ..Route::default() });
        }

        let text_codecs = ["mov_text", "subrip", "webvtt"]
            .into_iter()
            .filter(|_| stream.codec().is_text() && container.takes_video());
        let mut converters = text_codecs.filter_map(|name| SubtitleConverter::new(stream, Codec::named(name)?).ok());
        let Some((converter, converted)) = converters.find(|(_, converted)| fits(converted)) else {
            return Ok(self.cannot_hold(index));
        };
        self.plan.notes.push(format!("wrote {} as {}", describe(index, stream), converted.codec().name()));
        Ok(Route { copy: Some(self.add(index, converted, false)), subtitles: Some(converter), filter: None })
    }

    /// Each format has its own place for a picture.
    fn add_cover(&mut self, index: usize, audio: &StreamInfo) -> Result<Route> {
        let (cover, container) = (&self.source.streams[index], self.container);
        if native_tags::copies_id3(self.source, container) {
            // It is in the tag.
        } else if container.takes_cover_streams() && container.holds(cover, &[audio]) {
            return Ok(Route { copy: Some(self.add(index, cover.clone(), false)), ..Route::default() });
        } else if container.muxer.name() == "matroska" {
            self.plan.header.streams.push(tags::cover_attachment(cover)?);
            self.origins.push(index);
        } else if container.family() == Family::Ogg && self.plan.header.tags.get(tags::OGG_COVER).is_none() {
            self.plan.header.tags.set(tags::OGG_COVER, tags::ogg_cover(cover));
        } else {
            return Ok(self.cannot_hold(index));
        }
        self.expect(index, cover.clone(), None, false);
        Ok(Route::default())
    }

    fn finish(mut self) -> Result<Plan> {
        if self.job.options.keep_original {
            self.make_filtered_track_default();
        }
        if self.container.family() == Family::TransportStream && timestamps::keeps_times(self.source, self.container) {
            self.plan.header.options.push(("mpegts_copyts", "1".into()));
            let outputs = |program: &Program| {
                (0..self.origins.len()).filter(|&output| program.streams.contains(&self.origins[output])).collect()
            };
            let programs = self
                .source
                .demuxer
                .programs()
                .into_iter()
                .map(|program| Program { streams: outputs(&program), ..program });
            self.plan.header.programs = programs.filter(|program| !program.streams.is_empty()).collect();
        }
        native_tags::prepare(self.source, self.container, &mut self.plan.header)?;
        Ok(self.plan)
    }

    /// The one that comes from the default track, or else the first.
    fn make_filtered_track_default(&mut self) {
        let filtered = self.plan.expected.tracks.iter().filter(|track| track.is_encoded);
        let default = filtered
            .min_by_key(|track| track.stream.disposition & disposition::DEFAULT == 0)
            .and_then(|track| track.output);
        for track in self.plan.expected.tracks.iter_mut().filter(|track| track.stream.kind() == Kind::Audio) {
            let flag = if track.output == default { disposition::DEFAULT } else { 0 };
            track.stream.disposition = track.stream.disposition & !disposition::DEFAULT | flag;
            if let Some(output) = track.output {
                self.plan.header.streams[output].disposition = track.stream.disposition;
            }
        }
    }
}
