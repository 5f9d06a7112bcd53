//! What the targets in `fuzz/` call. Each takes any bytes, and panics only at a fault of ours.

use std::time::Instant;

use recode::chain::Chain;

use crate::queue::Queue;
use crate::selection::Selection;
use crate::ts::frames::Framer;
use crate::ts::one_program::OneProgram;
use crate::ts::packet::{PAYLOAD, Packet, Timed};
use crate::ts::sync::Synchroniser;
use crate::ts::tables::{Program, Tables};
use crate::ts::{pes, stream_types};

/// The whole relay, from bytes to packets. The first byte picks the options.
pub fn transport_stream(data: &[u8]) {
    let Some((&options, stream)) = data.split_first() else {
        return;
    };
    av::init();
    let arrival = Instant::now();
    let mut arrived = Vec::new();
    let mut take = |packet| arrived.push(Timed { packet, arrival });
    let mut synchroniser = Synchroniser::default();
    for piece in stream.chunks(100 + 20 * usize::from(options >> 2)) {
        synchroniser.push(piece, &mut take);
    }
    synchroniser.finish(&mut take);
    if options & 1 != 0 {
        OneProgram::new(None).filter(&mut arrived, true);
    }

    let selection = Selection {
        keeps_original: options & 2 != 0,
        ..Selection::default()
    };
    let quickest = ["vocalcancel".into(), "method=band".into()];
    let chain = Chain::parse(&quickest).expect("a valid chain");
    let mut queue = Queue::new(chain, selection, &recode::host::Silent);
    let mut leaving = Vec::new();
    for packet in arrived {
        queue.push(packet, &mut leaving);
    }
    queue.flush(&mut leaving);
}

/// A PES packet's header and frames. The first byte gives the size of its pieces.
pub fn pes(data: &[u8]) {
    let Some((&piece_bytes, packet)) = data.split_first() else {
        return;
    };
    let mut header = pes::Header::default();
    let mut framer = Framer::default();
    let mut pieces = Vec::new();
    for piece in packet.chunks(1 + usize::from(piece_bytes)) {
        framer.push(header.take_from(piece), &mut pieces);
        std::hint::black_box((header.presentation_time(), header.content_bytes()));
    }
    let mut found: Vec<u8> = pieces.into_iter().flat_map(|piece| piece.bytes).collect();
    found.extend(framer.interrupt().map(|(rest, _)| rest).unwrap_or_default());
    assert_eq!(found, packet[header.bytes()..], "the framer lost bytes");
    if header.is_whole() {
        assert_eq!(header.with_content(&found).len(), packet.len());
    }
}

/// A PAT and a PMT, which are given the checksums that a fuzzer would never find.
pub fn tables(data: &[u8]) {
    let Some((&split, rest)) = data.split_first() else {
        return;
    };
    let (association, map) = rest.split_at(rest.len().min(split.into()));
    for stream in Program::parse(map).iter().flat_map(|map| &map.streams) {
        let content = stream_types::content_of(split, &stream.descriptors, association);
        std::hint::black_box((content, stream.language(), stream.to_bytes()));
    }

    let mut tables = Tables::default();
    let mut packets = section_packets(0, 0, association);
    for packet in &packets {
        tables.push(packet);
    }
    for association in tables.associations().take(4) {
        packets.extend(section_packets(association.map_pid, 2, map));
    }
    let stream: Vec<u8> = packets.iter().flat_map(|packet| packet.0).collect();
    transport_stream(&[&[split][..], &stream, &stream].concat());
}

/// `content` follows the section's length, and is cut to what a section holds.
fn section_packets(pid: u16, table_id: u8, content: &[u8]) -> Vec<Packet> {
    let content = &content[..content.len().min(1_017)];
    let length = (0xb000 + content.len() as u16 + 4).to_be_bytes();
    let section = [&[table_id][..], &length, content].concat();
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(&section);
    let payload = [&[0], &section[..], &checksum.to_be_bytes()].concat();
    let packet = |(part, counter)| Packet::new(pid, counter == 0, &[], part).with_counter(counter);
    payload.chunks(PAYLOAD).zip(0..).map(packet).collect()
}
