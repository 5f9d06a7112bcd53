//! Puts the stream together again: old packets in their places, and the new audio among them.

use std::collections::BTreeMap;

use crate::statistics::Statistics;
use crate::track::{FinishedPes, Part};
use crate::ts::clock::{Moment, ProgramClocks};
use crate::ts::lane::Lane;
use crate::ts::packet::Packet;
use crate::ts::packetizer::Packetizer;

/// A stream that has had a null packet within this many is taken to have a constant rate.
const NULL_MEMORY: u64 = 20_000;
/// Packets that were put in between are paid for with later null packets. Past this many, they
/// cannot be.
const MOST_OWED: u32 = 64;

/// What a packet in the queue is.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Other,
    Audio(Part),
    /// One more than came, as when a table has grown.
    Added,
    /// Only its place is left.
    Removed,
}

struct AudioOutput {
    lane: Lane,
    clock_pid: u16,
    /// This many packets remain of the PES packet that is leaving.
    packets_left: usize,
    is_renewed: bool,
}

#[derive(Default)]
pub struct Multiplexer {
    /// The key is the old PID. One that has left the tables keeps its entry, which is small, for
    /// its counter.
    audio: BTreeMap<u16, AudioOutput>,
    clocks: ProgramClocks,
    place: u64,
    last_null: Option<u64>,
    owed: u32,
    /// This is true if any lane may have bytes that could leave.
    is_behind: bool,
}

impl Multiplexer {
    /// The filtered audio of `pid` goes to `new_pid`. If they differ, the old audio stays too.
    pub fn mapping(&mut self, pid: u16, new_pid: u16, clock_pid: u16) {
        let lane = || Lane::new(Packetizer::new(new_pid));
        let new = || AudioOutput {
            lane: lane(),
            clock_pid,
            packets_left: 0,
            is_renewed: false,
        };
        let output = self.audio.entry(pid).or_insert_with(new);
        output.clock_pid = clock_pid;
        if output.lane.packetizer.pid() != new_pid {
            output.lane = lane();
        }
    }

    /// Announces a null packet that is still on its way here.
    pub fn expect_nulls(&mut self) {
        self.last_null = Some(self.place);
    }

    /// Returns true if the next packet of this PID's needs [`Self::start_pes`] first.
    pub fn needs_pes(&self, pid: u16) -> bool {
        self.audio
            .get(&pid)
            .is_some_and(|output| output.packets_left == 0)
    }

    /// Queues a track's new PES packet, to go out in the places that follow.
    pub fn start_pes(&mut self, pid: u16, pes: FinishedPes) {
        let Some(output) = self.audio.get_mut(&pid) else {
            return;
        };
        let is_twin = output.lane.packetizer.pid() != pid;
        let new = pes.new.filter(|_| pes.is_changed || is_twin);
        output.packets_left = pes.packets;
        output.is_renewed = new.is_some();
        if let Some(new) = new {
            output.lane.queue(new);
        }
    }

    fn has_constant_rate(&self) -> bool {
        self.last_null
            .is_some_and(|last| self.place - last < NULL_MEMORY)
    }

    /// Takes the input's next packet, and sends what takes its place.
    pub fn send(
        &mut self,
        packet: Packet,
        role: Role,
        statistics: &mut Statistics,
        send: &mut impl FnMut(Packet),
    ) {
        self.place += 1;
        self.clocks.push(&packet, self.place);
        match role {
            Role::Other if packet.is_null() => {
                self.expect_nulls();
                self.fill_free_place(packet, send);
            }
            Role::Other => send(packet),
            Role::Audio(part) => self.send_audio(packet, part, send),
            Role::Added => {
                self.owed += u32::from(self.has_constant_rate());
                send(packet);
            }
            Role::Removed => self.free_place(send),
        }
        if self.is_behind {
            self.send_urgent(send);
        }
        if self.owed > MOST_OWED {
            self.owed = MOST_OWED;
            statistics.warn_once(
                "the stream has too few null packets for the new audio, so its rate grows",
            );
        }
    }

    fn send_audio(&mut self, packet: Packet, part: Part, send: &mut impl FnMut(Packet)) {
        let is_constant = self.has_constant_rate();
        let Some(output) = self.audio.get_mut(&packet.pid()) else {
            return send(packet);
        };
        let now = output.moment(&self.clocks, self.place, is_constant);
        let lane = &mut output.lane;
        output.packets_left -= usize::from(part == Part::OfPes);
        self.is_behind = true;

        if lane.packetizer.pid() != packet.pid() {
            if part == Part::OfPes && output.is_renewed {
                lane.follow(now);
            }
            return send(packet);
        }
        let replacement = match part {
            Part::OfPes if output.is_renewed => lane.replace(&packet, now),
            Part::Repeat if output.is_renewed => lane.packetizer.replace(&packet, false),
            _ => {
                while let Some(extra) = packet
                    .has_payload()
                    .then(|| lane.packetizer.extra())
                    .flatten()
                {
                    self.owed += u32::from(is_constant);
                    send(extra);
                }
                Some(lane.packetizer.pass(packet))
            }
        };
        match replacement {
            Some(packet) => send(packet),
            None => self.free_place(send),
        }
    }

    fn free_place(&mut self, send: &mut impl FnMut(Packet)) {
        if self.has_constant_rate() {
            self.fill_free_place(Packet::null(), send);
        }
    }

    fn fill_free_place(&mut self, null: Packet, send: &mut impl FnMut(Packet)) {
        let mut outputs = self
            .audio
            .values_mut()
            .filter(|output| output.lane.is_behind());
        let audio = outputs.find_map(|output| {
            output
                .lane
                .take_null(output.moment(&self.clocks, self.place, true))
        });
        match audio {
            Some(packet) => send(packet),
            None if self.owed > 0 => self.owed -= 1,
            None => send(null),
        }
    }

    fn send_urgent(&mut self, send: &mut impl FnMut(Packet)) {
        let is_constant = self.has_constant_rate();
        self.is_behind = false;
        for output in self
            .audio
            .values_mut()
            .filter(|output| output.lane.is_behind())
        {
            let now = output.moment(&self.clocks, self.place, is_constant);
            while let Some(packet) = output.lane.urgent(now) {
                self.owed += u32::from(is_constant);
                send(packet);
            }
            self.is_behind |= output.lane.is_behind();
        }
    }

    /// Sends all that waits, at the end of the input or a break in it.
    pub fn flush(&mut self, send: &mut impl FnMut(Packet)) {
        for output in self.audio.values_mut() {
            while let Some(packet) = output.lane.packetizer.extra() {
                send(packet);
            }
        }
    }
}

impl AudioOutput {
    fn moment(&self, clocks: &ProgramClocks, place: u64, has_constant_rate: bool) -> Moment {
        Moment {
            place,
            pace: clocks
                .pace_at(self.clock_pid, place)
                .filter(|_| has_constant_rate),
        }
    }
}
