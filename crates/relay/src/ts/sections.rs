//! Sections, which tables travel in: gathered from packets, and cut into packets again.

use crc::{CRC_32_MPEG_2, Crc};

use super::packet::{PAYLOAD, Packet};

const CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_MPEG_2);
const CRC_BYTES: usize = 4;
/// The length counts from here.
const LENGTH_END: usize = 3;
/// The header runs from the table's id to its last section number.
const HEADER_BYTES: usize = 8;
const MOST_BYTES: usize = 1_024;
const STUFFING: u8 = 0xff;

/// A whole one, whose checksum is right.
#[derive(Clone, Debug, PartialEq)]
pub struct Section(Vec<u8>);

impl Section {
    /// Which table it is part of.
    pub fn table_id(&self) -> u8 {
        self.0[0]
    }

    /// In a programme's map, this is the programme's number.
    pub fn extension(&self) -> u16 {
        u16::from_be_bytes([self.0[3], self.0[4]])
    }

    /// The `current_next_indicator`.
    pub fn is_current(&self) -> bool {
        self.0[5] & 1 == 1
    }

    /// The `section_number`.
    pub fn number(&self) -> u8 {
        self.0[6]
    }

    /// The `last_section_number`.
    pub fn last_number(&self) -> u8 {
        self.0[7]
    }

    /// Returns what lies between the header and the CRC.
    pub fn body(&self) -> &[u8] {
        &self.0[HEADER_BYTES..self.0.len() - CRC_BYTES]
    }

    /// Returns `None` if it would be too long.
    pub fn with_body(&self, body: &[u8]) -> Option<Self> {
        let mut bytes = [&self.0[..HEADER_BYTES], body].concat();
        let length = bytes.len() + CRC_BYTES - LENGTH_END;
        bytes[1] = bytes[1] & 0xf0 | (length >> 8) as u8;
        bytes[2] = length as u8;
        bytes.extend(CRC.checksum(&bytes).to_be_bytes());
        (bytes.len() <= MOST_BYTES).then_some(Self(bytes))
    }

    /// `counter` is that of the PID's last packet, and is moved on.
    pub fn packets(&self, pid: u16, counter: &mut u8) -> Vec<Packet> {
        const POINTER: u8 = 0;
        let mut bytes = [&[POINTER], &self.0[..]].concat();
        bytes.resize(bytes.len().next_multiple_of(PAYLOAD), STUFFING);
        let mut packets = Vec::new();
        for payload in bytes.chunks(PAYLOAD) {
            *counter = counter.wrapping_add(1);
            packets.push(Packet::new(pid, packets.is_empty(), &[], payload).with_counter(*counter));
        }
        packets
    }
}

/// Puts one PID's sections together.
#[derive(Default)]
pub struct SectionAssembler {
    bytes: Vec<u8>,
    packets: Vec<Packet>,
    /// The packets that the last whole section came in.
    pub last_whole: Vec<Packet>,
}

impl SectionAssembler {
    /// Returns the sections that the packet completes.
    pub fn push(&mut self, packet: &Packet) -> Vec<Section> {
        let mut whole = Vec::new();
        if packet.starts_unit() {
            let parts = packet.payload().split_first();
            let Some((end, start)) =
                parts.and_then(|(&pointer, rest)| rest.split_at_checked(pointer.into()))
            else {
                return whole;
            };
            self.extend(packet, end, &mut whole);
            self.bytes.clear();
            self.packets.clear();
            self.extend(packet, start, &mut whole);
        } else if !self.bytes.is_empty() {
            self.extend(packet, packet.payload(), &mut whole);
        }
        whole
    }

    fn extend(&mut self, packet: &Packet, bytes: &[u8], whole: &mut Vec<Section>) {
        // Sections that follow on without a new start must not pile their packets up.
        const MOST_PACKETS: usize = 64;
        self.bytes.extend_from_slice(bytes);
        if !bytes.is_empty() && self.packets.len() < MOST_PACKETS {
            self.packets.push(*packet);
        }
        while let [table, high, low, ..] = self.bytes[..] {
            let length = LENGTH_END + twelve_bits(high, low);
            if table == STUFFING {
                return self.bytes.clear();
            } else if self.bytes.len() < length {
                return;
            }
            let section: Vec<u8> = self.bytes.drain(..length).collect();
            if length >= HEADER_BYTES + CRC_BYTES && CRC.checksum(&section) == 0 {
                self.last_whole.clone_from(&self.packets);
                whole.push(Section(section));
            }
        }
    }
}

/// A PID.
pub fn thirteen_bits(high: u8, low: u8) -> u16 {
    u16::from_be_bytes([high, low]) & 0x1fff
}

/// A length.
pub fn twelve_bits(high: u8, low: u8) -> usize {
    usize::from(u16::from_be_bytes([high, low]) & 0xfff)
}
