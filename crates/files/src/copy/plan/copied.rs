//! Plans the tracks that are copied as they are, or converted if the output cannot hold them.

use anyhow::{Result, ensure};
use av::{Codec, Format, Kind, StreamInfo, SubtitleConverter};

use super::Planner;
use crate::copy::reader::StreamMapping;
use crate::copy::tags;
use crate::native::{Carrier, Treatment};
use crate::source::{describe, is_undescribed};

impl Planner<'_> {
    pub fn add_copy(&mut self, index: usize, audio: &StreamInfo) -> Result<StreamMapping> {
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
}
