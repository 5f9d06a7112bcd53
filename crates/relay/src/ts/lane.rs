//! When the new packets of one audio PID leave.
//!
//! A receiver has small buffers (the T-STD of ISO/IEC 13818-1, 2.4.2), which the source was made to
//! fit. So each new byte leaves about when the old one came: never much earlier, which would
//! overflow them, and never after its frame is due. Bytes that the old places cannot hold take null
//! packets, or are put in between if none comes in time.

use std::collections::VecDeque;

use super::clock::{Moment, TICKS_PER_SECOND, ticks_between};
use super::packet::{PAYLOAD, Packet, SIZE};
use super::packetizer::Packetizer;

/// The receiver's first buffer, and how many bytes a second it passes on.
const TRANSPORT_BUFFER: f64 = 512.0;
const LEAK_RATE: f64 = 250_000.0;
/// A frame has to be whole this many seconds before its time, and may wait that many for null
/// packets.
const MARGIN: f64 = 0.008;
const LONGEST_WAIT: f64 = 0.1;

/// How much of a new PES packet matches the old one, as far as one of its transport packets.
#[derive(Clone, Copy)]
pub struct Mark {
    pub bytes: u64,
    /// This counts only the frames that are whole by then.
    pub whole_bytes: u64,
}

/// One PES packet, as it should leave.
pub struct NewPes {
    pub bytes: Vec<u8>,
    /// One for each transport packet that the old one came in.
    pub marks: Vec<Mark>,
    /// When its first bytes are due, in ticks.
    pub due: Option<u64>,
}

struct Deadline {
    bytes: u64,
    place: u64,
}

pub struct Lane {
    pub packetizer: Packetizer,
    /// These mark the rest of the PES packet that is leaving. All bytes here count from the PID's
    /// first.
    marks: VecDeque<Mark>,
    due: Option<u64>,
    /// Each of its frames may wait for this many places.
    wait: u64,
    /// What matches the input so far, and what may have left before the next old packet.
    matched_bytes: u64,
    allowed_bytes: u64,
    deadlines: VecDeque<Deadline>,
    buffer_level: f64,
    buffer_place: u64,
}

impl Lane {
    /// Starts with the receiver's buffers empty.
    pub fn new(packetizer: Packetizer) -> Self {
        Self {
            packetizer,
            marks: VecDeque::new(),
            due: None,
            wait: 0,
            matched_bytes: 0,
            allowed_bytes: 0,
            deadlines: VecDeque::new(),
            buffer_level: 0.0,
            buffer_place: 0,
        }
    }

    /// It goes out as the receiver's buffers allow.
    pub fn queue(&mut self, pes: NewPes) {
        let start = self.packetizer.queued_bytes();
        let from_start = |mark: Mark| Mark {
            bytes: start + mark.bytes,
            whole_bytes: start + mark.whole_bytes,
        };
        self.marks = pes.marks.into_iter().map(from_start).collect();
        self.due = pes.due;
        self.wait = 0;
        self.packetizer.queue(pes.bytes);
    }

    /// Returns true if any bytes could leave now.
    pub fn is_behind(&self) -> bool {
        self.packetizer.sent_bytes() < self.allowed_bytes
    }

    /// Takes the place of an old packet. Returns `None` if the place is not needed.
    pub fn replace(&mut self, old: &Packet, now: Moment) -> Option<Packet> {
        self.advance(now, PAYLOAD as u64);
        let is_needed = self.packetizer.sent_bytes() < self.matched_bytes;
        self.packetizer
            .replace(old, is_needed)
            .inspect(|_| self.fill_buffer(now))
    }

    /// Takes note of an old packet that stays, beside ours.
    pub fn follow(&mut self, now: Moment) {
        self.advance(now, 0);
    }

    /// The next old packet's place will carry `own_room` bytes.
    fn advance(&mut self, now: Moment, own_room: u64) {
        let Some(mark) = self.marks.pop_front() else {
            return;
        };
        let next_bytes = self.marks.front().map_or(0, |next| next.bytes);
        self.matched_bytes = mark.bytes;
        self.allowed_bytes = mark.bytes.max(next_bytes.saturating_sub(own_room));

        self.forget_met_deadlines();
        let last_whole = self
            .deadlines
            .back()
            .map_or(self.packetizer.sent_bytes(), |last| last.bytes);
        if mark.whole_bytes > last_whole {
            // Later frames of a PES packet have as much time as its first, or more.
            if let Some((due, pace)) = self.due.take().zip(now.pace) {
                let spare = ticks_between(pace.ticks, due) as f64 / TICKS_PER_SECOND - MARGIN;
                self.wait = (spare.clamp(0.0, LONGEST_WAIT) / pace.seconds_per_place) as u64;
            }
            self.deadlines.push_back(Deadline {
                bytes: mark.whole_bytes,
                place: now.place + self.wait,
            });
        }
    }

    /// What takes a null packet's place, if anything should.
    pub fn take_null(&mut self, now: Moment) -> Option<Packet> {
        if self.is_behind() && self.has_room(now) {
            self.extra(now)
        } else {
            None
        }
    }

    /// A packet that cannot wait for a place.
    pub fn urgent(&mut self, now: Moment) -> Option<Packet> {
        self.forget_met_deadlines();
        let sent = self.packetizer.sent_bytes();
        let is_urgent = match now.pace {
            None => sent + PAYLOAD as u64 <= self.matched_bytes || !self.deadlines.is_empty(),
            Some(pace) => {
                let spacing = (SIZE as f64 / LEAK_RATE / pace.seconds_per_place).ceil() as u64;
                let has_room = self.has_room(now);
                self.deadlines.iter().any(|deadline| {
                    let packets = (deadline.bytes - sent).div_ceil(PAYLOAD as u64);
                    now.place >= deadline.place
                        || has_room && now.place + packets * spacing >= deadline.place
                })
            }
        };
        if is_urgent { self.extra(now) } else { None }
    }

    fn forget_met_deadlines(&mut self) {
        let sent = self.packetizer.sent_bytes();
        self.deadlines.retain(|deadline| deadline.bytes > sent);
    }

    fn extra(&mut self, now: Moment) -> Option<Packet> {
        self.packetizer.extra().inspect(|_| self.fill_buffer(now))
    }

    fn level_at(&self, now: Moment) -> f64 {
        let Some(pace) = now.pace else { return 0.0 };
        let seconds = (now.place - self.buffer_place) as f64 * pace.seconds_per_place;
        (self.buffer_level - seconds * LEAK_RATE).max(0.0)
    }

    /// Returns true if there is room for this packet, and for one in an old place that may follow
    /// at once.
    fn has_room(&self, now: Moment) -> bool {
        self.level_at(now) + 2.0 * SIZE as f64 <= TRANSPORT_BUFFER
    }

    fn fill_buffer(&mut self, now: Moment) {
        self.buffer_level = (self.level_at(now) + SIZE as f64).min(TRANSPORT_BUFFER);
        self.buffer_place = now.place;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn audio_that_always_fits_its_old_places_leaves_no_deadlines_behind() {
        const PID: u16 = 0x101;
        let mut lane = Lane::new(Packetizer::new(PID));
        let old = Packet::new(PID, true, &[], &[0; PAYLOAD]);
        let whole = Mark {
            bytes: PAYLOAD as u64,
            whole_bytes: PAYLOAD as u64,
        };
        for place in 0..100 {
            lane.queue(NewPes {
                bytes: vec![1; PAYLOAD],
                marks: vec![whole],
                due: None,
            });
            assert!(lane.replace(&old, Moment { place, pace: None }).is_some());
            assert!(!lane.is_behind());
            assert!(lane.deadlines.len() <= 1, "after {place} packets");
        }
    }
}
