//! Finds the packets in a stream of bytes that may start anywhere, and may hold garbage.

use super::packet::{Packet, SIZE, SYNC_BYTE};

/// This many sync bytes, a packet apart, are no chance.
const CONFIRMATIONS: usize = 4;

#[derive(Default)]
pub struct Synchroniser {
    pub skipped_bytes: u64,
    waiting: Vec<u8>,
    is_locked: bool,
}

impl Synchroniser {
    pub fn push(&mut self, bytes: &[u8], take: &mut impl FnMut(Packet)) {
        self.waiting.extend_from_slice(bytes);
        self.scan(false, take);
    }

    /// For the end of a stream. What follows is not joined to it.
    pub fn finish(&mut self, take: &mut impl FnMut(Packet)) {
        self.scan(true, take);
        self.skipped_bytes += self.waiting.len() as u64;
        self.waiting.clear();
        self.is_locked = false;
    }

    fn scan(&mut self, is_end: bool, take: &mut impl FnMut(Packet)) {
        let mut rest = &self.waiting[..];
        while let Some(packet) = rest.first_chunk() {
            let follows_on = self.is_locked && packet[0] == SYNC_BYTE;
            let is_plain = follows_on && rest.get(SIZE).is_none_or(|&next| next == SYNC_BYTE);
            if !is_plain && !is_end && rest.len() < (CONFIRMATIONS + 1) * SIZE {
                break;
            }
            // A packet with garbage after it is whole. One with another packet's start in it was cut short.
            let is_whole = follows_on && (is_plain || !(1..SIZE).any(|start| starts_packets(&rest[start..])));
            self.is_locked = is_whole || !follows_on && starts_packets(rest);
            if self.is_locked {
                take(Packet(*packet));
                rest = &rest[SIZE..];
            } else {
                self.skipped_bytes += 1;
                rest = &rest[1..];
            }
        }
        self.waiting.drain(..self.waiting.len() - rest.len());
    }
}

/// At the very end, whole packets up to it will do.
fn starts_packets(bytes: &[u8]) -> bool {
    let is_enough = bytes.len() > (CONFIRMATIONS - 1) * SIZE || bytes.len().is_multiple_of(SIZE);
    is_enough && bytes.iter().step_by(SIZE).take(CONFIRMATIONS).all(|&byte| byte == SYNC_BYTE)
}
