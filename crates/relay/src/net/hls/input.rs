//! Downloads what the positions in the playlists ask for, and gives it as one transport stream.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hasher};
use std::io::Read;
use std::time::{Duration, Instant};

use anyhow::Result;
use recode::host::Host;
use recode::wording::counted;
use url::Url;

use super::playlist::{self, Feed, LARGEST_PLAYLIST, MediaPlaylist, MediaSegment, Playlist};
use super::position::{Continuity, Position, Step};
use super::remux::Remux;
use crate::net::Reading;
use crate::net::http::{Cipher, Client, Download, Resource};
use crate::net::retry::{Failure, Outage, doze};
use crate::ts::sync;

/// The start of a segment, which tells what it is, and tells it from any other.
const HEAD_BYTES: usize = 1 << 14;
/// A segment that has to be remuxed is held whole.
const LARGEST_SEGMENT: usize = 64 << 20;
const LARGEST_KEY: usize = 1 << 20;
const MOST_NESTED_PLAYLISTS: u32 = 3;
/// After so many failed reloads, the master playlist is asked again: the address that it gave may
/// have expired.
const FAILURES_BEFORE_MASTER: u32 = 3;

struct Follower {
    feed: Feed,
    position: Position,
    /// The last that was needed, and its bytes.
    initialization: Option<(Resource, Vec<u8>)>,
}

/// A segment of MPEG-TS that is being passed on as it comes.
struct StreamingSegment {
    /// There is none between a break and the next attempt.
    download: Option<Download>,
    passed_bytes: u64,
    fingerprint: u64,
}

pub struct HlsInput {
    /// This is the address as the user gave it.
    entry: Url,
    host: &'static dyn Host,
    followers: Vec<Follower>,
    nested_playlists: u32,
    streaming: Option<StreamingSegment>,
    remux: Remux,
    has_remuxed: bool,
    told_tracks: usize,
    ready: VecDeque<u8>,
    lost_segments: u64,
    is_live: bool,
}

impl HlsInput {
    /// `content` is the playlist that `entry` gave, from `location`.
    pub fn new(
        entry: Url,
        content: &[u8],
        location: &Url,
        host: &'static dyn Host,
    ) -> Result<Self, Failure> {
        let mut input = Self {
            followers: vec![Follower::new(Feed {
                url: entry.clone(),
                language: None,
            })],
            entry,
            host,
            nested_playlists: 0,
            streaming: None,
            remux: Remux::new(1),
            has_remuxed: false,
            told_tracks: 0,
            ready: VecDeque::new(),
            lost_segments: 0,
            is_live: false,
        };
        if let Some(media) = input.take_playlist(0, Playlist::parse(content, location)?)? {
            input.is_live = !media.has_ended;
            input.followers[0]
                .position
                .reloaded(media, Instant::now(), |_| None);
        }
        Ok(input)
    }

    /// The longest of the playlists that it follows.
    pub fn target_duration(&self) -> Duration {
        self.followers
            .iter()
            .map(|follower| follower.position.target_duration)
            .max()
            .unwrap_or_default()
    }

    /// Takes the next step: a reload, a download or a short wait.
    pub fn read(
        &mut self,
        client: &mut Client,
        outage: &mut Outage,
        buffer: &mut [u8],
    ) -> Result<Reading> {
        if !self.ready.is_empty() {
            outage.has_delivered = true;
            return Ok(Reading::Bytes(self.ready.read(buffer)?));
        }
        let Some(index) = self.remux.hungry_feed() else {
            anyhow::ensure!(
                self.is_live || self.lost_segments == 0,
                "lost {}",
                counted(self.lost_segments, "HLS segment")
            );
            return Ok(Reading::End);
        };
        if let Some(streaming) = &mut self.streaming
            && let Some(download) = &mut streaming.download
        {
            match download.read(buffer) {
                Ok(0) => {
                    self.followers[index]
                        .position
                        .fetched(streaming.fingerprint);
                    self.streaming = None;
                }
                Ok(bytes) => {
                    streaming.passed_bytes += bytes as u64;
                    return Ok(Reading::Bytes(bytes));
                }
                Err(failure) => {
                    streaming.download = None;
                    self.segment_failed(index, &failure, outage)?;
                }
            }
            return Ok(Reading::NothingYet);
        }

        match self.followers[index].position.step(Instant::now()) {
            Step::Wait => doze(),
            Step::Reload => return self.reload(index, client, outage),
            Step::Fetch(segment) => {
                if let Err(failure) = self.fetch(index, &segment.clone(), client) {
                    self.segment_failed(index, &failure, outage)?;
                }
            }
            Step::End => {
                let mut bytes = Vec::new();
                self.remux
                    .end_feed(index, &mut bytes)
                    .map_err(|error| outage.error(&error.into()))?;
                self.ready.extend(bytes);
            }
        }
        Ok(Reading::NothingYet)
    }

    /// Returns it if it is a media playlist. A master playlist says which are followed.
    fn take_playlist(
        &mut self,
        index: usize,
        playlist: Playlist,
    ) -> Result<Option<MediaPlaylist>, Failure> {
        let sources = match playlist {
            Playlist::Media(media) => {
                self.nested_playlists = 0;
                return Ok(Some(media));
            }
            Playlist::Master(sources) => sources,
        };
        self.nested_playlists += 1;
        if self.nested_playlists > MOST_NESTED_PLAYLISTS || index > 0 {
            return Err(Failure::Refusal(
                "its playlists only name each other".into(),
            ));
        }
        let is_first = self.target_duration().is_zero();
        if is_first && !sources.left_out.is_empty() {
            self.host.warn(&format!(
                "left out these HLS renditions: {}",
                sources.left_out.join(", ")
            ));
        }
        if sources.feeds.len() != self.followers.len() {
            self.remux = Remux::new(sources.feeds.len());
            self.followers.resize_with(sources.feeds.len(), || {
                Follower::new(sources.feeds[0].clone())
            });
        }
        for (follower, feed) in self.followers.iter_mut().zip(sources.feeds) {
            follower.feed = feed;
        }
        Ok(None)
    }

    fn load(
        &mut self,
        index: usize,
        url: Url,
        client: &mut Client,
    ) -> Result<Option<MediaPlaylist>, Failure> {
        let (content, location) = client.fetch(&url.into(), LARGEST_PLAYLIST)?;
        self.take_playlist(index, Playlist::parse(&content, &location)?)
    }

    fn reload(
        &mut self,
        index: usize,
        client: &mut Client,
        outage: &mut Outage,
    ) -> Result<Reading> {
        let url = self.followers[index].feed.url.clone();
        let is_entry = url == self.entry;
        let media = match self.load(index, url, client) {
            Ok(Some(media)) => media,
            Ok(None) => return Ok(Reading::NothingYet),
            Err(failure) => {
                outage.begin(&failure)?;
                let failures = self.followers[index].position.reload_failed(Instant::now());
                if !is_entry && failures.is_multiple_of(FAILURES_BEFORE_MASTER) {
                    self.nested_playlists = 0;
                    // If it fails too, the user has been told already.
                    let _ = self.load(0, self.entry.clone(), client);
                }
                return Ok(Reading::NothingYet);
            }
        };
        outage.end();
        self.is_live |= !media.has_ended;
        let fingerprint_of =
            |segment: &MediaSegment| Some(fingerprint(&open_with_head(segment, client).ok()?.1));
        match self.followers[index]
            .position
            .reloaded(media, Instant::now(), fingerprint_of)
        {
            Continuity::Smooth => {}
            Continuity::Missed(count) => self
                .host
                .warn(&format!("missed {}", counted(count, "HLS segment"))),
            Continuity::Restarted => {
                self.host.warn("the HLS server has started again");
                return Ok(Reading::Break);
            }
        }
        Ok(Reading::NothingYet)
    }

    fn fetch(
        &mut self,
        index: usize,
        segment: &MediaSegment,
        client: &mut Client,
    ) -> Result<(), Failure> {
        if let Some(streaming) = &mut self.streaming {
            streaming.download = Some(open(segment, streaming.passed_bytes, client)?);
            return Ok(());
        }
        let mut content = self.followers[index].initialization_for(segment, client)?;
        let (mut download, head) = open_with_head(segment, client)?;
        if playlist::starts_here(&head) {
            return Err(playlist::channel_list());
        }
        let fingerprint = fingerprint(&head);
        content.extend(&head);
        let mut bytes = Vec::new();

        if self.followers.len() == 1 && sync::holds_packets(&head) {
            self.remux.finish(&mut bytes)?;
            self.ready.extend(bytes.iter().chain(&content));
            self.streaming = Some(StreamingSegment {
                download: Some(download),
                passed_bytes: head.len() as u64,
                fingerprint,
            });
            return Ok(());
        }
        download.read_all(&mut content, LARGEST_SEGMENT)?;
        let follower = &mut self.followers[index];
        let remuxed = self.remux.push(
            index,
            content,
            follower.feed.language.as_deref(),
            &mut bytes,
        );
        self.ready = if self.ready.is_empty() {
            bytes.into()
        } else {
            self.ready.drain(..).chain(bytes).collect()
        };
        remuxed?;
        follower.position.fetched(fingerprint);

        if !std::mem::replace(&mut self.has_remuxed, true) {
            self.host.note("the HLS segments are not one transport stream, so they are remuxed: the packets are not the source's");
        }
        for codec in &self.remux.left_out[self.told_tracks.min(self.remux.left_out.len())..] {
            self.host.warn(&format!(
                "left out the {codec} track of the HLS segments: it cannot be put into MPEG-TS"
            ));
        }
        self.told_tracks = self.remux.left_out.len();
        Ok(())
    }

    fn segment_failed(&mut self, index: usize, failure: &Failure, outage: &Outage) -> Result<()> {
        self.host.stop_if_interrupted()?;
        if matches!(failure, Failure::Unsupported(_)) && !outage.has_delivered {
            return Err(outage.error(failure));
        }
        if !self.followers[index].position.fetch_failed(Instant::now()) {
            return Ok(());
        }
        self.streaming = None;
        self.lost_segments += 1;
        self.host
            .warn(&format!("lost all or part of an HLS segment: {failure}"));
        // The oldest segment of a live playlist may just have gone.
        let is_hopeless = !outage.has_delivered
            && self.lost_segments > 1
            && matches!(failure, Failure::Refusal(_));
        if is_hopeless {
            Err(outage.error(failure))
        } else {
            Ok(())
        }
    }
}

impl Follower {
    fn new(feed: Feed) -> Self {
        Self {
            feed,
            position: Position::default(),
            initialization: None,
        }
    }

    fn initialization_for(
        &mut self,
        segment: &MediaSegment,
        client: &mut Client,
    ) -> Result<Vec<u8>, Failure> {
        let Some(wanted) = &segment.initialization else {
            return Ok(Vec::new());
        };
        let known = self
            .initialization
            .take()
            .filter(|(known, _)| known == wanted);
        let bytes = match known {
            Some((_, bytes)) => bytes,
            None => client.fetch(wanted, LARGEST_SEGMENT)?.0,
        };
        self.initialization = Some((wanted.clone(), bytes.clone()));
        Ok(bytes)
    }
}

fn open(segment: &MediaSegment, from: u64, client: &mut Client) -> Result<Download, Failure> {
    let Some(key) = &segment.key else {
        return client.open(&segment.resource, None, from);
    };
    let (secret, _) = client.fetch(&key.url.clone().into(), LARGEST_KEY)?;
    let cipher = Cipher {
        key: *secret
            .first_chunk()
            .ok_or(Failure::Refusal("its key is shorter than 16 bytes".into()))?,
        vector: key.vector.unwrap_or(segment.number.into()).to_be_bytes(),
    };
    client.open(&segment.resource, Some(&cipher), from)
}

fn open_with_head(
    segment: &MediaSegment,
    client: &mut Client,
) -> Result<(Download, Vec<u8>), Failure> {
    let mut download = open(segment, 0, client)?;
    let mut head = Vec::new();
    download.read_until(&mut head, |head| head.len() >= HEAD_BYTES)?;
    Ok((download, head))
}

fn fingerprint(head: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(&head[..head.len().min(HEAD_BYTES)]);
    hasher.finish()
}
