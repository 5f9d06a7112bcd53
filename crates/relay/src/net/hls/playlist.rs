//! What the relay needs of a playlist.

use std::ops::Range;
use std::time::Duration;

use m3u8_rs::{AlternativeMediaType, ByteRange, KeyMethod, MasterPlaylist, VariantStream};
use url::Url;

use crate::net::http::Resource;
use crate::net::retry::Failure;

/// Days of segments.
pub const LARGEST_PLAYLIST: usize = 16 << 20;
/// Each is a download of its own.
const MOST_RENDITIONS: usize = 8;
const LONGEST_TARGET: u64 = 600;
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub enum Playlist {
    Master(Sources),
    Media(MediaPlaylist),
}

/// The media playlists that make up the best variant.
pub struct Sources {
    /// The variant, and then its audio if that is apart.
    pub feeds: Vec<Feed>,
    /// The names of the audio and subtitle renditions that are not among them.
    pub left_out: Vec<String>,
}

#[derive(Clone)]
pub struct Feed {
    pub url: Url,
    pub language: Option<String>,
}

pub struct MediaPlaylist {
    pub segments: Vec<MediaSegment>,
    pub target_duration: Duration,
    pub has_ended: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct MediaSegment {
    pub number: u64,
    pub resource: Resource,
    pub key: Option<Key>,
    /// What has to go before it, as with fragmented MP4.
    pub initialization: Option<Resource>,
}

/// A segment is decrypted with this, by AES-128.
#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    pub url: Url,
    /// Without an initialisation vector, the segment's number serves as one.
    pub vector: Option<u128>,
}

/// Returns true if the bytes begin as a playlist does.
pub fn starts_here(bytes: &[u8]) -> bool {
    bytes
        .strip_prefix(BYTE_ORDER_MARK.as_bytes())
        .unwrap_or(bytes)
        .trim_ascii_start()
        .starts_with(b"#EXT")
}

fn damaged() -> Failure {
    Failure::Refusal("its playlist is damaged".into())
}

impl Playlist {
    /// `base` is where it came from.
    pub fn parse(bytes: &[u8], base: &Url) -> Result<Self, Failure> {
        if !starts_here(bytes) {
            return Err(Failure::Refusal(
                "it sends something else in place of its playlist".into(),
            ));
        }
        let text = String::from_utf8_lossy(bytes);
        if is_channel_list(&text) {
            return Err(channel_list());
        }
        match m3u8_rs::parse_playlist_res(mended(&text).as_bytes()).map_err(|_| damaged())? {
            m3u8_rs::Playlist::MasterPlaylist(master) => {
                sources_of(&master, base).map(Self::Master)
            }
            m3u8_rs::Playlist::MediaPlaylist(media) => media_of(&media, base).map(Self::Media),
        }
    }
}

/// The failure for an M3U file that lists channels, which looks much like an HLS playlist.
pub fn channel_list() -> Failure {
    Failure::Unsupported("it is a list of channels: give the address of one of them".into())
}

/// A list of channels has none of the tags of an HLS stream, and its entries have no duration.
fn is_channel_list(text: &str) -> bool {
    const STREAM_TAGS: [&str; 4] = [
        "#EXT-X-TARGETDURATION",
        "#EXT-X-MEDIA-SEQUENCE",
        "#EXT-X-STREAM-INF",
        "#EXT-X-ENDLIST",
    ];
    let has_duration = |line: &str| {
        let seconds = line
            .trim()
            .strip_prefix("#EXTINF:")
            .and_then(|rest| rest.trim().split([',', ' ']).next()?.parse().ok());
        seconds.is_some_and(|seconds: f64| seconds > 0.0)
    };
    let has_entries = text
        .lines()
        .skip(1)
        .any(|line| !line.trim().is_empty() && !line.starts_with('#'));
    has_entries
        && !STREAM_TAGS.iter().any(|tag| text.contains(tag))
        && !text.lines().any(has_duration)
}

/// Players take much that the parser does not, or that it would skip without a word.
fn mended(text: &str) -> String {
    let mut mended = String::from("#EXTM3U\n");
    for line in text
        .trim_start_matches(BYTE_ORDER_MARK)
        .lines()
        .map(str::trim)
    {
        let (tag, value) = line.split_once(':').unwrap_or((line, ""));
        let line = match tag {
            "#EXTINF" => "#EXTINF:1,".into(),
            "#EXT-X-TARGETDURATION" => format!(
                "{tag}:{}",
                value.trim().parse::<f64>().unwrap_or(1.0).ceil() as u64
            ),
            "#EXT-X-STREAM-INF" if !value.contains("BANDWIDTH=") => {
                format!("{tag}:BANDWIDTH=0,{value}")
            }
            "#EXT-X-KEY" if value.contains("METHOD=NONE") => "#EXT-X-KEY:METHOD=NONE,IV=0x0".into(),
            "#EXT-X-STREAM-INF" | "#EXT-X-KEY" | "#EXT-X-MEDIA" | "#EXT-X-MAP"
            | "#EXT-X-BYTERANGE" => line.into(),
            "#EXT-X-MEDIA-SEQUENCE" | "#EXT-X-ENDLIST" => line.into(),
            _ if line.starts_with('#') || line.is_empty() => continue,
            _ => line.into(),
        };
        mended += line.trim_end_matches(|last| last == ',' && tag != "#EXTINF");
        mended.push('\n');
    }
    mended
}

fn resolve(base: &Url, reference: &str) -> Result<Url, Failure> {
    let url = base.join(reference).map_err(|_| damaged())?;
    match url.scheme() {
        "http" | "https" => Ok(url),
        scheme => Err(Failure::Refusal(format!(
            "its playlist names a {scheme} address"
        ))),
    }
}

/// Returns true if MPEG-TS can carry all codecs that the variant declares (RFC 6381).
fn fits_transport_stream(variant: &VariantStream) -> bool {
    const MP4_ONLY: [&str; 6] = ["av01", "vp08", "vp09", "vp9", "flac", "alac"];
    let codecs = variant.codecs.as_deref().unwrap_or_default().to_lowercase();
    !MP4_ONLY.iter().any(|codec| codecs.contains(codec))
}

fn sources_of(master: &MasterPlaylist, base: &Url) -> Result<Sources, Failure> {
    let best = master
        .variants
        .iter()
        .filter(|variant| !variant.is_i_frame)
        .max_by_key(|variant| (fits_transport_stream(variant), variant.bandwidth));
    let best = best.ok_or_else(damaged)?;
    let group = |kind: AlternativeMediaType, name: &Option<String>| -> Vec<_> {
        let renditions = master.alternatives.iter();
        renditions
            .filter(|media| media.media_type == kind && Some(&media.group_id) == name.as_ref())
            .collect()
    };
    let mut audio = group(AlternativeMediaType::Audio, &best.audio);
    audio.sort_by_key(|media| !media.default);
    // A rendition without an address is in the variant's own segments, whose packets can then stay
    // as they are.
    let is_apart = audio
        .iter()
        .all(|media| media.uri.as_ref().is_some_and(|uri| *uri != best.uri));
    let (taken, others) = audio.split_at(if is_apart {
        audio.len().min(MOST_RENDITIONS)
    } else {
        0
    });

    let mut feeds = vec![Feed {
        url: resolve(base, &best.uri)?,
        language: None,
    }];
    for media in taken {
        feeds.push(Feed {
            url: resolve(base, media.uri.as_deref().unwrap_or_default())?,
            language: media.language.clone(),
        });
    }
    let subtitles = group(AlternativeMediaType::Subtitles, &best.subtitles);
    let left_out = others
        .iter()
        .chain(&subtitles)
        .filter(|media| media.uri.as_ref().is_some_and(|uri| *uri != best.uri));
    Ok(Sources {
        feeds,
        left_out: left_out.map(|media| media.name.clone()).collect(),
    })
}

fn media_of(media: &m3u8_rs::MediaPlaylist, base: &Url) -> Result<MediaPlaylist, Failure> {
    let mut segments = Vec::new();
    // Each of these holds until the next, though the parser gives it to one segment only.
    let mut key = None;
    let mut initialization = None;
    let mut range_end = 0;
    for (segment, number) in media
        .segments
        .iter()
        .zip(media.media_sequence.min(u64::MAX / 2)..)
    {
        if let Some(new) = &segment.key {
            key = key_of(new, base)?;
        }
        if let Some(map) = &segment.map {
            let range = map.byte_range.as_ref().map(|range| range_of(range, 0));
            initialization = Some(Resource {
                url: resolve(base, &map.uri)?,
                range,
            });
        }
        let range = segment
            .byte_range
            .as_ref()
            .map(|range| range_of(range, range_end));
        range_end = range.as_ref().map_or(0, |range| range.end);
        let resource = Resource {
            url: resolve(base, &segment.uri)?,
            range,
        };
        segments.push(MediaSegment {
            number,
            resource,
            key: key.clone(),
            initialization: initialization.clone(),
        });
    }
    let target_duration = Duration::from_secs(media.target_duration.clamp(1, LONGEST_TARGET));
    Ok(MediaPlaylist {
        segments,
        target_duration,
        has_ended: media.end_list,
    })
}

fn range_of(range: &ByteRange, last_end: u64) -> Range<u64> {
    let start = range.offset.unwrap_or(last_end);
    start..start.saturating_add(range.length)
}

fn key_of(key: &m3u8_rs::Key, base: &Url) -> Result<Option<Key>, Failure> {
    match (&key.method, &key.uri) {
        (KeyMethod::None, _) => Ok(None),
        (KeyMethod::AES128, Some(uri)) => {
            let parse = |text: &String| u128::from_str_radix(text.get(2..)?, 16).ok();
            let vector = key
                .iv
                .as_ref()
                .map(|text| parse(text).ok_or_else(damaged))
                .transpose()?;
            Ok(Some(Key {
                url: resolve(base, uri)?,
                vector,
            }))
        }
        _ => Err(Failure::Refusal(
            "it is encrypted in a way other than AES-128".into(),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Playlist, Failure> {
        Playlist::parse(
            text.as_bytes(),
            &"https://tv.example/live/index.m3u8?token=a/b"
                .parse()
                .unwrap(),
        )
    }

    fn segments(text: &str) -> Vec<MediaSegment> {
        let Ok(Playlist::Media(media)) = parse(text) else {
            panic!("not a media playlist")
        };
        media.segments
    }

    #[test]
    fn references_resolve_against_the_playlist() {
        for (reference, expected) in [
            ("a.ts?key=x://y", "https://tv.example/live/a.ts?key=x://y"),
            ("../b/./a.ts", "https://tv.example/b/a.ts"),
            ("//cdn.example/a.ts", "https://cdn.example/a.ts"),
        ] {
            assert_eq!(
                segments(&format!("#EXTM3U\n#EXTINF:1,\n{reference}"))[0]
                    .resource
                    .url
                    .as_str(),
                expected
            );
        }
        assert!(parse("#EXTM3U\n#EXTINF:1,\nfile:///a.ts").is_err());
    }

    #[test]
    fn a_sloppy_playlist_loses_no_segment_and_keys_hold_until_the_next() {
        let found = segments(
            "\u{feff}#EXTM3U\r\n#EXT-X-TARGETDURATION:2.5\r\n#EXT-X-KEY:METHOD=AES-128,URI=\"k\"\n#EXTINF:2, a, b\n0.ts\n\n\
             #EXTINF:-1 tvg-id=\"x\",\n#EXT-X-BYTERANGE:5@7\n1.ts\n#EXT-X-KEY:METHOD=NONE\n#EXTINF:2\n#EXT-X-BYTERANGE:3\n1.ts",
        );
        assert_eq!(
            found
                .iter()
                .map(|segment| segment.key.is_some())
                .collect::<Vec<_>>(),
            [true, true, false]
        );
        assert_eq!(found[2].resource.range, Some(12..15));
    }

    #[test]
    fn audio_is_fetched_apart_only_if_the_variant_has_none() {
        let master = |main_uri: &str| {
            let text = format!(
                "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",NAME=\"Other\",URI=\"other.m3u8\"\n\
                 #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",NAME=\"Main\",DEFAULT=YES{main_uri}\n\
                 #EXT-X-STREAM-INF:AUDIO=\"a\"\nlow.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=9,AUDIO=\"a\"\nhigh.m3u8"
            );
            let Ok(Playlist::Master(sources)) = parse(&text) else {
                panic!("not a master playlist")
            };
            let names: Vec<_> = sources
                .feeds
                .iter()
                .map(|feed| feed.url.path().replace("/live/", ""))
                .collect();
            (names.join(" "), sources.left_out)
        };
        assert_eq!(master(""), ("high.m3u8".into(), vec!["Other".into()]));
        assert_eq!(
            master(",URI=\"main.m3u8\""),
            ("high.m3u8 main.m3u8 other.m3u8".into(), vec![])
        );
    }
}
