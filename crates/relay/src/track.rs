//! One audio PID: gathers its PES packets, and rebuilds each from the new frames.
//!
//! Positions count the bytes of the elementary stream. A frame that straddled two PES packets
//! straddles them still.

use std::collections::VecDeque;
use std::ops::Range;

use recode::chain::Chain;

use crate::recoder::Recoder;
use crate::statistics::Statistics;
use crate::ts::frames::{Framer, Piece};
use crate::ts::lane::{Mark, NewPes};
use crate::ts::packet::Packet;
use crate::ts::pes;

/// This much without one frame is worth a warning.
const MOST_JUNK: usize = 1 << 14;
/// No frame lasts longer, in ticks of 90 kHz.
const LONGEST_FRAME: u64 = 6_000;

/// What a packet is to its track.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    /// It belongs to a PES packet, which [`PesTrack::pop`] will give.
    OfPes,
    /// The last packet once more, which the standard allows.
    Repeat,
    /// It belongs to no PES packet that we know.
    Stray,
}

struct OldPes {
    header: pes::Header,
    content: Range<u64>,
    /// How far the content had come with each transport packet.
    arrivals: Vec<u64>,
    is_closed: bool,
}

/// A frame, or what lies between two.
struct Unit {
    position: u64,
    original: Vec<u8>,
    outcome: Outcome,
}

enum Outcome {
    Pending,
    Kept,
    Replaced(Vec<u8>),
}

pub struct FinishedPes {
    /// This is `None` if not even its header has come.
    pub new: Option<NewPes>,
    pub is_changed: bool,
    /// The transport packets that it came in.
    pub packets: usize,
}

pub struct PesTrack {
    pid: u16,
    pes_packets: VecDeque<OldPes>,
    framer: Framer,
    units: VecDeque<Unit>,
    /// How far the framer has been fed, and how far it has cut.
    fed: u64,
    framed: u64,
    junk_in_a_row: usize,
    recoder: Recoder,
    /// This is the last packet that had a payload.
    last_packet: Option<Packet>,
}

impl PesTrack {
    /// Waits for the start of a PES packet.
    pub fn new(pid: u16) -> Self {
        Self {
            pid,
            pes_packets: VecDeque::new(),
            framer: Framer::default(),
            units: VecDeque::new(),
            fed: 0,
            framed: 0,
            junk_in_a_row: 0,
            recoder: Recoder::new(pid),
            last_packet: None,
        }
    }

    /// Returns the latency in seconds.
    pub fn latency(&self) -> f64 {
        self.recoder.latency()
    }

    /// Takes the PID's next packet, and tells what part it plays.
    pub fn push(&mut self, packet: &Packet, chain: &Chain, statistics: &mut Statistics) -> Part {
        let last = if packet.has_payload() {
            self.last_packet.replace(*packet)
        } else {
            None
        };
        let step = last.map_or(1, |last| {
            packet.counter().wrapping_sub(last.counter()) & 0xf
        });
        let payload = packet.payload();
        // With other bytes, the same counter means a new sender.
        if step == 0 && last.is_some_and(|last| last.payload() == payload) {
            return Part::Repeat;
        }

        let starts_pes = packet.starts_unit() && !payload.is_empty();
        if packet.is_scrambled() || starts_pes && pes::is_scrambled(payload) {
            statistics.warn_untouched(self.pid, "it is scrambled");
            self.flush(statistics);
            return Part::Stray;
        }
        if starts_pes && !pes::starts_here(payload) {
            self.close_pes();
            return Part::Stray;
        }
        if step != 1 && !packet.is_discontinuity() {
            self.bridge_loss(statistics);
        }
        if starts_pes {
            self.close_pes();
            self.pes_packets.push_back(OldPes {
                header: pes::Header::default(),
                content: self.fed..self.fed,
                arrivals: Vec::new(),
                is_closed: false,
            });
        }

        let Some(pes) = self.pes_packets.back_mut().filter(|pes| !pes.is_closed) else {
            return Part::Stray;
        };
        let content = pes.take(payload);
        self.fed = pes.content.end;
        let mut pieces = Vec::new();
        self.framer.push(content, &mut pieces);
        for piece in pieces {
            self.push_piece(piece, Some(chain), statistics);
        }
        Part::OfPes
    }

    /// The start of a frame that has lost its end would play unfiltered. It is replaced, and stays
    /// as short as it came.
    fn bridge_loss(&mut self, statistics: &mut Statistics) {
        match self.framer.interrupt() {
            Some((start, Some(length))) => {
                self.recoder.push_lost(&start, length, statistics);
                self.add_unit(start, Outcome::Pending);
            }
            Some((bytes, _)) => self.push_piece(
                Piece {
                    framing: None,
                    bytes,
                },
                None,
                statistics,
            ),
            None => {}
        }
    }

    fn close_pes(&mut self) {
        if let Some(pes) = self.pes_packets.back_mut() {
            pes.is_closed = true;
        }
    }

    fn push_piece(
        &mut self,
        Piece { framing, bytes }: Piece,
        chain: Option<&Chain>,
        statistics: &mut Statistics,
    ) {
        self.junk_in_a_row = if framing.is_some() {
            0
        } else {
            self.junk_in_a_row.saturating_add(bytes.len())
        };
        if self.junk_in_a_row > MOST_JUNK {
            statistics.warn_untouched(self.pid, "it cannot be decoded");
        }
        let outcome = match framing.zip(chain) {
            Some((framing, chain)) => {
                self.recoder.push(framing, &bytes, chain, statistics);
                Outcome::Pending
            }
            // More than the remains of a frame or two is audio that we do not know.
            None if self.junk_in_a_row > MOST_JUNK / 4 => {
                self.recoder.flush(statistics);
                Outcome::Kept
            }
            None => Outcome::Kept,
        };
        self.add_unit(bytes, outcome);
    }

    fn add_unit(&mut self, bytes: Vec<u8>, outcome: Outcome) {
        let position = self.framed;
        self.framed += bytes.len() as u64;
        self.units.push_back(Unit {
            position,
            original: bytes,
            outcome,
        });
        self.collect_outcomes();
    }

    fn collect_outcomes(&mut self) {
        let pending = self
            .units
            .iter_mut()
            .filter(|unit| matches!(unit.outcome, Outcome::Pending));
        for (outcome, unit) in self.recoder.outcomes.drain(..).zip(pending) {
            unit.outcome = outcome.map_or(Outcome::Kept, Outcome::Replaced);
        }
    }

    /// Finishes every PES packet with what there is.
    pub fn flush(&mut self, statistics: &mut Statistics) {
        if let Some((bytes, _)) = self.framer.interrupt() {
            self.push_piece(
                Piece {
                    framing: None,
                    bytes,
                },
                None,
                statistics,
            );
        }
        self.recoder.flush(statistics);
        self.collect_outcomes();
        self.close_pes();
    }

    /// Ends a PID that has left the tables.
    pub fn retire(&mut self, statistics: &mut Statistics) {
        self.flush(statistics);
        self.recoder.retire();
    }

    /// The oldest PES packet, once all of it has come and all of its frames are ready.
    pub fn pop(&mut self) -> Option<FinishedPes> {
        let oldest = self
            .pes_packets
            .front()
            .filter(|pes| pes.is_closed && pes.content.end <= self.framed)?;
        let end = oldest.content.end;
        let own_units = || self.units.iter().take_while(|unit| unit.position < end);
        if own_units().any(|unit| matches!(unit.outcome, Outcome::Pending)) {
            return None;
        }

        let units: Vec<_> = own_units().collect();
        let pes = self.pes_packets.pop_front()?;
        let packets = pes.arrivals.len();
        let new = pes.header.is_whole().then(|| pes.rebuilt(&units));
        let is_changed = new.is_some()
            && units
                .iter()
                .any(|unit| matches!(unit.outcome, Outcome::Replaced(_)));
        while self.units.pop_front_if(|unit| unit.end() <= end).is_some() {}
        Some(FinishedPes {
            new,
            is_changed,
            packets,
        })
    }
}

impl OldPes {
    /// Returns the content in this payload. Receivers ignore what follows the stated end.
    fn take<'a>(&mut self, payload: &'a [u8]) -> &'a [u8] {
        let mut content = self.header.take_from(payload);
        if let Some(stated) = self.header.content_bytes() {
            let missing = stated - (self.content.end - self.content.start) as usize;
            self.is_closed = content.len() >= missing;
            content = &content[..missing.min(content.len())];
        }
        self.content.end += content.len() as u64;
        self.arrivals.push(self.content.end);
        content
    }

    fn rebuilt(self, units: &[&Unit]) -> NewPes {
        let mut content = Vec::new();
        let mut marks = Vec::new();
        let mut arrivals = self.arrivals.iter().copied().peekable();
        let mut whole_bytes = 0;
        for unit in units {
            let start = unit.position.max(self.content.start);
            let end = unit.end().min(self.content.end);
            let part = unit.part_in(&self.content);
            let before = (self.header.bytes() + content.len()) as u64;
            while let Some(arrival) = arrivals.next_if(|&arrival| arrival < end) {
                let bytes = before + part.len() as u64 * (arrival - start) / (end - start).max(1);
                marks.push(Mark { bytes, whole_bytes });
            }
            content.extend_from_slice(part);
            whole_bytes = before + part.len() as u64;
        }
        let bytes = (self.header.bytes() + content.len()) as u64;
        marks.extend(arrivals.map(|_| Mark {
            bytes,
            whole_bytes: bytes,
        }));

        // The time is that of the first frame to start in here.
        let starts_within_frame = units
            .first()
            .is_some_and(|unit| unit.position < self.content.start);
        let earlier = if starts_within_frame {
            LONGEST_FRAME
        } else {
            0
        };
        let due = self
            .header
            .presentation_time()
            .map(|ticks| ticks.wrapping_sub(earlier));
        NewPes {
            bytes: self.header.with_content(&content),
            marks,
            due,
        }
    }
}

impl Unit {
    fn end(&self) -> u64 {
        self.position + self.original.len() as u64
    }

    /// If the new frame's length differs, its last part makes up the difference.
    fn part_in(&self, content: &Range<u64>) -> &[u8] {
        let bytes = if let Outcome::Replaced(bytes) = &self.outcome {
            bytes
        } else {
            &self.original
        };
        let offset = |position: u64| {
            if position >= self.end() {
                bytes.len()
            } else {
                (position.saturating_sub(self.position) as usize).min(bytes.len())
            }
        };
        &bytes[offset(content.start)..offset(content.end)]
    }
}
