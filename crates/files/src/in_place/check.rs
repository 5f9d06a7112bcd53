//! Has FFmpeg read the old file and the new one, and compares every packet and tag.

use anyhow::{Result, ensure};
use av::{Codec, Demuxer, Kind, Tags};
use recode::host::Host;
use twox_hash::XxHash3_128;

use crate::mark::Flags;

/// A track's times are rounded when it moves into a file with another time scale.
const ROUNDING_SECONDS: f64 = 0.002;

/// All that FFmpeg finds in a file.
pub struct Contents {
    streams: Vec<Stream>,
    tags: Tags,
    chapters: Vec<(i64, Tags)>,
}

#[derive(PartialEq)]
struct Stream {
    kind: Kind,
    codec: Codec,
    tags: Tags,
    /// The hash of the codec's setup and of the packets, and that of their times and flags.
    content_hash: u128,
    timing_hash: u128,
    /// The times of the first packet and the last, in seconds.
    ends: Option<[f64; 2]>,
}

impl Contents {
    /// Reads the file to its end.
    pub fn read(mut demuxer: Demuxer, host: &dyn Host) -> Result<Self> {
        let streams = demuxer.streams()?;
        let mut sums = vec![(XxHash3_128::new(), XxHash3_128::new(), None); streams.len()];
        while let Some(packet) = demuxer.read()? {
            host.stop_if_interrupted()?;
            ensure!(
                packet.stream() < streams.len(),
                "a track begins in the middle"
            );
            let (content, timing, ends) = &mut sums[packet.stream()];
            content.write(packet.data().unwrap_or_default());
            for number in [
                packet.pts(),
                packet.dts(),
                Some(packet.size() as i64),
                Some(packet.is_key().into()),
            ] {
                timing.write(&number.unwrap_or(i64::MIN).to_le_bytes());
            }
            if let Some(time) = packet
                .pts()
                .map(|time| streams[packet.stream()].time_base.seconds(time))
            {
                ends.get_or_insert([time; 2])[1] = time;
            }
        }
        let streams = streams
            .into_iter()
            .zip(sums)
            .map(|(stream, (mut content, timing, ends))| {
                content.write(stream.extradata());
                Stream {
                    kind: stream.kind(),
                    codec: stream.codec(),
                    tags: stream.tags,
                    content_hash: content.finish_128(),
                    timing_hash: timing.finish_128(),
                    ends,
                }
            });
        Ok(Self {
            streams: streams.collect(),
            tags: demuxer.tags(),
            chapters: demuxer
                .chapters()
                .into_iter()
                .map(|chapter| (chapter.start, chapter.tags))
                .collect(),
        })
    }
}

/// `audio` has nothing for each of the old audio tracks that was removed.
pub fn compare(
    before: Contents,
    after: &Contents,
    added: Option<Contents>,
    audio: &[Option<Flags>],
) -> Result<()> {
    ensure!(before.tags == after.tags, "its tags differ");
    ensure!(before.chapters == after.chapters, "its chapters differ");
    let is_audio = |stream: &&Stream| stream.kind == Kind::Audio;
    let (old_audio, old_others): (Vec<_>, Vec<_>) = before.streams.iter().partition(is_audio);
    let (new_audio, new_others): (Vec<_>, Vec<_>) = after.streams.iter().partition(is_audio);
    ensure!(
        old_others == new_others,
        "its video, subtitles or attachments differ"
    );

    let kept: Vec<_> = old_audio
        .iter()
        .zip(audio)
        .filter_map(|(&stream, flags)| flags.map(|_| stream))
        .collect();
    ensure!(
        old_audio.len() == audio.len() && new_audio.starts_with(&kept),
        "its own audio differs"
    );
    let added = added.map(|added| added.streams).unwrap_or_default();
    let is_spliced = |(spliced, written): (&&Stream, &Stream)| {
        let ends = spliced
            .ends
            .into_iter()
            .flatten()
            .zip(written.ends.into_iter().flatten());
        spliced.content_hash == written.content_hash
            && ends
                .into_iter()
                .all(|(a, b)| (a - b).abs() < ROUNDING_SECONDS)
    };
    let spliced = &new_audio[kept.len()..];
    ensure!(
        spliced.len() == added.len() && spliced.iter().zip(&added).all(is_spliced),
        "the new audio differs"
    );
    Ok(())
}
