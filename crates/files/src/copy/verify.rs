//! Reads the finished output back, and compares it with the input.

use anyhow::{Context, Result, anyhow, ensure};
use av::{Chapter, Codec, Demuxer, Format, Kind, Probing, StreamInfo, Tags, disposition};
use recode::host::Host;
use recode::tracks;
use recode::wording::clock;

use super::extent::Extent;
use crate::container::Container;
use crate::new_file::NewFile;
use crate::revision::is_about_content;
use crate::syntax::mp4_track;

/// What the output should hold.
pub struct Expected {
    pub tracks: Vec<ExpectedTrack>,
    pub tags: Tags,
    pub chapters: Vec<Chapter>,
}

pub struct ExpectedTrack {
    pub name: String,
    pub stream: StreamInfo,
    /// This is `None` for a cover that is in a tag.
    pub output: Option<usize>,
    pub is_encoded: bool,
}

/// Returns notes on what the format could not hold. Any other loss is an error.
pub fn compare(
    container: &Container,
    file: &NewFile,
    expected: &Expected,
    written: &[Extent],
    host: &dyn Host,
) -> Result<Vec<String>> {
    let refusal = |reason| {
        anyhow!(
            "{}: the copy would not be whole, since {reason:#}",
            file.write_failure()
        )
    };
    let (demuxer, streams, extents) = read_back(file, host).map_err(refusal)?;
    let mut unmatched: Vec<_> = streams.iter().zip(&extents).collect();
    let mut lost = Vec::new();
    let file_tags = demuxer.tags();

    for track in &expected.tracks {
        let written = track.output.map(|output| &written[output]);
        let is_empty = written.is_some_and(|extent| extent.packets == 0)
            && track.stream.kind() != Kind::Attachment;
        let Some(position) = find(&track.stream, &unmatched, container) else {
            let is_dispensable =
                is_empty || matches!(track.stream.kind(), Kind::Data | Kind::Cover);
            ensure!(
                is_dispensable,
                refusal(anyhow!("{} is missing", track.name))
            );
            lost.push(track.name.clone());
            continue;
        };
        let (stream, extent) = unmatched.remove(position);
        if let Some(written) =
            written.filter(|_| !matches!(track.stream.kind(), Kind::Cover | Kind::Attachment))
        {
            compare_extents(track, written, extent, container)
                .with_context(|| track.name.clone())
                .map_err(refusal)?;
        }
        let details = lost_details(&track.stream, stream, &file_tags);
        lost.extend(
            (!details.is_empty()).then(|| format!("{} of {}", details.join(", "), track.name)),
        );
    }

    let first_audio = streams
        .iter()
        .find(|stream| stream.kind() == Kind::Audio)
        .map(|stream| &stream.tags);
    lost.extend(lost_tags(
        &expected.tags,
        &file_tags,
        first_audio.unwrap_or(&file_tags),
    ));
    lost.extend(lost_chapters(&expected.chapters, &demuxer.chapters()));
    Ok(lost
        .into_iter()
        .map(|what| {
            format!(
                "left out {what}: FFmpeg cannot write that in .{}",
                container.extension
            )
        })
        .collect())
}

fn read_back(file: &NewFile, host: &dyn Host) -> Result<(Demuxer, Vec<StreamInfo>, Vec<Extent>)> {
    let mut demuxer =
        Demuxer::open(file.partial_path(), Probing::Start).context("it cannot be opened")?;
    let mut streams = Vec::new();
    let mut extents = Vec::new();
    while let Some(packet) = demuxer.read().context("it cannot be read to its end")? {
        host.stop_if_interrupted()?;
        if packet.stream() >= streams.len() {
            streams = demuxer.streams()?;
            extents.resize(streams.len(), Extent::default());
        }
        extents[packet.stream()].add(&packet, streams[packet.stream()].time_base);
    }
    let mut streams = demuxer.streams()?;
    if demuxer.format() == Format::Mp4 {
        mp4_track::read_names(file.file(), &mut streams);
    }
    extents.resize(streams.len(), Extent::default());
    Ok((demuxer, streams, extents))
}

/// Some formats order their tracks by kind, or by their first packets.
fn find(
    wanted: &StreamInfo,
    candidates: &[(&StreamInfo, &Extent)],
    container: &Container,
) -> Option<usize> {
    // A transport stream names MP2 and MP3 alike, and may wrap AAC.
    let codec = |stream: &StreamInfo| {
        if stream.codec() == Codec::MP2 {
            Codec::MP3
        } else {
            stream.codec().unwrapped()
        }
    };
    let is_like = |stream: &StreamInfo| match wanted.kind() {
        Kind::Cover => stream.picture == wanted.picture || stream.extradata() == wanted.picture,
        Kind::Attachment => stream.extradata() == wanted.extradata(),
        Kind::Data => stream.kind() == Kind::Data && !stream.is_internal,
        kind => stream.kind() == kind && codec(stream) == codec(wanted),
    };
    let alike = (0..candidates.len()).filter(|&position| is_like(candidates[position].0));
    match container.format() {
        Format::TransportStream if wanted.id != 0 => {
            alike.min_by_key(|&position| candidates[position].0.id != wanted.id)
        }
        Format::ProgramStream => alike.min_by_key(|&position| candidates[position].0.id),
        _ => alike.min(),
    }
}

fn compare_extents(
    track: &ExpectedTrack,
    written: &Extent,
    found: &Extent,
    container: &Container,
) -> Result<()> {
    // These formats store bytes, which are cut into packets anew when they are read.
    let is_byte_stream = matches!(
        container.format(),
        Format::TransportStream | Format::ProgramStream
    );
    let is_pcm = track.stream.codec().bits_per_sample() > 0
        || container.format() == Format::Avi && track.stream.kind() == Kind::Audio;
    let real_packets = |extent: &Extent| {
        extent.packets
            - if track.stream.codec() == Codec::MOV_TEXT {
                extent.tiny_packets
            } else {
                0
            }
    };
    if is_byte_stream || is_pcm || !container.is_multiplex() && track.is_encoded {
        ensure!(
            found.bytes >= written.bytes - written.bytes / 100,
            "it has {} of {} bytes",
            found.bytes,
            written.bytes
        );
    } else {
        ensure!(
            real_packets(found) >= real_packets(written),
            "it has {} of {} packets",
            real_packets(found),
            real_packets(written)
        );
    }

    if track.stream.kind().is_audio_or_video() {
        let seconds = if track.is_encoded {
            written.filtered_seconds
        } else {
            written.seconds()
        };
        // Encoders add a frame or two, and clocks drift.
        let slack = 0.1
            + 3.0 * written.longest_packet.max(found.longest_packet)
            + (written.seconds() - seconds).abs().min(seconds / 100.0);
        ensure!(
            (found.seconds() - seconds).abs() <= slack,
            "it lasts {} instead of {}",
            clock(found.seconds()),
            clock(seconds)
        );
    }
    Ok(())
}

fn lost_details(wanted: &StreamInfo, found: &StreamInfo, file_tags: &Tags) -> Vec<String> {
    if wanted.kind() == Kind::Cover {
        return Vec::new();
    }
    let mut lost = Vec::from_iter(lost_tags(&wanted.tags, &found.tags, file_tags));
    // Where there is no choice of tracks, there is no default.
    let flags = disposition::names(wanted.disposition & !found.disposition & !disposition::DEFAULT);
    lost.extend(flags.iter().map(|flag| format!("the flag {flag}")));
    for data in wanted
        .side_data
        .iter()
        .filter(|data| wanted.kind() == Kind::Video && !data.is_about_encoding())
    {
        if found
            .side_data
            .iter()
            .all(|found| found.name() != data.name())
        {
            lost.push(format!("the {}", data.name().to_lowercase()));
        }
    }
    lost
}

/// A tag may have moved between the file and its track.
fn lost_tags(wanted: &Tags, found: &Tags, nearby: &Tags) -> Option<String> {
    let is_kept = |key: &str, value: &[u8]| match found.get(key).or(nearby.get(key)) {
        Some(kept) if key == "language" => tracks::is_same_language(
            &String::from_utf8_lossy(value),
            &String::from_utf8_lossy(kept),
        ),
        Some(_) => true,
        None => {
            value.is_empty()
                || value == b"und"
                || key.starts_with("CHAPTER")
                || key == "title" && found.get("handler_name") == Some(value)
        }
    };
    let lost: Vec<_> = wanted
        .iter()
        .filter(|(key, value)| is_about_content(key) && !is_kept(key, value))
        .map(|(key, _)| key)
        .collect();
    (!lost.is_empty()).then(|| {
        format!(
            "the tag{} {}",
            if lost.len() > 1 { "s" } else { "" },
            lost.join(", ")
        )
    })
}

fn lost_chapters(wanted: &[Chapter], found: &[Chapter]) -> Option<String> {
    let loses_title = |(wanted, found): (&Chapter, &Chapter)| {
        wanted.tags.get("title").is_some() && found.tags.get("title").is_none()
    };
    if found.len() < wanted.len() {
        return Some("the list of chapters".into());
    }
    wanted
        .iter()
        .zip(found)
        .any(loses_title)
        .then(|| "the text of the chapters' titles".into())
}
