//! Seeded property tests of the parsing, on streams that are damaged in every way.

use std::time::Instant;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::queue::Queue;
use crate::selection::Selection;
use crate::ts::frames::{Framer, Framing};
use crate::ts::packet::{PAYLOAD, Packet, SIZE, Timed};
use crate::ts::sync::Synchroniser;
use av::{Depth, Encoder, EncoderSettings, PcmFormat};
use recode::chain::Chain;

const MAP_PID: u16 = 0x20;
const AUDIO_PID: u16 = 0x21;
const VIDEO_PID: u16 = 0x22;

/// A second of a tone.
fn frames(encoder: &str) -> Vec<Vec<u8>> {
    av::init();
    let pcm = PcmFormat {
        rate: 48_000,
        channels: 2,
        mask: 0x3,
        depth: Depth::F32,
    };
    let settings = EncoderSettings {
        encoder: encoder.into(),
        pcm,
        bit_rate: 192_000,
        significant_bits: 0,
        global_header: false,
        options: Vec::new(),
    };
    let samples: Vec<u8> = (0..96_000)
        .flat_map(|i| (0.3 * ((i / 2) as f32 * 0.05).sin()).to_ne_bytes())
        .collect();
    let mut coder = Encoder::open(&settings, pcm).unwrap();
    let mut packets = Vec::new();
    coder.push(&samples, &mut packets).unwrap();
    let wrap = |frame: &[u8]| match encoder {
        "aac" => recode::aac::adts(
            *coder.extradata().first_chunk().unwrap(),
            &[0xff, 0xf1],
            frame,
        ),
        _ => frame.to_vec(),
    };
    packets
        .iter()
        .map(|packet| wrap(packet.data().unwrap()))
        .collect()
}

fn table(pid: u16, id: u8, body: &[u8]) -> Packet {
    let section = [&[id, 0xb0, 9 + body.len() as u8, 0, 1, 0xc1, 0, 0], body].concat();
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(&section);
    Packet::new(
        pid,
        true,
        &[],
        &[&[0], &section[..], &checksum.to_be_bytes()].concat(),
    )
}

/// The audio is cut into PES packets without regard to its frames, and the first packet of each has
/// a clock reference.
fn stream(audio: &[u8], pes_bytes: usize, has_nulls: bool) -> Vec<Packet> {
    let map = [
        0xe0,
        AUDIO_PID as u8,
        0xf0,
        0,
        0x1b,
        0xe0,
        VIDEO_PID as u8,
        0xf0,
        0,
        0x03,
        0xe0,
        AUDIO_PID as u8,
        0xf0,
        0,
    ];
    let mut packets = vec![
        table(0, 0, &[0, 1, 0xe0, MAP_PID as u8]),
        table(MAP_PID, 2, &map),
    ];
    let mut counter = 0_u8;
    for (index, content) in audio.chunks(pes_bytes).enumerate() {
        let pes = [
            &[0, 0, 1, 0xc0][..],
            &(content.len() as u16 + 8).to_be_bytes(),
            &[0x80, 0x80, 5, 0x21, 0, 1, index as u8, 1],
            content,
        ]
        .concat();
        let pcr = [
            &[0x10],
            &(((index * pes_bytes) as u64 * 90_000 / 24_000) << 15).to_be_bytes()[2..],
        ]
        .concat();
        let (first, rest) = pes.split_at(pes.len().min(PAYLOAD - 1 - pcr.len()));
        let parts = [Packet::new(AUDIO_PID, true, &pcr, first)]
            .into_iter()
            .chain(
                rest.chunks(PAYLOAD)
                    .map(|part| Packet::new(AUDIO_PID, false, &[], part)),
            );
        for packet in parts {
            counter = counter.wrapping_add(1);
            packets.extend([
                packet.with_counter(counter),
                Packet::new(VIDEO_PID, false, &[], &[counter]).with_counter(counter),
            ]);
            packets.extend(has_nulls.then(Packet::null));
        }
    }
    packets
}

fn relayed(packets: &[Packet]) -> Vec<Packet> {
    let chain = Chain::parse(&["declick".into()]).unwrap();
    let mut queue = Queue::new(chain, Selection::default(), &recode::host::Silent);
    let mut leaving = Vec::new();
    for &packet in packets {
        queue.push(
            Timed {
                packet,
                arrival: Instant::now(),
            },
            &mut leaving,
        );
    }
    queue.flush(&mut leaving);
    leaving.into_iter().map(|timed| timed.packet).collect()
}

fn on_pid(packets: &[Packet], pid: u16) -> Vec<Packet> {
    packets
        .iter()
        .filter(|packet| packet.pid() == pid)
        .copied()
        .collect()
}

/// Each frame's kind, with nothing for what is no frame.
fn framings(packets: &[Packet]) -> Vec<Option<Framing>> {
    let mut framer = Framer::default();
    let mut pieces = Vec::new();
    for packet in on_pid(packets, AUDIO_PID) {
        framer.push(
            &packet.payload()[if packet.starts_unit() { 14 } else { 0 }..],
            &mut pieces,
        );
    }
    pieces
        .into_iter()
        .map(|piece| piece.framing)
        .chain(framer.interrupt().map(|_| None))
        .collect()
}

fn any_codec() -> impl Strategy<Value = &'static str> {
    prop::sample::select(&["mp2", "ac3", "eac3", "aac"])
}

#[test]
fn a_false_sync_word_after_a_loss_costs_no_frame() {
    let audio = frames("eac3");
    let longest_latm_header = [0x56, 0xff, 0xff];
    let mut framer = Framer::default();
    let mut pieces = Vec::new();
    framer.push(&audio[..2].concat(), &mut pieces);
    framer.interrupt();
    framer.push(
        &[&longest_latm_header[..], &audio[2..5].concat()].concat(),
        &mut pieces,
    );
    assert_eq!(
        pieces
            .iter()
            .filter(|piece| piece.framing.is_some())
            .count(),
        5
    );
}

#[test]
fn the_start_of_a_frame_that_has_lost_a_packet_is_replaced_too() {
    let mut input = stream(&frames("ac3").concat(), 3_072, false);
    // The second packet of the third PES packet.
    let start = (0..input.len())
        .filter(|&place| input[place].pid() == AUDIO_PID && input[place].starts_unit())
        .nth(2);
    let start = start.unwrap();
    input.remove(start + 2);
    let output = relayed(&input);
    assert_eq!(output.len(), input.len());
    assert_ne!(output[start].payload()[14..], input[start].payload()[14..]);
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn whole_streams_keep_their_frames_clock_and_counters(codec in any_codec(), pes_bytes in 100..4_000_usize, has_nulls: bool) {
        let input = stream(&frames(codec).concat(), pes_bytes, has_nulls);
        let output = relayed(&input);
        prop_assert_ne!(on_pid(&output, AUDIO_PID), on_pid(&input, AUDIO_PID));
        prop_assert_eq!(on_pid(&output, VIDEO_PID), on_pid(&input, VIDEO_PID));
        prop_assert_eq!(framings(&output), framings(&input));

        let with_payload: Vec<_> = on_pid(&output, AUDIO_PID).into_iter().filter(Packet::has_payload).collect();
        prop_assert!(with_payload.array_windows().all(|[a, b]| b.counter() == (a.counter() + 1) % 16));
        let clock = |packets: &[Packet]| packets.iter().enumerate().filter_map(|(place, packet)| Some((place * usize::from(has_nulls), packet.pcr()?))).collect::<Vec<_>>();
        prop_assert_eq!(clock(&output), clock(&input));
    }

    #[test]
    fn no_damage_to_the_audio_or_the_tables_touches_the_video(codec in any_codec(), seed: u64, faults in 1..200_usize) {
let mut input = stream(&frames(codec).concat(), 1_500, seed.is_multiple_of(2));
let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..faults {
            let place = random.usize(..input.len());
            match random.u32(..5) {
                _ if input[place].pid() == VIDEO_PID => {}
                0 => _ = input.remove(place),
                1 => input.insert(place, input[place]),
                2 => random.fill(&mut input[place].0[3..]),
                3 => input[place].0[1] ^= random.choice([0x40, 0x80]).unwrap(),
                _ => input[place].0[random.usize(3..24)] = random.u8(..),
            }
        }
        prop_assert_eq!(on_pid(&relayed(&input), VIDEO_PID), on_pid(&input, VIDEO_PID));
    }

    #[test]
    fn audio_of_no_known_kind_passes_byte_for_byte(seed: u64, pes_bytes in 1..4_000_usize) {
        let mut noise = vec![0; 20_000];
        fastrand::Rng::with_seed(seed).fill(&mut noise);
        let input = stream(&noise, pes_bytes, false);
        prop_assert_eq!(relayed(&input), input);
    }

    #[test]
    fn sync_returns_after_garbage_and_cut_packets(seed: u64, start in 0..SIZE, cut in 1..SIZE, garbage in 1..2_000_usize, piece in 1..700_usize) {
let packets = stream(&[0; 6_000], 1_000, false);
let mut noise = vec![0; garbage];
        fastrand::Rng::with_seed(seed).fill(&mut noise);
        let bytes: Vec<u8> = packets.iter().flat_map(|packet| packet.0).collect();
        let damaged = [&bytes[start..20 * SIZE], &noise, &bytes[20 * SIZE..40 * SIZE + cut], &bytes[41 * SIZE..]].concat();

let mut synchroniser = Synchroniser::default();
let mut found = Vec::new();
        for bytes in damaged.chunks(piece) {
synchroniser.push(bytes, &mut |packet| found.push(packet));
}
        synchroniser.finish(&mut |packet| found.push(packet));
        // A read that ends just where a cut packet would have cannot be told from a whole one,
        // which costs the next.
        let missing = packets.iter().filter(|packet| !found.contains(packet)).count();
        prop_assert!(missing <= 3 && found.len() <= packets.len(), "{missing} missing");
        prop_assert!(found.ends_with(&packets[42..]));
    }
}
