//! Lists each added track in its programme's map.

use std::collections::BTreeMap;

use super::packet::Packet;
use super::sections::{Gatherer, Section};
use super::stream_types::{DID_STREAM_IDENTIFIER, descriptors};
use super::tables::{Program, Stream, TID_PMT};

#[derive(Default)]
pub struct MapRewriter {
    /// For each track that has a filtered twin, the twin's PID.
    pub twins: BTreeMap<u16, u16>,
    /// Whether a map had no room for them.
    pub has_overflowed: bool,
    pids: BTreeMap<u16, MapPid>,
}

#[derive(Default)]
struct MapPid {
    gatherer: Gatherer,
    counter: u8,
}

impl MapRewriter {
    /// What takes the place of a packet of a map's PID: nothing, until a section is whole.
    pub fn rewrite(&mut self, packet: &Packet) -> Vec<Packet> {
        let own = self.pids.entry(packet.pid()).or_default();
        let mut packets = Vec::new();
        if packet.pcr().is_some() {
            packets.push(
                Packet::new(packet.pid(), false, packet.adaptation(), &[])
                    .with_counter(own.counter),
            );
        }
        for section in own.gatherer.push(packet) {
            let rewritten = with_twins(&section, &self.twins);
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

/// They come last, so that the other tracks keep their numbers.
fn with_twins(section: &Section, twins: &BTreeMap<u16, u16>) -> Option<Section> {
    let Some(program) = Program::parse(section.body()).filter(|_| section.table_id() == TID_PMT)
    else {
        return Some(section.clone());
    };
    let mut body = section.body().to_vec();
    for stream in program.streams {
        let Some(&pid) = twins.get(&stream.pid) else {
            continue;
        };
        // No two tracks may have one component tag.
        let kept =
            descriptors(&stream.descriptors).filter(|&(tag, _)| tag != DID_STREAM_IDENTIFIER);
        let descriptors = kept
            .flat_map(|(tag, content)| [&[tag, content.len() as u8], content].concat())
            .collect();
        body.extend(
            Stream {
                pid,
                descriptors,
                ..stream
            }
            .to_bytes(),
        );
    }
    section.with_body(&body)
}
