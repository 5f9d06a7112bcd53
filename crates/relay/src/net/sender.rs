//! Sends the stream over UDP or SRT, at the pace that it came in.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use av::Connection;
use recode::host::Host;

use super::address::{DATAGRAM_BYTES, Socket, Transport};
use super::losses::Losses;
use crate::ts::packet::{SIZE, Timed};

/// About two seconds of a full multiplex.
const QUEUED_DATAGRAMS: usize = 12_000;

struct Datagram {
    bytes: Vec<u8>,
    /// Its last packet arrived then.
    arrival: Instant,
    /// How long after that the relay let it go.
    hold: Duration,
}

/// The relay lets packets go in bursts, so a thread sends each datagram a fixed time after it came
/// in.
pub struct Sender {
    filling: Vec<u8>,
    last_arrival: Instant,
    sender: SyncSender<Datagram>,
    is_finishing: Arc<AtomicBool>,
    has_peer: Arc<AtomicBool>,
    losses: Losses,
    thread: JoinHandle<()>,
}

impl Sender {
    /// Starts the thread that paces the datagrams.
    pub fn open(
        socket: Socket,
        name: String,
        losses: Losses,
        host: &'static dyn Host,
    ) -> Result<Self> {
        let (sender, receiver) = sync_channel(QUEUED_DATAGRAMS);
        let is_finishing = Arc::<AtomicBool>::default();
        let has_peer = Arc::<AtomicBool>::default();
        let mut link = Link {
            has_peer: Arc::clone(&has_peer),
            socket,
            name,
            host,
            is_finishing: Arc::clone(&is_finishing),
            connection: None,
            has_complained: false,
        };
        if link.socket.transport != Transport::Srt {
            link.connection = Some(
                link.connect()
                    .with_context(|| format!("cannot send to {}", link.name))?,
            );
        }
        let thread = std::thread::spawn(move || link.send_all(&receiver));
        Ok(Self {
            filling: Vec::new(),
            last_arrival: Instant::now(),
            sender,
            is_finishing,
            has_peer,
            losses,
            thread,
        })
    }

    /// Adds the packet to the next datagram.
    pub fn push(&mut self, timed: &Timed) {
        self.filling.extend_from_slice(&timed.packet.0);
        self.last_arrival = timed.arrival;
        if self.filling.len() == DATAGRAM_BYTES {
            self.hand_over();
        }
    }

    fn hand_over(&mut self) {
        let bytes = std::mem::replace(&mut self.filling, Vec::with_capacity(DATAGRAM_BYTES));
        let packets = bytes.len() / SIZE;
        let queued = self.sender.try_send(Datagram {
            bytes,
            arrival: self.last_arrival,
            hold: self.last_arrival.elapsed(),
        });
        // While nobody is connected, a live stream goes on without them and nothing is lost.
        if queued.is_err() && self.has_peer.load(Ordering::Relaxed) {
            self.losses.add(packets);
        }
    }

    /// Waits until the last datagram has left.
    pub fn finish(mut self) -> Result<()> {
        if !self.filling.is_empty() {
            self.hand_over();
        }
        self.is_finishing.store(true, Ordering::Relaxed);
        drop(self.sender);
        self.thread
            .join()
            .map_err(|_| anyhow!("the sending thread failed"))
    }
}

struct Link {
    socket: Socket,
    name: String,
    host: &'static dyn Host,
    is_finishing: Arc<AtomicBool>,
    has_peer: Arc<AtomicBool>,
    connection: Option<Connection>,
    has_complained: bool,
}

impl Link {
    fn connect(&self) -> av::Result<Connection> {
        let is_finishing = Arc::clone(&self.is_finishing);
        let is_open = Arc::<AtomicBool>::default();
        let was_opened = Arc::clone(&is_open);
        // Only the wait for a peer is given up at the end; the last packets are not.
        let give_up =
            move || !is_open.load(Ordering::Relaxed) && is_finishing.load(Ordering::Relaxed);
        let connection = Connection::for_writing(
            &self.socket.text,
            &self.socket.options_for_writing(),
            Box::new(give_up),
        );
        was_opened.store(true, Ordering::Relaxed);
        connection
    }

    fn send_all(&mut self, datagrams: &Receiver<Datagram>) {
        // What piled up while there was no peer is of no use to one.
        const STALE: Duration = Duration::from_secs(2);
        let mut delay = Delay::new();
        let mut connected_at = None;
        loop {
            if self.connection.is_none() {
                self.has_peer.store(false, Ordering::Relaxed);
                if !self.reconnect() {
                    return;
                }
                connected_at = Some(Instant::now());
            }
            let Ok(datagram) = datagrams.recv() else {
                return self.linger();
            };
            if connected_at.is_some_and(|time| datagram.arrival + STALE < time) {
                continue;
            }
            self.has_peer.store(true, Ordering::Relaxed);
            if !self.host.is_interrupted() {
                std::thread::sleep(delay.wait_for(&datagram));
            }
            if let Some(Err(error)) = self
                .connection
                .as_mut()
                .map(|connection| connection.write(&datagram.bytes))
            {
                self.complain(error);
                self.connection
                    .take_if(|_| self.socket.transport == Transport::Srt);
            }
        }
    }

    /// Returns false if the stream ends first.
    fn reconnect(&mut self) -> bool {
        while self.connection.is_none() && !self.is_finishing.load(Ordering::Relaxed) {
            match self.connect() {
                Ok(connection) => {
                    self.connection = Some(connection);
                    self.has_complained = false;
                }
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
        if self.socket.transport == Transport::Srt {
            std::thread::sleep(Duration::from_millis(500));
        }
    }

    fn complain(&mut self, error: av::Error) {
        if !std::mem::replace(&mut self.has_complained, true) {
            self.host.warn(&format!(
                "cannot send to {}: {error}; trying again",
                self.name
            ));
        }
    }
}

/// A datagram waits as long as the relay has lately delayed any, and a little more.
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
        Self {
            current: none,
            wanted: none,
            longest_hold: none,
            window_start: Instant::now(),
            last_arrival: None,
        }
    }

    fn wait_for(&mut self, &Datagram { arrival, hold, .. }: &Datagram) -> Duration {
        self.longest_hold = self.longest_hold.max(hold);
        if hold > self.wanted {
            self.wanted = hold + Self::MARGIN;
        } else if self.window_start.elapsed() > Self::WINDOW {
            self.wanted = self
                .wanted
                .min(std::mem::take(&mut self.longest_hold) + 2 * Self::MARGIN);
            self.window_start = Instant::now();
        }
        let step = self
            .last_arrival
            .replace(arrival)
            .map_or(Duration::ZERO, |last| {
                arrival.saturating_duration_since(last)
            });
        self.current = self
            .current
            .saturating_sub(step / Self::GENTLENESS)
            .max(self.wanted);
        (arrival + self.current).saturating_duration_since(Instant::now())
    }
}
