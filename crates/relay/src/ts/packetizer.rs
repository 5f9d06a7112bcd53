//! Cuts one PID's new PES packets into transport packets, and keeps their counter.

use std::collections::VecDeque;

use super::packet::{PAYLOAD, Packet};

pub struct Packetizer {
    pid: u16,
    /// PES packets that are not yet sent, and how much of the first is.
    backlog: VecDeque<Vec<u8>>,
    offset: usize,
    queued_bytes: u64,
    sent_bytes: u64,
    last_counter_in: Option<u8>,
    last_counter_out: u8,
}

impl Packetizer {
    pub fn new(pid: u16) -> Self {
        Self {
            pid,
            backlog: VecDeque::new(),
            offset: 0,
            queued_bytes: 0,
            sent_bytes: 0,
            last_counter_in: None,
            last_counter_out: 0,
        }
    }

    /// The PID that it writes.
    pub fn pid(&self) -> u16 {
        self.pid
    }

    /// Takes a whole PES packet.
    pub fn queue(&mut self, pes: Vec<u8>) {
        self.queued_bytes += pes.len() as u64;
        self.backlog.push_back(pes);
    }

    /// This counts from the start of the stream.
    pub fn queued_bytes(&self) -> u64 {
        self.queued_bytes
    }

    /// This counts from the start of the stream.
    pub fn sent_bytes(&self) -> u64 {
        self.sent_bytes
    }

    /// A packet that stays as it is. If the input's counter skipped, so does ours.
    pub fn pass(&mut self, old: Packet) -> Packet {
        self.last_counter_out = match self.last_counter_in.replace(old.counter()) {
            Some(last_in) => self
                .last_counter_out
                .wrapping_add(old.counter().wrapping_sub(last_in)),
            None => old.counter(),
        };
        old.with_counter(self.last_counter_out)
    }

    /// What takes an old packet's place, with its clock reference. Nothing if the place is not
    /// needed.
    pub fn replace(&mut self, old: &Packet, wants_payload: bool) -> Option<Packet> {
        if self.last_counter_in.replace(old.counter()).is_none() {
            self.last_counter_out = old.counter().wrapping_sub(u8::from(old.has_payload()));
        }
        let adaptation = old.adaptation();
        let room = PAYLOAD.saturating_sub(adaptation.len() + usize::from(!adaptation.is_empty()));
        let filled = if wants_payload && room > 0 {
            self.next_packet(adaptation, room)
        } else {
            None
        };
        let empty =
            || Packet::new(self.pid, false, adaptation, &[]).with_counter(self.last_counter_out);
        filled.or_else(|| old.has_timing().then(empty))
    }

    /// A packet for a place that was not this PID's, if there is anything to send.
    pub fn extra(&mut self) -> Option<Packet> {
        self.next_packet(&[], PAYLOAD)
    }

    fn next_packet(&mut self, adaptation: &[u8], room: usize) -> Option<Packet> {
        let pes = self.backlog.front()?;
        let end = pes.len().min(self.offset + room);
        let packet = Packet::new(
            self.pid,
            self.offset == 0,
            adaptation,
            &pes[self.offset..end],
        );
        self.sent_bytes += (end - self.offset) as u64;
        self.offset = end;
        if end == pes.len() {
            self.backlog.pop_front();
            self.offset = 0;
        }
        self.last_counter_out = self.last_counter_out.wrapping_add(1);
        Some(packet.with_counter(self.last_counter_out))
    }
}
