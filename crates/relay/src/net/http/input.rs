//! An HTTP address, which turns out to be a live stream, a recording or an HLS playlist.

use std::time::{Duration, Instant};

use anyhow::Result;
use recode::host::Host;
use url::Url;

use super::{Client, Download, HttpOptions};
use crate::net::Reading;
use crate::net::hls::input::HlsInput;
use crate::net::hls::playlist::{self, LARGEST_PLAYLIST};
use crate::net::retry::{BackOff, Failure, Outage, TIMEOUT, doze};
use crate::ts::{frames, sync};

/// This much is looked at to tell what a server is sending.
const SNIFFED_BYTES: usize = 1 << 13;

pub struct HttpInput {
    url: Url,
    host: &'static dyn Host,
    client: Client,
    outage: Outage,
    back_off: BackOff,
    state: State,
    /// The first bytes of a download, which are still to be passed on.
    head: Vec<u8>,
    recording: Option<Recording>,
}

enum State {
    Closed,
    Open(Box<Download>),
    Hls(Box<HlsInput>),
}

/// What has a length has an end, and goes on from where it broke.
#[derive(Clone, Copy)]
struct Recording {
    length: u64,
    position: u64,
}

impl HttpInput {
    /// Connects at the first read. `name` is for messages.
    pub fn new(
        url: Url,
        name: String,
        options: &HttpOptions,
        host: &'static dyn Host,
    ) -> Result<Self> {
        Ok(Self {
            client: Client::new(url.clone(), options, host)?,
            url,
            host,
            outage: Outage::new(name, host),
            back_off: BackOff::default(),
            state: State::Closed,
            head: Vec::new(),
            recording: None,
        })
    }

    /// How long nothing may come before the stream is taken to have broken off.
    pub fn longest_silence(&self) -> Duration {
        match &self.state {
            // A playlist may take one and a half target durations to grow, and half of one to be
            // reloaded.
            State::Hls(hls) => TIMEOUT.max(3 * hls.target_duration()),
            _ => TIMEOUT,
        }
    }

    /// Waits only briefly, and connects again by itself.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        let read = match &mut self.state {
            State::Hls(hls) => return hls.read(&mut self.client, &mut self.outage, buffer),
            State::Closed if self.back_off.is_waiting(Instant::now()) => {
                doze();
                return Ok(Reading::NothingYet);
            }
            State::Closed => self.open().map(|()| None),
            State::Open(_) if !self.head.is_empty() => Ok(Some(take_into(&mut self.head, buffer))),
            State::Open(download) => download.read(buffer).map(Some),
        };
        match read {
            Ok(None) => Ok(Reading::NothingYet),
            Ok(Some(0)) if self.recording.is_some() => Ok(Reading::End),
            Ok(Some(0)) => self.fail(&Failure::Transient(
                "the server closed the connection".into(),
            )),
            Ok(Some(bytes)) => {
                self.outage.has_delivered = true;
                self.outage.end();
                self.back_off = BackOff::default();
                if let Some(recording) = &mut self.recording {
                    recording.position += bytes as u64;
                }
                Ok(Reading::Bytes(bytes))
            }
            Err(failure) => self.fail(&failure),
        }
    }

    fn fail(&mut self, failure: &Failure) -> Result<Reading> {
        self.state = State::Closed;
        self.back_off.fail(Instant::now());
        if self.recording.is_some() && self.back_off.failures >= BackOff::MOST_ATTEMPTS {
            return Err(self.outage.error(failure));
        }
        self.outage.begin(failure)?;
        Ok(if self.recording.is_some() {
            Reading::NothingYet
        } else {
            Reading::Break
        })
    }

    fn open(&mut self) -> Result<(), Failure> {
        let from = self.recording.map_or(0, |recording| recording.position);
        let mut download = self.client.open(&self.url.clone().into(), None, from)?;
        if let Some(recording) = self.recording {
            // One that is still being made may have grown.
            if download
                .length
                .is_some_and(|length| length < recording.length)
            {
                return Err(Failure::Refusal("it has become shorter".into()));
            }
            self.state = State::Open(Box::new(download));
            return Ok(());
        }

        let mut head = Vec::new();
        let is_told = |head: &[u8]| head.len() >= SNIFFED_BYTES || sync::holds_packets(head);
        let has_ended = download.read_until(&mut head, is_told)?;
        if playlist::starts_here(&head) {
            download.read_all(&mut head, LARGEST_PLAYLIST)?;
            let hls = HlsInput::new(self.url.clone(), &head, &download.location, self.host)?;
            self.state = State::Hls(Box::new(hls));
            return Ok(());
        }
        if let Some(content) =
            other_content(&head, has_ended).filter(|_| !sync::holds_packets(&head))
        {
            return Err(Failure::Refusal(format!(
                "it sends {content}, which is not an MPEG transport stream"
            )));
        }
        // Some servers give a live stream an absurd length.
        const ENDLESS: u64 = 1 << 40;
        self.recording = download
            .length
            .filter(|&length| length < ENDLESS)
            .map(|length| Recording {
                length,
                position: 0,
            });
        self.head = head;
        self.state = State::Open(Box::new(download));
        Ok(())
    }
}

/// Returns `None` if it could be garbage before a transport stream.
fn other_content(head: &[u8], has_ended: bool) -> Option<&'static str> {
    let is_text = head
        .iter()
        .all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace());
    if head.is_empty() {
        None
    } else if is_text {
        Some("a page of text")
    } else if head.starts_with(b"ID3") || frames::holds_frames(head) {
        Some("bare audio")
    } else {
        has_ended.then_some("a small file")
    }
}

/// Moves the first of `bytes` into the buffer, and returns how many.
fn take_into(bytes: &mut Vec<u8>, buffer: &mut [u8]) -> usize {
    let count = bytes.len().min(buffer.len());
    buffer[..count].copy_from_slice(&bytes[..count]);
    bytes.drain(..count);
    count
}
