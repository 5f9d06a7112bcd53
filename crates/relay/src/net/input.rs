//! Where the stream comes from. A network input that fails or falls silent is opened again, for ever.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::ops::Range;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::hls_input::{self, HlsInput};
use super::url::{Protocol, Url};
use crate::options::HttpOptions;
use av::{Connection};
use recode::report::say;
use recode::signals;

/// How often a silent input lets the relay look up.
const GLANCE: Duration = Duration::from_millis(250);
/// After this much silence, what is held goes out. A pipe or HTTP may deliver whole segments, seconds apart.
const DATAGRAM_SILENCE: Duration = Duration::from_secs(2);
const STREAM_SILENCE: Duration = Duration::from_secs(12);
const LONGEST_RETRY: Duration = Duration::from_secs(4);

pub enum Reading {
    /// A part of the buffer.
    Bytes(Range<usize>),
    NothingYet,
    /// What follows, if anything does, will not join what came before.
    Break,
    End,
}

/// When FFmpeg should stop waiting.
#[derive(Clone)]
pub struct Deadline(Arc<Mutex<Instant>>);

impl Deadline {
    fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    fn set_in(&self, wait: Duration) {
        self.0.lock().into_iter().for_each(|mut deadline| *deadline = Instant::now() + wait);
    }

    pub fn connect(&self, url: &str, options: &av::Options) -> av::Result<Connection> {
        let deadline = Arc::clone(&self.0);
        self.set_in(STREAM_SILENCE);
        let is_over =
            move || signals::interrupted() || deadline.lock().is_ok_and(|deadline| Instant::now() > *deadline);
        Connection::for_reading(url, options, Box::new(is_over))
    }

    pub fn read(&self, connection: &mut Connection, buffer: &mut [u8]) -> av::Result<usize> {
        self.set_in(STREAM_SILENCE);
        connection.read(buffer)
    }
}

pub struct Input {
    source: Source,
    /// Since the last bytes, unless that has been taken for a break.
    silent_since: Option<Instant>,
}

enum Source {
    File(File),
    Network(Box<Network>),
}

struct Network {
    url: Url,
    options: av::Options,
    deadline: Deadline,
    state: State,
    has_delivered: bool,
    /// Doubles with each failure in a row.
    retry: Duration,
}

enum State {
    Waiting { until: Instant },
    Connected { connection: Connection, is_new: bool },
    Hls(HlsInput),
}

impl Input {
    pub fn open(word: &OsStr, http: &HttpOptions) -> Result<Self> {
        let source = match Url::parse(word)? {
            _ if word == "-" => {
                Source::File(std::io::stdin().as_fd().try_clone_to_owned().context("cannot read stdin")?.into())
            }
            None => Source::File(open_file(Path::new(word))?),
            Some(url) => {
                let (deadline, mut state) = (Deadline::new(), State::Waiting { until: Instant::now() });
                let options = url.options_for_reading(http);
                if url.protocol == Protocol::Udp {
                    let connection = deadline.connect(&url.text, &options);
                    state = State::Connected {
                        connection: connection.with_context(|| format!("cannot listen on {}", url.name))?,
                        is_new: true,
                    };
                }
                Source::Network(Box::new(Network {
                    url,
                    options,
                    deadline,
                    state,
                    has_delivered: false,
                    retry: Duration::ZERO,
                }))
            }
        };
        Ok(Self { source, silent_since: None })
    }

    /// Whether its packets arrive when they are due.
    pub fn is_paced(&self) -> bool {
        matches!(&self.source, Source::Network(network) if network.url.protocol != Protocol::Http)
    }

    pub fn read(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        let longest_silence = if self.is_paced() { DATAGRAM_SILENCE } else { STREAM_SILENCE };
        let reading = match &mut self.source {
            Source::File(file) => read_file(file, buffer).context("cannot read the input")?,
            Source::Network(network) => network.read(buffer)?,
        };
        match reading {
            Reading::Bytes(_) => self.silent_since = Some(Instant::now()),
            Reading::NothingYet if self.silent_since.take_if(|since| since.elapsed() > longest_silence).is_some() => {
                say("the input is silent");
                return Ok(Reading::Break);
            }
            _ => {}
        }
        Ok(reading)
    }
}

fn open_file(path: &Path) -> Result<File> {
    if path.is_dir() || !path.exists() {
        bail!("{} {}", path.display(), if path.is_dir() { "is not a file" } else { "does not exist" });
    }
    File::open(path).map_err(|error| anyhow!("cannot read {}: {}", path.display(), error.kind()))
}

fn read_file(file: &mut File, buffer: &mut [u8]) -> std::io::Result<Reading> {
    let glance = Timespec { tv_sec: 0, tv_nsec: GLANCE.subsec_nanos().into() };
    // A signal ends the wait too.
    if poll(&mut [PollFd::new(file, PollFlags::IN)], Some(&glance)).unwrap_or(0) == 0 {
        return Ok(Reading::NothingYet);
    }
    match file.read(buffer) {
        Ok(0) => Ok(Reading::End),
        Ok(bytes) => Ok(Reading::Bytes(0..bytes)),
        Err(error) if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => Ok(Reading::NothingYet),
        Err(error) => Err(error),
    }
}

impl Network {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        let error = match self.advance(buffer) {
            Ok(reading @ Reading::Bytes(_)) => {
                if !self.retry.is_zero() {
                    say(format!("{} is back", self.url.name));
                }
                (self.has_delivered, self.retry) = (true, Duration::ZERO);
                return Ok(reading);
            }
            Ok(reading) => return Ok(reading),
            Err(_) if signals::interrupted() => return Ok(Reading::End),
            Err(error) => error,
        };

        use av::Error::{HttpBadRequest, HttpForbidden, HttpNotFound, HttpUnauthorized, ProtocolNotFound};
        let is_refusal = matches!(
            error.downcast_ref(),
            Some(HttpBadRequest | HttpForbidden | HttpNotFound | HttpUnauthorized | ProtocolNotFound) | None
        );
        if is_refusal && !self.has_delivered {
            bail!("cannot read {}: {error}", self.url.name);
        }
        if self.retry.is_zero() {
            let reason = if error.downcast_ref() == Some(&av::Error::Exit) {
                "nothing is arriving".into()
            } else {
                error.to_string()
            };
            say(format!("cannot read {}: {reason}; trying again", self.url.name));
        }
        self.retry = (2 * self.retry).clamp(GLANCE, LONGEST_RETRY);
        self.state = State::Waiting { until: Instant::now() + self.retry };
        Ok(Reading::Break)
    }

    fn advance(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        let protocol = self.url.protocol;
        match &mut self.state {
            State::Waiting { until } if Instant::now() < *until => std::thread::sleep(GLANCE / 4),
            State::Waiting { .. } => match self.deadline.connect(&self.url.text, &self.options) {
                Ok(connection) => self.state = State::Connected { connection, is_new: true },
                // A listener has only had no caller yet.
                Err(av::Error::Exit) if protocol == Protocol::Srt => {}
                Err(error) => return Err(error.into()),
            },
            State::Hls(hls) => return hls.read(buffer),
            State::Connected { connection, is_new } => {
                self.deadline.set_in(if protocol == Protocol::Http { STREAM_SILENCE } else { GLANCE });
                match connection.read(buffer) {
                    Ok(bytes) if protocol == Protocol::Udp => return Ok(Reading::Bytes(rtp_payload(&buffer[..bytes]))),
                    Ok(bytes) if std::mem::take(is_new) && hls_input::starts_playlist(&buffer[..bytes]) => {
                        let url = connection.location().unwrap_or_else(|| self.url.text.clone());
                        self.state = State::Hls(HlsInput::new(url, self.options.clone(), self.deadline.clone()));
                    }
                    Ok(bytes) => return Ok(Reading::Bytes(0..bytes)),
                    Err(av::Error::Exit) if protocol != Protocol::Http => {}
                    Err(av::Error::Eof) if protocol == Protocol::Http && connection.has_length() => {
                        return Ok(Reading::End);
                    }
                    Err(error) => return Err(error.into()),
                }
            }
        }
        Ok(Reading::NothingYet)
    }
}

/// All of a datagram, unless it starts with an RTP header (RFC 3550) for MPEG-TS, which no sync byte looks like.
fn rtp_payload(datagram: &[u8]) -> Range<usize> {
    let after_header = || {
        let flags = datagram.first().filter(|&flags| flags >> 6 == 2)?;
        let mut start = 12 + 4 * usize::from(flags & 0xf);
        if flags & 0x10 != 0 {
            start += 4 + 4 * usize::from(u16::from_be_bytes(*datagram.get(start + 2..)?.first_chunk()?));
        }
        let padding = if flags & 0x20 != 0 { usize::from(*datagram.last()?) } else { 0 };
        let payload = start..datagram.len().checked_sub(padding)?;
        (datagram.get(payload.clone())?.first() == Some(&super::packet::SYNC_BYTE)).then_some(payload)
    };
    after_header().unwrap_or(0..datagram.len())
}
