//! The queue that every packet goes through, in order. Only audio is ever waited for.

use std::collections::{BTreeMap, VecDeque};

use super::clock::StreamClock;
use super::packet::{Packet, Timed};
use super::packetizer::Packetizer;
use super::statistics::Statistics;
use super::tables::{Content, Tables};
use super::track::Track;
use recode::chain::Chain;
use recode::tracks::TrackChoice;

/// At the start, packets wait up to this many seconds for the tables that say which of them are audio.
const WAIT_FOR_TABLES: f64 = 0.6;
/// A track that keeps the others waiting for this much longer than its filters' latency has stopped.
const PATIENCE: f64 = 1.5;
/// Whatever the clock says, or if there is none. This is over a second of a full multiplex.
const MOST_QUEUED: usize = 65_536;
/// A stream that has had a null packet within this many is taken to have a constant rate.
const NULL_MEMORY: u64 = 20_000;
/// In such a stream, this much new audio may wait for null packets to take the place of.
const MOST_BACKLOG: usize = 4_096;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Other,
    /// On a filtered PID, but in no PES packet that we know.
    StrayAudio,
    Audio,
}

struct Slot {
    timed: Timed,
    seconds: f64,
    role: Role,
}

struct AudioPid {
    /// A PID that has left the tables keeps its entry, which is small, for its last packets and its counter.
    is_listed: bool,
    track: Track,
    packetizer: Packetizer,
    /// Of the PES packet that is leaving.
    packets_left: usize,
    is_replaced: bool,
}

pub struct Relay {
    pub statistics: Statistics,
    chain: Chain,
    programs: Vec<u16>,
    choice: TrackChoice,
    tables: Tables,
    clock: StreamClock,
    /// The first packets, until the tables are known.
    early: Option<Vec<Slot>>,
    queue: VecDeque<Slot>,
    audio: BTreeMap<u16, AudioPid>,
    last_null: Option<u64>,
}

impl Relay {
    /// No `programs` means all.
    pub fn new(chain: Chain, programs: Vec<u16>, choice: TrackChoice) -> Self {
        let (statistics, early) = (Statistics::new(&chain), Some(Vec::new()));
        let (tables, clock, queue, audio) = Default::default();
        Self { statistics, chain, programs, choice, tables, clock, early, queue, audio, last_null: None }
    }

    pub fn push(&mut self, timed: Timed, leaving: &mut Vec<Timed>) {
        let packet = &timed.packet;
        self.statistics.count(packet);
        self.clock.push(packet);
        self.last_null = packet.is_null().then_some(self.statistics.packets).or(self.last_null);
        let had_associations = self.tables.has_associations();
        let tables_changed = self.tables.push(packet);
        let slot = Slot { timed, seconds: self.clock.seconds, role: Role::Other };

        if let Some(early) = &mut self.early {
            if tables_changed && !had_associations {
                // A map may have come before the table that names its PID.
                early.iter().for_each(|slot| _ = self.tables.push(&slot.timed.packet));
            }
            early.push(slot);
            if self.tables.is_complete() || self.clock.seconds > WAIT_FOR_TABLES || early.len() >= MOST_QUEUED / 2 {
                self.begin();
            }
        } else {
            if tables_changed {
                self.clock.take_next_pid();
                self.choose_tracks();
            }
            self.enqueue(slot);
        }
        self.release(leaving);
    }

    /// For the end of the input, or a break in it.
    pub fn flush(&mut self, leaving: &mut Vec<Timed>) {
        if self.early.as_ref().is_some_and(|early| !early.is_empty()) {
            self.begin();
        }
        self.audio.values_mut().for_each(|audio| audio.track.flush(&mut self.statistics));
        self.release(leaving);
        let arrival = leaving.last().map_or_else(std::time::Instant::now, |last| last.arrival);
        for audio in self.audio.values_mut() {
            leaving.extend(std::iter::from_fn(|| audio.packetizer.extra()).map(|packet| Timed { packet, arrival }));
        }
    }

    fn begin(&mut self) {
        self.choose_tracks();
        self.early.take().into_iter().flatten().for_each(|slot| self.enqueue(slot));
    }

    fn choose_tracks(&mut self) {
        let mut chosen = Vec::new();
        for (program, streams) in
            self.tables.programs.iter().filter(|(number, _)| self.programs.is_empty() || self.programs.contains(number))
        {
            let audio =
                streams.iter().filter(|stream| matches!(stream.content, Content::Audio | Content::OtherAudio(_)));
            for (stream, _) in
                audio.zip(1..).filter(|(stream, number)| self.choice.includes(*number, stream.language.as_deref()))
            {
                match stream.content {
                    Content::OtherAudio(codec) => self.statistics.warn_untouched(stream.pid, &format!("it is {codec}")),
                    _ => chosen.push(stream.pid),
                }
            }
            for stream in streams {
                if let Content::Video(codec) = stream.content {
                    self.statistics.say_once(format!("copying {codec} (PID {:#x}, programme {program})", stream.pid));
                }
            }
        }
        if chosen.is_empty() && self.tables.is_complete() {
            let numbers: Vec<_> = self.tables.programs.keys().map(u16::to_string).collect();
            self.statistics
                .say_once(format!("there is no such audio to filter; the programmes are {}", numbers.join(", ")));
        }

        for (pid, audio) in &mut self.audio {
            audio.is_listed = chosen.contains(pid);
            if !audio.is_listed {
                audio.track.retire(&mut self.statistics);
            }
        }
        for pid in chosen {
            let (track, packetizer) = (Track::new(pid), Packetizer::new(pid));
            self.audio.entry(pid).or_insert(AudioPid {
                is_listed: true,
                track,
                packetizer,
                packets_left: 0,
                is_replaced: false,
            });
        }
    }

    fn enqueue(&mut self, mut slot: Slot) {
        let packet = &slot.timed.packet;
        if let Some(audio) = self.audio.get_mut(&packet.pid()).filter(|audio| audio.is_listed) {
            slot.role = if audio.track.push(packet, &self.chain, &mut self.statistics) {
                Role::Audio
            } else {
                Role::StrayAudio
            };
        }
        self.queue.push_back(slot);
    }

    fn release(&mut self, leaving: &mut Vec<Timed>) {
        while self.is_first_ready()
            && let Some(Slot { timed, seconds, role }) = self.queue.pop_front()
        {
            self.statistics.delay = self.statistics.delay.max(self.clock.seconds - seconds);
            self.send(timed.packet, role, &mut |packet| leaving.push(Timed { packet, ..timed }));
        }
    }

    fn is_first_ready(&mut self) -> bool {
        let Some(slot) = self.queue.front() else { return false };
        let waiting = self
            .audio
            .get_mut(&slot.timed.packet.pid())
            .filter(|audio| slot.role == Role::Audio && audio.packets_left == 0);
        let Some(audio) = waiting else { return true };
        if self.clock.seconds - slot.seconds > audio.track.latency() + PATIENCE || self.queue.len() > MOST_QUEUED {
            audio.track.flush(&mut self.statistics);
        }
        let Some(pes) = audio.track.pop() else { return false };
        (audio.packets_left, audio.is_replaced) = (pes.packets, pes.bytes.is_some());
        pes.bytes.into_iter().for_each(|bytes| audio.packetizer.queue(bytes));
        true
    }

    fn send(&mut self, packet: Packet, role: Role, send: &mut impl FnMut(Packet)) {
        let has_constant_rate =
            self.last_null.is_some_and(|last| self.statistics.packets - last < NULL_MEMORY + self.queue.len() as u64);
        let Some(audio) = self.audio.get_mut(&packet.pid()).filter(|_| role != Role::Other) else {
            let extra = packet.is_null().then(|| self.audio.values_mut().find_map(|audio| audio.packetizer.extra()));
            return send(extra.flatten().unwrap_or(packet));
        };
        audio.packets_left -= usize::from(role == Role::Audio);

        if role == Role::Audio && audio.is_replaced {
            audio.packetizer.replace(&packet).or(has_constant_rate.then(Packet::null)).into_iter().for_each(&mut *send);
            let may_wait = if has_constant_rate && audio.is_listed { MOST_BACKLOG } else { 0 };
            while audio.packets_left == 0 && audio.packetizer.backlog_bytes() > may_wait {
                audio.packetizer.extra().into_iter().for_each(&mut *send);
            }
        } else {
            if packet.has_payload() {
                std::iter::from_fn(|| audio.packetizer.extra()).for_each(&mut *send);
            }
            send(audio.packetizer.pass(packet));
        }
    }
}
