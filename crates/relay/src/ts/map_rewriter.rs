//! Keeps each programme's map true: it lists added tracks, and the channels of filtered ones.

use std::collections::BTreeMap;

use recode::chain::Chain;

use super::audio_descriptors::update_channels;
use super::packet::Packet;
use super::sections::{Section, SectionAssembler};
use super::stream_types::{DID_STREAM_IDENTIFIER, descriptors};
use super::tables::{Program, Stream, TID_PMT};

/// Rebuilds the packets of the PIDs that carry maps.
#[derive(Default)]
pub struct MapRewriter {
    /// Maps the PID of each filtered track to the PID on which the new audio leaves.
    pub new_pids: BTreeMap<u16, u16>,
    /// This is true if a map had no room for the added tracks.
    pub has_overflowed: bool,
    pids: BTreeMap<u16, MapPid>,
}

struct MapPid {
    assembler: SectionAssembler,
    counter: u8,
}

impl MapRewriter {
    /// Returns true if a filter makes any descriptor of this programme untrue.
    pub fn outdates(&self, program: &Program, chain: &Chain) -> bool {
        let mut filtered = program
            .streams
            .iter()
            .filter(|stream| self.new_pids.contains_key(&stream.pid));
        filtered.any(|stream| describing_output(stream, chain) != *stream)
    }

    /// Once a PID has been rewritten it stays so, which keeps its continuity counter in step.
    pub fn has_rewritten(&self, pid: u16) -> bool {
        self.pids.contains_key(&pid)
    }

    /// Returns what takes the place of a map's packet: nothing, until a section is whole.
    pub fn rewrite(&mut self, packet: &Packet, chain: &Chain) -> Vec<Packet> {
        let own = self.pids.entry(packet.pid()).or_insert_with(|| MapPid {
            assembler: SectionAssembler::default(),
            counter: packet.counter().wrapping_sub(1),
        });
        let mut packets = Vec::new();
        if packet.pcr().is_some() {
            packets.push(
                Packet::new(packet.pid(), false, packet.adaptation(), &[])
                    .with_counter(own.counter),
            );
        }
        for section in own.assembler.push(packet) {
            let rewritten = rewritten(&section, &self.new_pids, chain);
            self.has_overflowed |= rewritten.is_none();
            packets.extend(
                rewritten
                    .unwrap_or(section)
                    .packets(packet.pid(), &mut own.counter),
            );
        }
        packets
    }
}

/// Returns the entry with the channel counts that the filters give its track.
fn describing_output(stream: &Stream, chain: &Chain) -> Stream {
    let mut stream = stream.clone();
    let mut rest = &mut stream.descriptors[..];
    while let Some([tag, length]) = rest.split_off_mut(..2)
        && let Some(content) = rest.split_off_mut(..usize::from(*length))
    {
        update_channels(*tag, content, |speakers| chain.output_speakers(speakers));
    }
    stream
}

/// Returns nothing if the section would become too long.
fn rewritten(section: &Section, new_pids: &BTreeMap<u16, u16>, chain: &Chain) -> Option<Section> {
    let Some(program) = Program::parse(section.body()).filter(|_| section.table_id() == TID_PMT)
    else {
        return Some(section.clone());
    };
    let mut entries = Vec::new();
    // Added tracks come last, so that the others keep their numbers.
    let mut added = Vec::new();
    for stream in &program.streams {
        match new_pids.get(&stream.pid) {
            None => entries.extend(stream.to_bytes()),
            Some(&pid) if pid == stream.pid => {
                entries.extend(describing_output(stream, chain).to_bytes())
            }
            Some(&pid) => {
                entries.extend(stream.to_bytes());
                let twin = describing_output(stream, chain);
                // No two tracks may have one component tag.
                let descriptors = descriptors(&twin.descriptors)
                    .filter(|&(tag, _)| tag != DID_STREAM_IDENTIFIER)
                    .flat_map(|(tag, content)| [&[tag, content.len() as u8], content].concat())
                    .collect();
                added.extend(
                    Stream {
                        pid,
                        descriptors,
                        ..twin
                    }
                    .to_bytes(),
                );
            }
        }
    }
    section.with_body(&[&section.body()[..program.streams_start], &entries, &added].concat())
}
