//! Takes one programme out of a multiplex, since a segment of HLS may hold no more (RFC 8216, 3.2).

use super::packet::Timed;
use super::sections::SectionAssembler;
use super::tables::{Association, PAT_PID, TID_PAT, Tables};

/// This many packets, a second of a full multiplex, wait for the tables.
const MOST_EARLY: usize = 32_768;

pub struct OneProgram {
    /// Without one, the first in the table is taken.
    wanted: Option<u16>,
    tables: Tables,
    early: Option<Vec<Timed>>,
    assembler: SectionAssembler,
    counter: u8,
    /// Once a stream has had several, its association table is always ours.
    is_multiplex: bool,
}

impl OneProgram {
    /// Without a number, it takes the first programme.
    pub fn new(wanted: Option<u16>) -> Self {
        Self {
            wanted,
            tables: Tables::default(),
            early: Some(Vec::new()),
            assembler: SectionAssembler::default(),
            counter: 0,
            is_multiplex: false,
        }
    }

    fn chosen(&self) -> Option<Association> {
        let named = self
            .tables
            .associations()
            .find(|listed| Some(listed.number) == self.wanted);
        named.or_else(|| self.tables.associations().next())
    }

    /// The number of the programme that is kept, if others are left out.
    pub fn kept_of_several(&self) -> Option<u16> {
        self.chosen()
            .filter(|_| self.is_multiplex)
            .map(|chosen| chosen.number)
    }

    /// Leaves in `packets` those that go on.
    pub fn filter(&mut self, packets: &mut Vec<Timed>, is_break: bool) {
        for timed in std::mem::take(packets) {
            if self.tables.push(&timed.packet) {
                self.is_multiplex |= self.tables.associations().count() > 1;
            }
            let Some(early) = &mut self.early else {
                self.pass(timed, packets);
                continue;
            };
            early.push(timed);
            let is_full = early.len() >= MOST_EARLY;
            if is_full
                || self
                    .chosen()
                    .is_some_and(|chosen| self.tables.programs.contains_key(&chosen.number))
            {
                self.begin(packets);
            }
        }
        if is_break && self.early.as_ref().is_some_and(|early| !early.is_empty()) {
            self.begin(packets);
        }
    }

    fn begin(&mut self, packets: &mut Vec<Timed>) {
        for timed in self.early.take().unwrap_or_default() {
            self.pass(timed, packets);
        }
    }

    fn pass(&mut self, timed: Timed, packets: &mut Vec<Timed>) {
        let Some(chosen) = self.chosen().filter(|_| self.is_multiplex) else {
            return packets.push(timed);
        };
        let pid = timed.packet.pid();
        let is_used = self
            .tables
            .programs
            .get(&chosen.number)
            .is_some_and(|program| program.uses(pid));
        if pid == PAT_PID {
            for section in self.assembler.push(&timed.packet) {
                let is_first = section.table_id() == TID_PAT && section.number() == 0;
                let Some(own) = section.with_body(&chosen.to_bytes()).filter(|_| is_first) else {
                    continue;
                };
                let own_packets = own.packets(PAT_PID, &mut self.counter);
                packets.extend(
                    own_packets
                        .into_iter()
                        .map(|packet| Timed { packet, ..timed }),
                );
            }
        } else if pid == chosen.map_pid || is_used && !timed.packet.is_null() {
            packets.push(timed);
        }
    }
}
