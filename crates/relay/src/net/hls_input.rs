//! Follows an HLS playlist (RFC 8216), and gives its segments' bytes. FFmpeg's own reader would demultiplex them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::input::{Deadline, Reading};
use super::url::resolve;
use av::{Connection};
use recode::report::{counted, say};

const LARGEST_PLAYLIST: usize = 16 << 20;
/// A live playlist is joined this many segments from its end, as the RFC asks.
const LIVE_SEGMENTS: usize = 3;
const MOST_REDIRECTIONS: usize = 3;

pub fn starts_playlist(bytes: &[u8]) -> bool {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).starts_with(b"#EXT")
}

struct Segment {
    number: u64,
    url: String,
    key: Option<Key>,
}

/// For AES-128.
#[derive(Clone)]
struct Key {
    url: String,
    /// In hexadecimal. Without one, it is the segment's number.
    vector: Option<String>,
}

#[derive(Default)]
struct Playlist {
    /// Of a master playlist: the bandwidth and the URL of the best.
    variant: Option<(u64, String)>,
    segments: Vec<Segment>,
    target_seconds: f64,
    has_ended: bool,
}

pub struct HlsInput {
    url: String,
    options: av::Options,
    deadline: Deadline,
    queue: VecDeque<Segment>,
    /// The number after the last that was queued.
    next_number: Option<u64>,
    segment: Option<Connection>,
    /// Nothing once the playlist has ended.
    reload_at: Option<Instant>,
}

impl HlsInput {
    pub fn new(url: String, options: av::Options, deadline: Deadline) -> Self {
        Self {
            url,
            options,
            deadline,
            queue: VecDeque::new(),
            next_number: None,
            segment: None,
            reload_at: Some(Instant::now()),
        }
    }

    pub fn read(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        if let Some(connection) = &mut self.segment {
            match self.deadline.read(connection, buffer) {
                Ok(bytes) => return Ok(Reading::Bytes(0..bytes)),
                Err(error) => self.end_segment(error),
            }
        } else if let Some(segment) = self.queue.pop_front() {
            match self.open(&segment) {
                Ok(connection) => self.segment = Some(connection),
                Err(error) => self.end_segment(error),
            }
        } else {
            match self.reload_at {
                None => return Ok(Reading::End),
                Some(time) if time > Instant::now() => std::thread::sleep(Duration::from_millis(50)),
                Some(_) => self.reload()?,
            }
        }
        Ok(Reading::NothingYet)
    }

    /// A live stream cannot wait for one segment.
    fn end_segment(&mut self, error: av::Error) {
        self.segment = None;
        if error != av::Error::Eof && !recode::signals::interrupted() {
            say(format!("lost all or part of an HLS segment: {error}"));
        }
    }

    fn fetch(&self, url: &str) -> av::Result<(Vec<u8>, String)> {
        let mut connection = self.deadline.connect(url, &self.options)?;
        let (mut content, mut buffer) = (Vec::new(), [0; 4_096]);
        while content.len() < LARGEST_PLAYLIST {
            match self.deadline.read(&mut connection, &mut buffer) {
                Err(av::Error::Eof) => break,
                bytes => content.extend_from_slice(&buffer[..bytes?]),
            }
        }
        Ok((content, connection.location().unwrap_or_else(|| url.into())))
    }

    fn open(&self, segment: &Segment) -> av::Result<Connection> {
        let Some(key) = &segment.key else { return self.deadline.connect(&segment.url, &self.options) };
        let secret: String = self.fetch(&key.url)?.0.iter().map(|byte| format!("{byte:02x}")).collect();
        let vector = key.vector.clone().unwrap_or_else(|| format!("{:032x}", segment.number));
        let options = [self.options.clone(), vec![("key", secret), ("iv", vector)]].concat();
        self.deadline.connect(&format!("crypto+{}", segment.url), &options)
    }

    fn load_media_playlist(&mut self) -> Result<Playlist> {
        for _ in 0..MOST_REDIRECTIONS {
            let (content, location) = self.fetch(&self.url)?;
            let playlist = Playlist::parse(&String::from_utf8_lossy(&content), &location)?;
            match playlist.variant {
                Some((_, url)) => self.url = url,
                None => return Ok(playlist),
            }
        }
        bail!("its playlists only name each other")
    }

    fn reload(&mut self) -> Result<()> {
        let Playlist { mut segments, target_seconds, has_ended, .. } = self.load_media_playlist()?;
        let end = segments.last().map(|last| last.number + 1);
        // Numbers that have fallen far behind ours are those of a server that has restarted.
        match self.next_number.filter(|&next| end.is_none_or(|end| end + LIVE_SEGMENTS as u64 >= next)) {
            Some(next) => {
                segments.retain(|segment| segment.number >= next);
                if let Some(missed) = segments.first().map(|first| first.number - next).filter(|&missed| missed > 0) {
                    say(format!("missed {}", counted(missed, "HLS segment")));
                }
            }
            None if !has_ended => _ = segments.drain(..segments.len().saturating_sub(LIVE_SEGMENTS)),
            None => {}
        }
        self.next_number = segments.last().map(|last| last.number + 1).or(self.next_number);
        self.queue.extend(segments);
        self.reload_at =
            (!has_ended).then(|| Instant::now() + Duration::from_secs_f64((target_seconds / 2.0).clamp(0.25, 5.0)));
        Ok(())
    }
}

impl Playlist {
    fn parse(text: &str, base: &str) -> Result<Self> {
        let (mut playlist, mut number, mut key, mut bandwidth) = (Self::default(), 0_u64, None, None);
        let mut has_separate_audio = false;
        for line in text.trim_start_matches('\u{feff}').lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (tag, value) = line.split_once(':').unwrap_or((line, ""));
            match tag {
                "#EXT-X-MEDIA-SEQUENCE" => {
                    number = value.parse::<u64>().context("its playlist is damaged")?.min(u64::MAX / 2)
                }
                "#EXT-X-TARGETDURATION" => playlist.target_seconds = value.parse::<u32>().unwrap_or(1).into(),
                "#EXT-X-ENDLIST" => playlist.has_ended = true,
                "#EXT-X-STREAM-INF" => {
                    bandwidth = Some(attribute(value, "BANDWIDTH").and_then(|text| text.parse().ok()).unwrap_or(0))
                }
                "#EXT-X-MEDIA" => {
                    has_separate_audio |= attribute(value, "TYPE") == Some("AUDIO") && attribute(value, "URI").is_some()
                }
                "#EXT-X-MAP" | "#EXT-X-BYTERANGE" => bail!("its segments are not whole MPEG-TS files"),
                "#EXT-X-KEY" => key = Key::parse(value, base)?,
                _ if line.starts_with('#') => {}
                _ => match bandwidth.take() {
                    Some(bandwidth) => playlist.variant = playlist.variant.max(Some((bandwidth, resolve(base, line)))),
                    None => {
                        playlist.segments.push(Segment { number, url: resolve(base, line), key: key.clone() });
                        number += 1;
                    }
                },
            }
        }
        ensure!(
            !has_separate_audio,
            "its audio is in a playlist of its own: have FFmpeg join the two, and pipe that in"
        );
        Ok(playlist)
    }
}

impl Key {
    fn parse(attributes: &str, base: &str) -> Result<Option<Self>> {
        match (attribute(attributes, "METHOD"), attribute(attributes, "URI")) {
            (Some("NONE"), _) => Ok(None),
            (Some("AES-128"), Some(url)) => {
                let vector = attribute(attributes, "IV").and_then(|text| text.get(2..)).map(String::from);
                Ok(Some(Self { url: resolve(base, url), vector }))
            }
            _ => bail!("it is encrypted in a way other than AES-128"),
        }
    }
}

fn attribute<'a>(list: &'a str, name: &str) -> Option<&'a str> {
    let mut is_quoted = false;
    let mut fields = list.split(|character| {
        is_quoted ^= character == '"';
        character == ',' && !is_quoted
    });
    fields.find_map(|field| Some(field.trim().strip_prefix(name)?.strip_prefix('=')?.trim_matches('"')))
}
