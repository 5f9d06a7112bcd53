//! Puts one PID's new PES packets into the places of its old transport packets.

use std::collections::VecDeque;

use super::packet::{HEADER, Packet, SIZE};

pub struct Packetizer {
    pid: u16,
    /// PES packets that are not yet sent, and how much of the first is.
    backlog: VecDeque<Vec<u8>>,
    sent: usize,
    /// Of the last packet in, and the last packet out.
    counters: Option<(u8, u8)>,
}

impl Packetizer {
    pub fn new(pid: u16) -> Self {
        Self { pid, backlog: VecDeque::new(), sent: 0, counters: None }
    }

    pub fn queue(&mut self, pes: Vec<u8>) {
        self.backlog.push_back(pes);
    }

    pub fn backlog_bytes(&self) -> usize {
        self.backlog.iter().map(Vec::len).sum::<usize>() - self.sent
    }

    /// A packet that stays as it is. If the input's counter skipped, so does ours.
    pub fn pass(&mut self, old: Packet) -> Packet {
        let (last_in, last_out) = self.counters.unwrap_or((old.counter(), old.counter()));
        let counter = last_out.wrapping_add(old.counter().wrapping_sub(last_in));
        self.counters = Some((old.counter(), counter));
        old.with_counter(counter)
    }

    /// What takes an old packet's place, with its clock reference. Nothing if the place is not needed.
    pub fn replace(&mut self, old: &Packet) -> Option<Packet> {
        let last_out =
            self.counters.map_or(old.counter().wrapping_sub(u8::from(old.has_payload())), |(_, last_out)| last_out);
        self.counters = Some((old.counter(), last_out));
        let room = (SIZE - HEADER).saturating_sub(old.adaptation().len() + usize::from(!old.adaptation().is_empty()));
        let filled = if room > 0 { self.next_packet(old.adaptation(), room) } else { None };
        filled.or_else(|| {
            old.has_timing().then(|| Packet::new(self.pid, false, old.adaptation(), &[]).with_counter(last_out))
        })
    }

    /// A packet for a place that was not this PID's, if there is anything to send.
    pub fn extra(&mut self) -> Option<Packet> {
        self.next_packet(&[], SIZE - HEADER)
    }

    fn next_packet(&mut self, adaptation: &[u8], room: usize) -> Option<Packet> {
        let (pes, (_, counter)) = (self.backlog.front()?, self.counters.as_mut()?);
        let end = pes.len().min(self.sent + room);
        *counter = counter.wrapping_add(1);
        let packet = Packet::new(self.pid, self.sent == 0, adaptation, &pes[self.sent..end]).with_counter(*counter);
        self.sent = end;
        if end == pes.len() {
            self.backlog.pop_front();
            self.sent = 0;
        }
        Some(packet)
    }
}
