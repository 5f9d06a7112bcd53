//! Follows the programme association and map tables, for what each PID carries.
//!
//! The crates for this demultiplex a whole stream, or assert on damaged sections. These two tables
//! are all we need.

use std::collections::BTreeMap;

use super::packet::Packet;
use super::sections::{Section, SectionAssembler, thirteen_bits, twelve_bits};
use super::stream_types::{self, Content};

pub const PAT_PID: u16 = 0;
pub const TID_PAT: u8 = 0;
pub const TID_PMT: u8 = 2;

/// An entry of a programme's map.
#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    pub pid: u16,
    pub stream_type: u8,
    pub content: Content,
    pub descriptors: Vec<u8>,
}

/// A programme's map.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub clock_pid: u16,
    pub streams: Vec<Stream>,
    /// The offset of the first stream's entry in the section's body.
    pub streams_start: usize,
}

/// An entry of the association table.
#[derive(Clone, Copy, PartialEq)]
pub struct Association {
    pub number: u16,
    pub map_pid: u16,
}

#[derive(Default)]
pub struct Tables {
    assemblers: BTreeMap<u16, SectionAssembler>,
    /// The key is the section's number.
    associations: BTreeMap<u8, Vec<Association>>,
    /// The key is the programme's number.
    pub programs: BTreeMap<u16, Program>,
}

impl Tables {
    /// Returns whether what is known has changed.
    pub fn push(&mut self, packet: &Packet) -> bool {
        let pid = packet.pid();
        if pid != PAT_PID && !self.is_map_pid(pid) {
            return false;
        }
        let mut has_changed = false;
        for section in self.assemblers.entry(pid).or_default().push(packet) {
            has_changed |= section.is_current() && self.read(pid, &section);
        }
        has_changed
    }

    /// Lists the programmes in the table's order.
    pub fn associations(&self) -> impl Iterator<Item = Association> {
        self.associations.values().flatten().copied()
    }

    /// Returns true if the PAT names this PID for a PMT.
    pub fn is_map_pid(&self, pid: u16) -> bool {
        self.associations()
            .any(|association| association.map_pid == pid)
    }

    /// Returns true if any table names it.
    pub fn lists(&self, pid: u16) -> bool {
        self.is_map_pid(pid) || self.programs.values().any(|program| program.uses(pid))
    }

    /// Returns true if a PAT has come.
    pub fn has_associations(&self) -> bool {
        !self.associations.is_empty()
    }

    /// Returns true if every programme's map has been seen.
    pub fn is_complete(&self) -> bool {
        self.has_associations()
            && self
                .associations()
                .all(|listed| self.programs.contains_key(&listed.number))
    }

    /// The tables as they were last sent, which a player needs before anything else.
    pub fn packets(&self) -> Vec<Packet> {
        self.assemblers
            .values()
            .flat_map(|assembler| &assembler.last_whole)
            .copied()
            .collect()
    }

    fn read(&mut self, pid: u16, section: &Section) -> bool {
        match section.table_id() {
            TID_PAT if pid == PAT_PID => self.read_associations(section),
            TID_PMT => {
                let number = section.extension();
                let is_listed = self.associations().any(|listed| {
                    listed
                        == Association {
                            number,
                            map_pid: pid,
                        }
                });
                let Some(program) = Program::parse(section.body()).filter(|_| is_listed) else {
                    return false;
                };
                self.programs.insert(number, program.clone()) != Some(program)
            }
            _ => false,
        }
    }

    fn read_associations(&mut self, section: &Section) -> bool {
        // Programme 0 points to the network's table.
        let entries: Vec<_> = Association::parse_all(section.body())
            .filter(|entry| entry.number != 0)
            .collect();
        if self.associations.insert(section.number(), entries.clone()) == Some(entries) {
            return false;
        }
        self.associations
            .retain(|&number, _| number <= section.last_number());
        let listed: Vec<_> = self.associations().collect();
        self.programs
            .retain(|&number, _| listed.iter().any(|entry| entry.number == number));
        self.assemblers
            .retain(|&pid, _| pid == PAT_PID || listed.iter().any(|entry| entry.map_pid == pid));
        true
    }
}

impl Association {
    /// Reads the body of a PAT section.
    pub fn parse_all(body: &[u8]) -> impl Iterator<Item = Self> {
        let entries = body.as_chunks().0.iter();
        entries.map(|&[a, b, c, d]| Self {
            number: u16::from_be_bytes([a, b]),
            map_pid: thirteen_bits(c, d),
        })
    }

    /// Writes an entry of the PAT.
    pub fn to_bytes(self) -> Vec<u8> {
        [self.number.to_be_bytes(), pid_bytes(self.map_pid)].concat()
    }
}

impl Program {
    /// Reads the body of a PMT section.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let (&[clock_high, clock_low, high, low], rest) = body.split_first_chunk()?;
        let (program_descriptors, mut rest) = rest.split_at_checked(twelve_bits(high, low))?;
        let streams_start = body.len() - rest.len();
        let mut streams = Vec::new();
        while let Some((&[stream_type, pid_high, pid_low, high, low], after)) =
            rest.split_first_chunk()
        {
            let (descriptors, after) = after.split_at_checked(twelve_bits(high, low))?;
            streams.push(Stream {
                pid: thirteen_bits(pid_high, pid_low),
                stream_type,
                content: stream_types::content_of(stream_type, descriptors, program_descriptors),
                descriptors: descriptors.into(),
            });
            rest = after;
        }
        Some(Self {
            clock_pid: thirteen_bits(clock_high, clock_low),
            streams,
            streams_start,
        })
    }

    /// Returns true if the programme has its clock or a stream on this PID.
    pub fn uses(&self, pid: u16) -> bool {
        self.clock_pid == pid || self.streams.iter().any(|stream| stream.pid == pid)
    }
}

impl Stream {
    /// The ISO 639 code, if a descriptor gives one.
    pub fn language(&self) -> Option<String> {
        stream_types::language(&self.descriptors)
    }

    /// Writes an entry of the PMT.
    pub fn to_bytes(&self) -> Vec<u8> {
        const RESERVED: u16 = 0xf000;
        let length = (RESERVED | self.descriptors.len() as u16).to_be_bytes();
        [
            &[self.stream_type][..],
            &pid_bytes(self.pid),
            &length,
            &self.descriptors,
        ]
        .concat()
    }
}

fn pid_bytes(pid: u16) -> [u8; 2] {
    const RESERVED: u16 = 0xe000;
    (RESERVED | pid).to_be_bytes()
}
