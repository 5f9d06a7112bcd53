//! An input over UDP, RTP or SRT. One that fails is opened again, for ever.
//!
//! A thread of its own keeps reading while the output is stalled. The kernel would drop datagrams
//! without a word, and here they are counted.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;

use anyhow::{Context, Result};
use av::Connection;
use recode::host::Host;

use super::address::{Socket, Transport};
use super::losses::Losses;
use super::retry::{BackOff, Failure, Outage, doze};
use super::{POLL_INTERVAL, Reading};
use crate::ts::packet::{SIZE, SYNC_BYTE};

/// This is four seconds of an HD channel.
const MOST_QUEUED_BYTES: usize = 8 << 20;
const LARGEST_DATAGRAM: usize = 1 << 16;

/// The relay's end of the queue of datagrams.
pub struct DatagramInput {
    arrivals: Receiver<av::Result<Vec<u8>>>,
    shared: Arc<Shared>,
    outage: Outage,
}

#[derive(Default)]
struct Shared {
    queued_bytes: AtomicUsize,
    is_closed: AtomicBool,
}

/// The thread that reads the socket.
struct Listener {
    socket: Socket,
    arrivals: Sender<av::Result<Vec<u8>>>,
    shared: Arc<Shared>,
    losses: Losses,
}

impl DatagramInput {
    /// `name` is for messages.
    pub fn open(
        socket: Socket,
        name: String,
        losses: Losses,
        host: &'static dyn Host,
    ) -> Result<Self> {
        let (sender, arrivals) = channel();
        let shared = Arc::<Shared>::default();
        let listener = Listener {
            socket,
            arrivals: sender,
            shared: Arc::clone(&shared),
            losses,
        };
        // SRT waits for its peer, so only a UDP socket can be refused at once.
        let connection = (listener.socket.transport != Transport::Srt)
            .then(|| listener.connect())
            .transpose()
            .with_context(|| format!("cannot listen on {name}"))?;
        std::thread::spawn(move || listener.run(connection));
        Ok(Self {
            arrivals,
            shared,
            outage: Outage::new(name, host),
        })
    }

    /// Waits only briefly for the next datagram, for which the buffer must have room.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        match self.arrivals.recv_timeout(POLL_INTERVAL) {
            Ok(Ok(payload)) => {
                self.shared
                    .queued_bytes
                    .fetch_sub(payload.len(), Ordering::Relaxed);
                self.outage.has_delivered = true;
                self.outage.end();
                buffer[..payload.len()].copy_from_slice(&payload);
                Ok(Reading::Bytes(payload.len()))
            }
            Ok(Err(error)) => {
                self.outage.begin(&match error {
                    av::Error::ProtocolNotFound => Failure::Refusal(error.to_string()),
                    _ => Failure::Transient(error.to_string()),
                })?;
                Ok(Reading::Break)
            }
            Err(_) => Ok(Reading::NothingYet),
        }
    }
}

impl Drop for DatagramInput {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Relaxed);
        // The queue ends once the thread has closed its socket, which must be before SRT's own
        // clean-up at exit.
        while self.arrivals.recv().is_ok() {}
    }
}

impl Listener {
    fn connect(&self) -> av::Result<Connection> {
        let shared = Arc::clone(&self.shared);
        Connection::for_reading(
            &self.socket.text,
            &self.socket.options_for_reading(),
            Box::new(move || shared.is_closed.load(Ordering::Relaxed)),
        )
    }

    fn run(self, mut connection: Option<Connection>) {
        let mut buffer = vec![0; LARGEST_DATAGRAM];
        let mut back_off = BackOff::default();
        while !self.shared.is_closed.load(Ordering::Relaxed) {
            let result = match &mut connection {
                Some(connection) => connection.read(&mut buffer).map(|bytes| {
                    back_off = BackOff::default();
                    self.enqueue(&buffer[rtp_payload(&buffer[..bytes])]);
                }),
                None if back_off.is_waiting(Instant::now()) => {
                    doze();
                    continue;
                }
                None => self.connect().map(|opened| connection = Some(opened)),
            };
            if let Err(error) = result {
                connection = None;
                back_off.fail(Instant::now());
                let _ = self.arrivals.send(Err(error));
            }
        }
        drop(connection);
    }

    fn enqueue(&self, payload: &[u8]) {
        if self.shared.queued_bytes.load(Ordering::Relaxed) > MOST_QUEUED_BYTES {
            self.losses.add(payload.len().div_ceil(SIZE));
        } else if !payload.is_empty() {
            self.shared
                .queued_bytes
                .fetch_add(payload.len(), Ordering::Relaxed);
            let _ = self.arrivals.send(Ok(payload.into()));
        }
    }
}

/// All of a datagram, unless it starts with an RTP header (RFC 3550) for MPEG-TS, which no sync
/// byte looks like.
fn rtp_payload(datagram: &[u8]) -> Range<usize> {
    const VERSION: u8 = 2;
    const FIXED_HEADER: usize = 12;
    const HAS_PADDING: u8 = 0x20;
    const HAS_EXTENSION: u8 = 0x10;
    const SOURCE_COUNT: u8 = 0x0f;
    let after_header = || {
        let flags = datagram.first().filter(|&flags| flags >> 6 == VERSION)?;
        let mut start = FIXED_HEADER + 4 * usize::from(flags & SOURCE_COUNT);
        if flags & HAS_EXTENSION != 0 {
            start += 4 + 4 * usize::from(u16::from_be_bytes(
                *datagram.get(start + 2..)?.first_chunk()?,
            ));
        }
        let padding = if flags & HAS_PADDING != 0 {
            usize::from(*datagram.last()?)
        } else {
            0
        };
        let payload = start..datagram.len().checked_sub(padding)?;
        (datagram.get(payload.clone())?.first() == Some(&SYNC_BYTE)).then_some(payload)
    };
    after_header().unwrap_or(0..datagram.len())
}
