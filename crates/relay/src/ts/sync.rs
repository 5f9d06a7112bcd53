//! Finds the packets in a stream of bytes that may start anywhere, and may hold garbage.

use super::packet::{Packet, SIZE, SYNC_BYTE};

/// This many sync bytes, a packet apart, are no chance.
const CONFIRMATIONS: usize = 4;

/// Packets start this far apart. Recorders add a time to each (M2TS), and some receivers their
/// error correction.
const STRIDES: [usize; 3] = [SIZE, 192, 204];

pub struct Synchroniser {
    pub skipped_bytes: u64,
    pub stride: usize,
    waiting: Vec<u8>,
    is_locked: bool,
}

impl Default for Synchroniser {
    fn default() -> Self {
        Self {
            skipped_bytes: 0,
            stride: SIZE,
            waiting: Vec::new(),
            is_locked: false,
        }
    }
}

impl Synchroniser {
    /// Takes any number of bytes, and passes on each whole packet.
    pub fn push(&mut self, bytes: &[u8], take: &mut impl FnMut(Packet)) {
        self.waiting.extend_from_slice(bytes);
        self.scan(false, take);
    }

    /// Ends a stream. What follows is not joined to it.
    pub fn finish(&mut self, take: &mut impl FnMut(Packet)) {
        self.scan(true, take);
        self.skipped_bytes += self.waiting.len() as u64;
        self.waiting.clear();
        self.is_locked = false;
    }

    fn scan(&mut self, is_end: bool, take: &mut impl FnMut(Packet)) {
        let mut rest = &self.waiting[..];
        while let Some(packet) = rest.first_chunk() {
            let stride = self.stride;
            let follows_on = self.is_locked && packet[0] == SYNC_BYTE;
            let is_plain = follows_on
                && rest.len() >= stride
                && rest.get(stride).is_none_or(|&next| next == SYNC_BYTE);
            if !is_plain && !is_end && rest.len() < (CONFIRMATIONS + 1) * SIZE {
                break;
            }
            if follows_on {
                // A packet with garbage after it is whole. One with another packet's start in it
                // was cut short.
                self.is_locked =
                    is_plain || !(1..SIZE).any(|start| starts_packets(&rest[start..], stride));
            } else {
                let found = stride_of(rest);
                self.is_locked = found.is_some();
                self.stride = found.unwrap_or(stride);
            }
            if self.is_locked {
                take(Packet(*packet));
                rest = rest.get(self.stride..).unwrap_or_default();
            } else {
                self.skipped_bytes += 1;
                rest = &rest[1..];
            }
        }
        self.waiting.drain(..self.waiting.len() - rest.len());
    }
}

fn stride_of(bytes: &[u8]) -> Option<usize> {
    STRIDES
        .into_iter()
        .find(|&stride| starts_packets(bytes, stride))
}

/// At the very end, whole packets up to it will do.
fn starts_packets(bytes: &[u8], stride: usize) -> bool {
    let is_enough =
        bytes.len() > (CONFIRMATIONS - 1) * stride || bytes.len().is_multiple_of(stride);
    is_enough
        && bytes
            .iter()
            .step_by(stride)
            .take(CONFIRMATIONS)
            .all(|&byte| byte == SYNC_BYTE)
}

/// Returns true if packets start anywhere in these bytes.
pub fn holds_packets(bytes: &[u8]) -> bool {
    let starts = 0..bytes.len().saturating_sub(CONFIRMATIONS * SIZE).max(1);
    !bytes.is_empty()
        && starts
            .into_iter()
            .any(|start| stride_of(&bytes[start..]).is_some())
}
