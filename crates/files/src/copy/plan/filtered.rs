//! Plans the tracks that are filtered and encoded again.

use anyhow::{Result, ensure};
use av::{Codec, Format, Kind, StreamInfo};

use super::Planner;
use crate::copy::choice_of_tracks::Filterable;
use crate::copy::codec_choice::Choice;
use crate::copy::tags;
use crate::copy::track_filter::{DualMono, TrackFilter};
use crate::copy::track_output::TrackOutput;
use crate::native::{self, Carrier, Treatment};
use crate::source::describe;
use crate::{mark, revision};

impl Planner<'_> {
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
    pub fn add_filtered(
        &mut self,
        track: &Filterable,
        choice: Choice,
    ) -> Result<Option<TrackFilter>> {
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
        revision::revise_all(
            &mut stream.tags,
            revision::AudioChange {
                loudness,
                semitones: self.task.chain.semitones,
            },
        );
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
}
