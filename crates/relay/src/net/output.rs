//! Where the stream goes.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::hls_output::HlsOutput;
use super::packet::{SIZE, Timed};
use super::url::{DATAGRAM_PACKETS, Protocol, Url};
use av::{Connection};
use recode::report::say;
use recode::signals;

/// About two seconds of a full multiplex.
const QUEUED_DATAGRAMS: usize = 12_000;

/// The usual end of a pipe into a TV server: the viewer has left.
#[derive(Debug)]
pub struct ReaderGone;

impl std::fmt::Display for ReaderGone {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("stopped: the reader closed the output")
    }
}

pub enum Output {
    File { file: File, name: String, bytes: Vec<u8> },
    Hls(Box<HlsOutput>),
    Network(Network),
}

impl Output {
    pub fn open(word: &OsStr) -> Result<Self> {
        let path = Path::new(word);
        let (file, name) = match Url::parse(word)? {
            _ if word == "-" => (std::io::stdout().as_fd().try_clone_to_owned().map(File::from), "the output".into()),
            Some(url) => {
                let is_writable = url.protocol != Protocol::Http && !url.name.starts_with("rtp");
                ensure!(
                    is_writable,
                    "cannot send to {}: an output is -, a file, a .m3u8 playlist, udp or srt",
                    url.name
                );
                return Network::open(url).map(Self::Network);
            }
            None if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("m3u8")) => {
                return Ok(Self::Hls(Box::new(HlsOutput::create(path)?)));
            }
            // Writing to a pipe or a device overwrites nothing.
            None if path.metadata().is_ok_and(|found| !found.is_file()) => {
                (File::options().write(true).open(path), path.display().to_string())
            }
            None => (File::create_new(path), path.display().to_string()),
        };
        match file {
            Ok(file) => Ok(Self::File { file, name, bytes: Vec::new() }),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => bail!("{name} already exists"),
            Err(error) => bail!("cannot write {name}: {}", error.kind()),
        }
    }

    /// Whether it has to be fed in real time.
    pub fn is_paced(&self) -> bool {
        !matches!(self, Self::File { .. })
    }

    /// Returns how many packets had to be dropped.
    pub fn write(&mut self, packets: &[Timed]) -> Result<u64> {
        match self {
            Self::File { file, name, bytes } => {
                bytes.clear();
                packets.iter().for_each(|timed| bytes.extend_from_slice(&timed.packet.0));
                file.write_all(bytes).map_err(|error| match error.kind() {
                    ErrorKind::BrokenPipe => anyhow!(ReaderGone),
                    _ => anyhow!("cannot write {name}: {error}"),
                })?;
            }
            Self::Hls(hls) => packets.iter().try_for_each(|timed| hls.push(&timed.packet))?,
            Self::Network(network) => return Ok(packets.iter().map(|timed| network.push(timed)).sum()),
        }
        Ok(0)
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::File { .. } => Ok(()),
            Self::Hls(hls) => hls.finish(),
            Self::Network(network) => network.finish(),
        }
    }
}

struct Datagram {
    bytes: Vec<u8>,
    /// Of its last packet.
    arrival: Instant,
    /// How long after that the relay let it go.
    hold: Duration,
}

/// The relay lets packets go in bursts, so a thread sends each datagram a fixed time after it came in.
pub struct Network {
    filling: Vec<u8>,
    last_arrival: Instant,
    sender: SyncSender<Datagram>,
    is_finishing: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Network {
    fn open(url: Url) -> Result<Self> {
        let ((sender, receiver), is_finishing) = (sync_channel(QUEUED_DATAGRAMS), Arc::<AtomicBool>::default());
        let mut link = Link { url, is_finishing: Arc::clone(&is_finishing), connection: None, has_complained: false };
        if link.url.protocol == Protocol::Udp {
            link.connection = Some(link.connect().with_context(|| format!("cannot send to {}", link.url.name))?);
        }
        let thread = std::thread::spawn(move || link.send_all(&receiver));
        Ok(Self { filling: Vec::new(), last_arrival: Instant::now(), sender, is_finishing, thread })
    }

    fn push(&mut self, timed: &Timed) -> u64 {
        self.filling.extend_from_slice(&timed.packet.0);
        self.last_arrival = timed.arrival;
        if self.filling.len() == DATAGRAM_PACKETS * SIZE { self.hand_over() } else { 0 }
    }

    /// While nobody is connected, a live stream has to go on without them.
    fn hand_over(&mut self) -> u64 {
        let bytes = std::mem::replace(&mut self.filling, Vec::with_capacity(DATAGRAM_PACKETS * SIZE));
        let packets = (bytes.len() / SIZE) as u64;
        self.sender
            .try_send(Datagram { bytes, arrival: self.last_arrival, hold: self.last_arrival.elapsed() })
            .map_or(packets, |()| 0)
    }

    fn finish(mut self) -> Result<()> {
        if !self.filling.is_empty() {
            self.hand_over();
        }
        self.is_finishing.store(true, Ordering::Relaxed);
        drop(self.sender);
        self.thread.join().map_err(|_| anyhow!("the sending thread failed"))
    }
}

struct Link {
    url: Url,
    is_finishing: Arc<AtomicBool>,
    connection: Option<Connection>,
    has_complained: bool,
}

impl Link {
    fn connect(&self) -> av::Result<Connection> {
        let (is_finishing, is_open) = (Arc::clone(&self.is_finishing), Arc::<AtomicBool>::default());
        let was_opened = Arc::clone(&is_open);
        // Only the wait for a peer is given up at the end; the last packets are not.
        let give_up = move || !is_open.load(Ordering::Relaxed) && is_finishing.load(Ordering::Relaxed);
        let connection = Connection::for_writing(&self.url.text, &self.url.options_for_writing(), Box::new(give_up));
        was_opened.store(true, Ordering::Relaxed);
        connection
    }

    fn send_all(&mut self, datagrams: &Receiver<Datagram>) {
        // What piled up while there was no peer is of no use to one.
        const STALE: Duration = Duration::from_secs(2);
        let (mut delay, mut connected_at) = (Delay::new(), None);
        loop {
            if self.connection.is_none() {
                if !self.reconnect() {
                    return;
                }
                connected_at = Some(Instant::now());
            }
            let Ok(datagram) = datagrams.recv() else { return self.linger() };
            if connected_at.is_some_and(|time| datagram.arrival + STALE < time) {
                continue;
            }
            if !signals::interrupted() {
                std::thread::sleep(delay.wait_for(&datagram));
            }
            if let Some(Err(error)) = self.connection.as_mut().map(|connection| connection.write(&datagram.bytes)) {
                self.complain(error);
                self.connection.take_if(|_| self.url.protocol == Protocol::Srt);
            }
        }
    }

    /// Returns false if the stream ends first.
    fn reconnect(&mut self) -> bool {
        while self.connection.is_none() && !self.is_finishing.load(Ordering::Relaxed) {
            match self.connect() {
                Ok(connection) => (self.connection, self.has_complained) = (Some(connection), false),
                Err(av::Error::Exit) => {}
                Err(error) => {
                    self.complain(error);
                    std::thread::sleep(Duration::from_millis(500));
                }
            }
        }
        self.connection.is_some()
    }

    /// An SRT receiver drops what it is still holding when the sender closes.
    fn linger(&self) {
        if self.url.protocol == Protocol::Srt {
            std::thread::sleep(Duration::from_millis(500));
        }
    }

    fn complain(&mut self, error: av::Error) {
        if !std::mem::replace(&mut self.has_complained, true) {
            say(format!("cannot send to {}: {error}; trying again", self.url.name));
        }
    }
}

/// From a datagram's arrival to its sending: the longest that the relay has lately held any, and a little more.
struct Delay {
    current: Duration,
    /// What it shrinks to, gently, after a stall.
    wanted: Duration,
    longest_hold: Duration,
    window_start: Instant,
    last_arrival: Option<Instant>,
}

impl Delay {
    const MARGIN: Duration = Duration::from_millis(30);
    const WINDOW: Duration = Duration::from_secs(30);
    /// While it shrinks, the output is faster than the input by one part in this many.
    const GENTLENESS: u32 = 200;

    fn new() -> Self {
        let none = Duration::ZERO;
        Self { current: none, wanted: none, longest_hold: none, window_start: Instant::now(), last_arrival: None }
    }

    fn wait_for(&mut self, &Datagram { arrival, hold, .. }: &Datagram) -> Duration {
        self.longest_hold = self.longest_hold.max(hold);
        if hold > self.wanted {
            self.wanted = hold + Self::MARGIN;
        } else if self.window_start.elapsed() > Self::WINDOW {
            self.wanted = self.wanted.min(std::mem::take(&mut self.longest_hold) + 2 * Self::MARGIN);
            self.window_start = Instant::now();
        }
        let step =
            self.last_arrival.replace(arrival).map_or(Duration::ZERO, |last| arrival.saturating_duration_since(last));
        self.current = self.current.saturating_sub(step / Self::GENTLENESS).max(self.wanted);
        (arrival + self.current).saturating_duration_since(Instant::now())
    }
}
