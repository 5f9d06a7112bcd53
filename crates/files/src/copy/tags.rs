//! Tags, chapters and covers, in the form that the output's format wants.

use anyhow::Result;
use av::{Codec, Format, Header, Kind, StreamInfo, Tags, disposition};
use base64::Engine;

use super::timestamps;
use crate::bytes::Bytes;
use crate::container::{Container, Purpose};
use crate::mark::SIDECAR_MARK;
use crate::native::{self, Carrier};
use crate::revision::{self, AudioChange};
use crate::source::Source;
use crate::syntax::comments::chapter_fields;
use crate::syntax::{atoms, mp4_track};

pub const OGG_COVER: &str = "METADATA_BLOCK_PICTURE";

/// All but the streams.
pub fn file_header(source: &Source, container: &Container, change: AudioChange) -> Header {
    if container.is_audio_only() {
        let mut header = Header {
            options: container.options(),
            ..Header::default()
        };
        if container.purpose == Purpose::Sidecar {
            header.tags.set(SIDECAR_MARK, "1");
        }
        if container.format() == Format::Mp4 {
            // The new track's edit list counts in the unit of the movie that it will join.
            let movie = atoms::find(&source.file, &[b"moov", b"mvhd"])
                .and_then(|place| source.file.range(&place.content));
            let timescale = movie.and_then(|movie| mp4_track::field_after_dates(&movie));
            header
                .options
                .extend(timescale.map(|timescale| ("movie_timescale", timescale.to_string())));
        }
        return header;
    }
    let mut header = Header {
        tags: source.demuxer.tags(),
        options: container.options(),
        ..Header::default()
    };
    // Ogg keeps a song's tags with its track.
    if let Some(audio) = source
        .streams
        .iter()
        .find(|stream| stream.kind() == Kind::Audio)
        && source.format() == Format::Ogg
        && container.format() != Format::Ogg
    {
        for (key, value) in audio.tags.iter() {
            header.tags.set(&key, value);
        }
    }
    revision::revise_all(&mut header.tags, change);
    header.tags.retain(|key| !revision::is_about_brand(key));

    let shift = if timestamps::keeps_times(source, container) {
        0.0
    } else {
        source.start_on(0)
    };
    let end = source.excerpt.as_ref().map_or(f64::INFINITY, |excerpt| {
        source.clocks.start(0) + excerpt.end
    });
    header.chapters = source.demuxer.chapters();
    if source.excerpt.is_some() {
        header.chapters.retain(|chapter| {
            chapter.time_base.seconds(chapter.end) > shift
                && chapter.time_base.seconds(chapter.start) < end
        });
    }
    for chapter in &mut header.chapters {
        let shift = chapter.time_base.ticks(shift);
        let end = if end.is_finite() {
            chapter.time_base.ticks(end).min(chapter.end)
        } else {
            chapter.end
        };
        chapter.start = (chapter.start - shift).max(0);
        chapter.end = (end - shift).max(0);
    }

    if container.format() == Format::Mp4 {
        // Phones store places and models under keys like com.apple.quicktime.make.
        let are_carried = Carrier::between(source, container).is_some()
            && native::mp4::has_phone_keys(&source.file);
        if !are_carried
            && source.has_video()
            && header.tags.iter().any(|(key, _)| key.starts_with("com."))
        {
            header
                .options
                .push(("movflags", "+use_metadata_tags".into()));
        }
        // An edit list counts in this unit. In milliseconds it would cut into the last frame.
        if let Some(audio) = source
            .streams
            .iter()
            .find(|stream| stream.kind() == Kind::Audio)
        {
            header.options.push((
                "movie_timescale",
                audio.parameters().sample_rate.max(1_000).to_string(),
            ));
        }
    }
    header
}

/// FFmpeg reads this convention. It writes it only for Opus, and there rounds the seconds.
pub fn move_chapters_to_comments(header: &mut Header) {
    for (number, chapter) in std::mem::take(&mut header.chapters).into_iter().enumerate() {
        let seconds = chapter.time_base.seconds(chapter.start);
        for (key, value) in chapter_fields(number, seconds, chapter.tags.get("title")) {
            header.tags.set(&key, value);
        }
    }
}

/// Names a new track for a player's menu.
pub fn add_to_title(tags: &mut Tags, change: &str, container: &Container) {
    let title = tags
        .text("title")
        .map_or_else(|| change.into(), |title| format!("{title} ({change})"));
    if container.format() == Format::Mp4 {
        // Players show this one.
        tags.set("handler_name", title.as_str());
    }
    tags.set("title", title);
}

/// Tells the two tracks that dual mono becomes apart. The first stays the default.
pub fn label_programme(stream: &mut StreamInfo, channel: usize, container: &Container) {
    // FFmpeg joins the languages of a broadcast's channels with commas.
    let language = stream
        .tags
        .text("language")
        .and_then(|all| all.split(',').nth(channel))
        .map(String::from);
    if let Some(language) = language {
        stream.tags.set("language", language);
    }
    if channel == 1 {
        stream.disposition &= !disposition::DEFAULT;
        if matches!(container.format(), Format::Matroska | Format::Mp4) {
            add_to_title(&mut stream.tags, "Second programme", container);
        }
    }
}

fn picture_type(cover: &StreamInfo) -> &'static str {
    if cover.codec() == Codec::MJPEG {
        "jpeg"
    } else {
        cover.codec().name()
    }
}

/// A cover as Matroska keeps it.
pub fn cover_attachment(cover: &StreamInfo) -> Result<StreamInfo> {
    let mut attachment = cover.to_attachment()?;
    let kind = picture_type(cover);
    for (key, value) in [
        ("filename", format!("cover.{}", kind.replace("jpeg", "jpg"))),
        ("mimetype", format!("image/{kind}")),
    ] {
        if attachment.tags.get(key).is_none() {
            attachment.tags.set(key, value);
        }
    }
    Ok(attachment)
}

/// FLAC's picture block, in Base64.
pub fn ogg_cover(cover: &StreamInfo) -> String {
    const FRONT_COVER: u32 = 3;
    let counted = |bytes: &[u8]| [&(bytes.len() as u32).to_be_bytes(), bytes].concat();
    let width = cover.parameters().width as u32;
    let height = cover.parameters().height as u32;
    let bits_per_pixel = 24;
    let palette_colours = 0;
    let block = [
        FRONT_COVER.to_be_bytes().into(),
        counted(format!("image/{}", picture_type(cover)).as_bytes()),
        counted(cover.tags.get("title").unwrap_or_default()),
        [width, height, bits_per_pixel, palette_colours]
            .map(u32::to_be_bytes)
            .concat(),
        counted(&cover.picture),
    ];
    base64::engine::general_purpose::STANDARD.encode(block.concat())
}
