//! Follows the programme association and map tables, for what each PID carries.
//!
//! The crates for this demultiplex a whole stream, or assert on damaged sections. These two tables are all we need.

use std::collections::{BTreeMap, HashMap};

use crc::{CRC_32_MPEG_2, Crc};

use super::packet::Packet;

const CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_MPEG_2);
const PAT_PID: u16 = 0;
const PAT: u8 = 0;
const PMT: u8 = 2;
/// From the table's id to its last section number.
const SECTION_HEADER: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// Its frames tell which of the codecs that we know it is.
    Audio,
    OtherAudio(&'static str),
    Video(&'static str),
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    pub pid: u16,
    pub content: Content,
    pub language: Option<String>,
}

#[derive(Default)]
struct Sections {
    bytes: Vec<u8>,
    /// Those of the section that is being gathered, and of the last whole one.
    packets: Vec<Packet>,
    last_whole: Vec<Packet>,
}

#[derive(Default)]
pub struct Tables {
    sections: HashMap<u16, Sections>,
    /// By section of the PAT: each programme's number, and the PID of its map.
    associations: BTreeMap<u8, Vec<(u16, u16)>>,
    /// By number.
    pub programs: BTreeMap<u16, Vec<Stream>>,
}

impl Tables {
    /// Returns whether what is known has changed.
    pub fn push(&mut self, packet: &Packet) -> bool {
        let pid = packet.pid();
        if pid != PAT_PID && self.listed().all(|(_, map_pid)| map_pid != pid) {
            return false;
        }
        let whole = self.sections.entry(pid).or_default().push(packet);
        whole.iter().fold(false, |changed, section| self.read(pid, section).unwrap_or(false) | changed)
    }

    fn listed(&self) -> impl Iterator<Item = (u16, u16)> {
        self.associations.values().flatten().copied()
    }

    pub fn has_associations(&self) -> bool {
        !self.associations.is_empty()
    }

    /// Whether every programme's map has been seen.
    pub fn is_complete(&self) -> bool {
        self.has_associations() && self.listed().all(|(number, _)| self.programs.contains_key(&number))
    }

    /// The tables as they were last sent, which a player needs before anything else.
    pub fn packets(&self) -> Vec<Packet> {
        let mut pids: Vec<_> = self.sections.keys().collect();
        pids.sort_unstable();
        pids.into_iter().flat_map(|pid| &self.sections[pid].last_whole).copied().collect()
    }

    fn read(&mut self, pid: u16, section: &[u8]) -> Option<bool> {
        let (header, body) = section[..section.len().checked_sub(4)?].split_first_chunk::<SECTION_HEADER>()?;
        let is_current = header[5] & 1 == 1;
        match header[0] {
            PAT if is_current && pid == PAT_PID => Some(self.read_associations(header[6], header[7], body)),
            PMT if is_current => {
                let number = u16::from_be_bytes([header[3], header[4]]);
                self.listed().find(|&listed| listed == (number, pid))?;
                let streams = read_map(body)?;
                Some(self.programs.insert(number, streams.clone()) != Some(streams))
            }
            _ => None,
        }
    }

    fn read_associations(&mut self, section: u8, last_section: u8, body: &[u8]) -> bool {
        let entries = body.as_chunks().0.iter().map(|&[a, b, c, d]| (u16::from_be_bytes([a, b]), thirteen_bits(c, d)));
        // Programme 0 points to the network's table.
        let entries: Vec<_> = entries.filter(|&(number, _)| number != 0).collect();
        if self.associations.insert(section, entries.clone()) == Some(entries) {
            return false;
        }
        self.associations.retain(|&number, _| number <= last_section);
        let listed: Vec<_> = self.listed().collect();
        self.programs.retain(|number, _| listed.iter().any(|(listed, _)| listed == number));
        self.sections.retain(|pid, _| *pid == PAT_PID || listed.iter().any(|(_, listed)| listed == pid));
        true
    }
}

impl Sections {
    /// Returns the sections that the packet completes, and whose checksums are right.
    fn push(&mut self, packet: &Packet) -> Vec<Vec<u8>> {
        let (mut whole, mut payload) = (Vec::new(), packet.payload());
        if packet.starts_unit() {
            let Some((end, start)) =
                payload.split_first().and_then(|(&pointer, rest)| rest.split_at_checked(pointer.into()))
            else {
                return whole;
            };
            self.extend(packet, end, &mut whole);
            (self.bytes, self.packets, payload) = (Vec::new(), Vec::new(), start);
        } else if self.bytes.is_empty() {
            return whole;
        }
        self.extend(packet, payload, &mut whole);
        whole
    }

    fn extend(&mut self, packet: &Packet, bytes: &[u8], whole: &mut Vec<Vec<u8>>) {
        const STUFFING: u8 = 0xff;
        self.bytes.extend_from_slice(bytes);
        self.packets.extend((!bytes.is_empty()).then_some(*packet));
        while let [table, high, low, ..] = self.bytes[..] {
            let length = 3 + twelve_bits(high, low);
            if table == STUFFING {
                return self.bytes.clear();
            } else if self.bytes.len() < length {
                return;
            }
            let section: Vec<u8> = self.bytes.drain(..length).collect();
            if CRC.checksum(&section) == 0 {
                self.last_whole.clone_from(&self.packets);
                whole.push(section);
            }
        }
    }
}

fn thirteen_bits(high: u8, low: u8) -> u16 {
    u16::from_be_bytes([high, low]) & 0x1fff
}

fn twelve_bits(high: u8, low: u8) -> usize {
    usize::from(u16::from_be_bytes([high, low]) & 0xfff)
}

fn read_map(body: &[u8]) -> Option<Vec<Stream>> {
    let (&[_, _, high, low], rest) = body.split_first_chunk()?;
    let (mut rest, mut streams) = (rest.get(twelve_bits(high, low)..)?, Vec::new());
    while let Some((&[stream_type, pid_high, pid_low, high, low], after)) = rest.split_first_chunk() {
        let (descriptors, after) = after.split_at_checked(twelve_bits(high, low))?;
        let language =
            descriptor(descriptors, 0x0a).and_then(|bytes| Some(String::from_utf8_lossy(bytes.get(..3)?).into_owned()));
        streams.push(Stream {
            pid: thirteen_bits(pid_high, pid_low),
            content: content_of(stream_type, descriptors),
            language,
        });
        rest = after;
    }
    Some(streams)
}

fn descriptor(mut descriptors: &[u8], wanted: u8) -> Option<&[u8]> {
    loop {
        let (&[tag, length], rest) = descriptors.split_first_chunk()?;
        let (content, rest) = rest.split_at_checked(length.into())?;
        if tag == wanted {
            return Some(content);
        }
        descriptors = rest;
    }
}

/// By the stream types of MPEG and ATSC, and the descriptors of DVB.
fn content_of(stream_type: u8, descriptors: &[u8]) -> Content {
    const PRIVATE: u8 = 0x06;
    let has = |tag| descriptor(descriptors, tag).is_some();
    let registration = descriptor(descriptors, 0x05).and_then(|bytes| bytes.get(..4)).unwrap_or_default();
    let is_ac4 = descriptor(descriptors, 0x7f).is_some_and(|bytes| bytes.starts_with(&[0x15]));
    match (stream_type, registration) {
        (0x01 | 0x02, _) | (0x10, _) => Content::Video("video/mpeg"),
        (0x1b, _) => Content::Video("video/x-h264"),
        (0x24, _) => Content::Video("video/x-h265"),
        (0x03 | 0x04 | 0x0f | 0x11 | 0x81 | 0x87, _) | (_, b"AC-3" | b"EAC3") => Content::Audio,
        (PRIVATE, _) if has(0x6a) || has(0x7a) || has(0x7c) => Content::Audio,
        (0x82 | 0x85 | 0x8a, _) | (_, b"DTS1" | b"DTS2" | b"DTS3") => Content::OtherAudio("DTS"),
        (PRIVATE, _) if has(0x7b) => Content::OtherAudio("DTS"),
        (PRIVATE, _) if is_ac4 => Content::OtherAudio("AC-4"),
        (0x83, _) => Content::OtherAudio("TrueHD"),
        (0x1c, _) => Content::OtherAudio("raw MPEG-4 audio"),
        (0x2d, _) => Content::OtherAudio("MPEG-H"),
        (_, b"Opus") => Content::OtherAudio("Opus"),
        (_, b"BSSD") => Content::OtherAudio("SMPTE 302M"),
        _ => Content::Other,
    }
}
