//! An input over UDP, RTP or SRT. One that fails is opened again, for ever.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use av::Connection;
use recode::host::Host;

use super::Reading;
use super::address::{Socket, Transport};
use super::retry::{BackOff, Deadline, Outage, doze};
use crate::ts::packet::SYNC_BYTE;

/// How often a silent input lets the relay look up.
const GLANCE: Duration = Duration::from_millis(250);

pub struct DatagramInput {
    socket: Socket,
    deadline: Deadline,
    connection: Option<Connection>,
    outage: Outage,
    back_off: BackOff,
}

impl DatagramInput {
    /// `name` is for messages.
    pub fn open(socket: Socket, name: String, host: &'static dyn Host) -> Result<Self> {
        let deadline = Deadline::new(host);
        let listen = || deadline.connect(&socket.text, &socket.options_for_reading());
        let connection = (socket.transport != Transport::Srt)
            .then(listen)
            .transpose();
        let connection = connection.with_context(|| format!("cannot listen on {name}"))?;
        Ok(Self {
            socket,
            deadline,
            connection,
            outage: Outage::new(name, host),
            back_off: BackOff::default(),
        })
    }

    /// Waits only briefly, and connects again by itself.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        match self.advance(buffer) {
            Ok(Some(bytes)) => {
                self.outage.has_delivered = true;
                self.outage.end();
                self.back_off = BackOff::default();
                Ok(Reading::Bytes(rtp_payload(&buffer[..bytes])))
            }
            // Nothing has come, or a listener has had no caller yet.
            Ok(None) | Err(av::Error::Exit) => Ok(Reading::NothingYet),
            Err(error) => {
                self.outage.begin(&error.into())?;
                self.connection = None;
                self.back_off.fail(Instant::now());
                Ok(Reading::Break)
            }
        }
    }

    fn advance(&mut self, buffer: &mut [u8]) -> av::Result<Option<usize>> {
        match &mut self.connection {
            Some(connection) => {
                self.deadline.set_in(GLANCE);
                return connection.read(buffer).map(Some);
            }
            None if self.back_off.is_waiting(Instant::now()) => doze(),
            None => {
                self.connection = Some(
                    self.deadline
                        .connect(&self.socket.text, &self.socket.options_for_reading())?,
                )
            }
        }
        Ok(None)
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
