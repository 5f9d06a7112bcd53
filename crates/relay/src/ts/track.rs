//! One audio PID: gathers its PES packets, and rebuilds each from the new frames.
//!
//! Positions count the bytes of the elementary stream. A frame that straddled two PES packets straddles them still.

use std::collections::VecDeque;
use std::ops::Range;

use super::frames::{Framer, Piece};
use super::packet::Packet;
use super::recoder::Recoder;
use super::statistics::Statistics;
use recode::chain::Chain;

/// Up to and with the length of the rest of the header.
const FIXED_HEADER: usize = 9;
/// The length field counts from here.
const LENGTH_END: usize = 6;
/// This much without one frame is worth a warning.
const MOST_JUNK: usize = 1 << 14;

struct Pes {
    header: Vec<u8>,
    content: Range<u64>,
    /// The transport packets that it came in.
    packets: usize,
    is_closed: bool,
}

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
    /// Nothing if it is as it came.
    pub bytes: Option<Vec<u8>>,
    pub packets: usize,
}

pub struct Track {
    pid: u16,
    pes_packets: VecDeque<Pes>,
    framer: Framer,
    units: VecDeque<Unit>,
    /// How far the framer has been fed, and how far it has cut.
    fed: u64,
    framed: u64,
    junk_in_a_row: usize,
    recoder: Recoder,
    last_counter: Option<u8>,
}

impl Pes {
    /// As far as it is known.
    fn header_bytes(&self) -> usize {
        FIXED_HEADER + self.header.get(FIXED_HEADER - 1).map_or(0, |&rest| rest.into())
    }

    /// An audio PES packet says how long it is, though it need not.
    fn is_whole(&self) -> bool {
        let stated =
            self.header.get(4..LENGTH_END).map_or(0, |bytes| u64::from(u16::from_be_bytes([bytes[0], bytes[1]])));
        stated > 0 && self.header.len() as u64 + (self.content.end - self.content.start) == stated + LENGTH_END as u64
    }
}

impl Track {
    pub fn new(pid: u16) -> Self {
        let (pes_packets, framer, units) = Default::default();
        Self {
            pid,
            pes_packets,
            framer,
            units,
            fed: 0,
            framed: 0,
            junk_in_a_row: 0,
            recoder: Recoder::new(pid),
            last_counter: None,
        }
    }

    pub fn latency(&self) -> f64 {
        self.recoder.latency()
    }

    /// Returns whether the packet is part of a PES packet, which [`Self::pop`] will give. Otherwise it stays as it is.
    pub fn push(&mut self, packet: &Packet, chain: &Chain, statistics: &mut Statistics) -> bool {
        let last_counter = if packet.has_payload() { self.last_counter.replace(packet.counter()) } else { None };
        let step = last_counter
            .filter(|_| !packet.is_discontinuity())
            .map_or(1, |last| packet.counter().wrapping_sub(last) & 0xf);
        let payload = packet.payload();
        // A packet may be sent twice. The same counter on a packet that starts a PES packet is more likely a new sender.
        let is_repeat = step == 0 && !packet.starts_unit();

        let starts_pes = packet.starts_unit() && !payload.is_empty();
        let is_scrambled = packet.is_scrambled() || starts_pes && payload.get(6).is_some_and(|flags| flags & 0x30 != 0);
        if is_scrambled || starts_pes && !payload.starts_with(&[0, 0, 1][..payload.len().min(3)]) {
            if is_scrambled {
                statistics.warn_untouched(self.pid, "it is scrambled");
                self.flush(statistics);
            }
            self.close_pes();
            return false;
        }

        if step != 1 && !is_repeat {
            self.bridge_loss(statistics);
        }
        let mut pieces = Vec::new();
        if starts_pes {
            self.close_pes();
            self.pes_packets.push_back(Pes {
                header: Vec::new(),
                content: self.fed..self.fed,
                packets: 0,
                is_closed: false,
            });
        }
        let open_pes = self.pes_packets.back_mut().filter(|pes| !pes.is_closed);
        let is_in_pes = open_pes.is_some();
        if let Some(pes) = open_pes {
            pes.packets += 1;
            let mut content = if is_repeat { &[] } else { payload };
            while pes.header.len() < pes.header_bytes() && !content.is_empty() {
                let (header, rest) = content.split_at(content.len().min(pes.header_bytes() - pes.header.len()));
                pes.header.extend_from_slice(header);
                content = rest;
            }
            self.fed += content.len() as u64;
            pes.content.end = self.fed;
            self.framer.push(content, &mut pieces);
        }
        pieces.into_iter().for_each(|piece| self.push_piece(piece, Some(chain), statistics));
        is_in_pes
    }

    /// The start of a frame that has lost its end would play unfiltered. It is replaced, and stays as short as it came.
    fn bridge_loss(&mut self, statistics: &mut Statistics) {
        match self.framer.interrupt() {
            Some((start, Some(length))) => {
                self.recoder.push_lost(&start, length, statistics);
                self.add_unit(start, Outcome::Pending);
            }
            Some((bytes, _)) => self.push_piece(Piece { framing: None, bytes }, None, statistics),
            None => {}
        }
    }

    fn close_pes(&mut self) {
        self.pes_packets.back_mut().into_iter().for_each(|pes| pes.is_closed = true);
    }

    fn push_piece(&mut self, Piece { framing, bytes }: Piece, chain: Option<&Chain>, statistics: &mut Statistics) {
        self.junk_in_a_row = if framing.is_some() { 0 } else { self.junk_in_a_row.saturating_add(bytes.len()) };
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
        self.units.push_back(Unit { position, original: bytes, outcome });
        self.collect_outcomes();
    }

    fn collect_outcomes(&mut self) {
        let pending = self.units.iter_mut().filter(|unit| matches!(unit.outcome, Outcome::Pending));
        for (outcome, unit) in self.recoder.outcomes.drain(..).zip(pending) {
            unit.outcome = outcome.map_or(Outcome::Kept, Outcome::Replaced);
        }
    }

    /// Finishes every PES packet with what there is.
    pub fn flush(&mut self, statistics: &mut Statistics) {
        if let Some((bytes, _)) = self.framer.interrupt() {
            self.push_piece(Piece { framing: None, bytes }, None, statistics);
        }
        self.recoder.flush(statistics);
        self.collect_outcomes();
        self.close_pes();
    }

    /// For a PID that has left the tables.
    pub fn retire(&mut self, statistics: &mut Statistics) {
        self.flush(statistics);
        self.recoder.retire();
    }

    /// The oldest PES packet, once all of it has come and all of its frames are ready.
    pub fn pop(&mut self) -> Option<FinishedPes> {
        let pes = self
            .pes_packets
            .front()
            .filter(|pes| (pes.is_closed || pes.is_whole()) && pes.content.end <= self.framed)?;
        let content = pes.content.clone();
        let units = || self.units.iter().take_while(|unit| unit.position < content.end);
        if units().any(|unit| matches!(unit.outcome, Outcome::Pending)) {
            return None;
        }

        let Pes { header, packets, .. } = self.pes_packets.pop_front()?;
        let is_changed =
            units().any(|unit| matches!(unit.outcome, Outcome::Replaced(_))) && header.len() >= FIXED_HEADER;
        let bytes = is_changed.then(|| {
            let mut bytes = header;
            units().for_each(|unit| bytes.extend_from_slice(unit.part_in(&content)));
            // 0 means that the next packet's start ends it.
            let length = u16::try_from(bytes.len() - LENGTH_END).unwrap_or(0);
            bytes[4..LENGTH_END].copy_from_slice(&length.to_be_bytes());
            bytes
        });
        while self.units.pop_front_if(|unit| unit.end() <= content.end).is_some() {}
        Some(FinishedPes { bytes, packets })
    }
}

impl Unit {
    fn end(&self) -> u64 {
        self.position + self.original.len() as u64
    }

    /// If the new frame's length differs, its last part makes up the difference.
    fn part_in(&self, content: &Range<u64>) -> &[u8] {
        let bytes = if let Outcome::Replaced(bytes) = &self.outcome { bytes } else { &self.original };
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
