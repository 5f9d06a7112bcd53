//! Tags, chapters and covers, in the form that the output's format wants.

use anyhow::Result;
use base64::Engine;

use super::container::{Container, Family};
use super::source::Source;
use super::timestamps;
use av::{Chapter, Header, Kind, StreamInfo, Tags};
use recode::chain::Chain;

pub const OGG_COVER: &str = "METADATA_BLOCK_PICTURE";

/// Prefixes of the tags that describe how a track was encoded, and would be wrong after another encoding.
const ABOUT_ENCODING: [&str; 7] =
    ["encoder", "bps", "duration", "number_of_", "_statistics_", "itunsmpb", "waveformatextensible"];
/// And of those that describe the file's structure.
const ABOUT_MUXING: [&str; 9] = [
    "major_brand",
    "minor_version",
    "compatible_brands",
    "handler_name",
    "vendor_id",
    "creation_time",
    "isvbr",
    "wmfsdk",
    "deviceconformancetemplate",
];

pub fn forget_encoding(tags: &mut Tags) {
    tags.retain(|key| !ABOUT_ENCODING.iter().any(|prefix| key.starts_with(prefix) && key != "encoder_by"));
}

/// Whether a tag says something of the content, so that its loss is worth a word.
pub fn is_about_content(key: &str) -> bool {
    !ABOUT_ENCODING.iter().chain(&ABOUT_MUXING).any(|prefix| key.to_lowercase().starts_with(prefix))
}

/// All but the streams.
pub fn file_header(source: &Source, container: &Container) -> Header {
    let mut header = Header { tags: source.demuxer.tags(), options: container.options(), ..Header::default() };
    let source_family = Family::of(source.demuxer.format_name());
    // Ogg keeps a song's tags with its track.
    if let Some(audio) = source.streams.iter().find(|stream| stream.kind() == Kind::Audio)
        && source_family == Family::Ogg
        && container.family() != Family::Ogg
    {
        audio.tags.iter().for_each(|(key, value)| header.tags.set(&key, value));
    }
    forget_encoding(&mut header.tags);
    header.tags.retain(|key| !ABOUT_MUXING[..3].contains(&key));

    let shift = timestamps::shift_seconds(source, container);
    header.chapters = source.demuxer.chapters();
    for chapter in &mut header.chapters {
        let shift = chapter.time_base.ticks(shift);
        (chapter.start, chapter.end) = ((chapter.start - shift).max(0), (chapter.end - shift).max(0));
    }

    if container.family() == Family::Mp4 {
        // Phones store places and models under keys like com.apple.quicktime.make.
        if source.has_video() && header.tags.iter().any(|(key, _)| key.starts_with("com.")) {
            header.options.push(("movflags", "+use_metadata_tags".into()));
        }
        // An edit list counts in this unit, and a gapless album needs it to the sample.
        if let Some(audio) = source.streams.iter().find(|stream| stream.kind() == Kind::Audio && !source.has_video()) {
            header.options.push(("movie_timescale", audio.parameters().sample_rate.max(1_000).to_string()));
        }
    }
    if container.muxer.name() == "flac" {
        chapters_as_comments(&header.chapters, &mut header.tags);
    }
    header
}

/// The convention of Vorbis comments, which FFmpeg reads from FLAC and does not write.
fn chapters_as_comments(chapters: &[Chapter], tags: &mut Tags) {
    for (number, chapter) in chapters.iter().enumerate() {
        let milliseconds = (chapter.time_base.seconds(chapter.start) * 1_000.0).round() as u64;
        let (minutes, seconds) = (milliseconds / 60_000, (milliseconds % 60_000) as f64 / 1_000.0);
        tags.set(&format!("CHAPTER{number:03}"), format!("{:02}:{:02}:{seconds:06.3}", minutes / 60, minutes % 60));
        chapter.tags.get("title").inspect(|title| tags.set(&format!("CHAPTER{number:03}NAME"), *title));
    }
}

/// Names a filtered track for a player's menu.
pub fn title_filtered(tags: &mut Tags, chain: &Chain, container: &Container) {
    let describe = |name| match name {
        "laughremove" => "No laughs",
        "vocalcancel" => "Karaoke",
        "declick" => "Declicked",
        "surroundpan" => "Surround",
        _ => "Remixed",
    };
    let change = chain.0.iter().map(|link| describe(link.settings.filter().name)).collect::<Vec<_>>().join(", ");
    let title = tags.text("title").map_or_else(|| change.clone(), |title| format!("{title} ({change})"));
    if container.family() == Family::Mp4 {
        // Players show this one.
        tags.set("handler_name", title.as_str());
    }
    tags.set("title", title);
}

fn picture_type(cover: &StreamInfo) -> &'static str {
    if cover.codec().name() == "mjpeg" { "jpeg" } else { cover.codec().name() }
}

pub fn cover_attachment(cover: &StreamInfo) -> Result<StreamInfo> {
    let mut attachment = cover.to_attachment()?;
    let kind = picture_type(cover);
    for (key, value) in
        [("filename", format!("cover.{}", kind.replace("jpeg", "jpg"))), ("mimetype", format!("image/{kind}"))]
    {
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
    let (width, height) = (cover.parameters().width as u32, cover.parameters().height as u32);
    let (bits_per_pixel, palette_colours) = (24, 0);
    let block = [
        FRONT_COVER.to_be_bytes().into(),
        counted(format!("image/{}", picture_type(cover)).as_bytes()),
        counted(cover.tags.get("title").unwrap_or_default()),
        [width, height, bits_per_pixel, palette_colours].map(u32::to_be_bytes).concat(),
        counted(&cover.picture),
    ];
    base64::engine::general_purpose::STANDARD.encode(block.concat())
}
