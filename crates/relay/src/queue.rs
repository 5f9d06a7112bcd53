//! The queue that every packet goes through, in order. Only audio is ever waited for.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use recode::chain::Chain;
use recode::host::Host;

use crate::multiplexer::{Multiplexer, Role};
use crate::selection::{PidMap, Selection};
use crate::statistics::Statistics;
use crate::track::{Part, PesTrack};
use crate::ts::clock::StreamClock;
use crate::ts::map_rewriter::MapRewriter;
use crate::ts::packet::Timed;
use crate::ts::pes;
use crate::ts::tables::Tables;

/// At the start, packets wait up to this many seconds for the tables that say which of them are
/// audio.
const WAIT_FOR_TABLES: f64 = 0.6;
/// After this many, tables that have not come are missed aloud.
const TABLES_OVERDUE: f64 = 3.0;
/// A track that keeps the others waiting for this much longer than its filters' latency has
/// stopped.
const PATIENCE: f64 = 1.5;
/// Whatever the clock says, or if there is none. This is over a second of a full multiplex.
const MOST_QUEUED: usize = 65_536;

struct Slot {
    timed: Timed,
    seconds: f64,
    role: Role,
}

/// Takes packets, and gives them back with their audio filtered.
pub struct Queue {
    pub statistics: Statistics,
    chain: Chain,
    selection: Selection,
    tables: Tables,
    pid_map: PidMap,
    clock: StreamClock,
    /// The first packets, until the tables are known.
    early: Option<Vec<Slot>>,
    has_looked_for_tables: bool,
    slots: VecDeque<Slot>,
    /// A PID that has left the tables keeps its entry, which is small, for its last packets.
    tracks: BTreeMap<u16, PesTrack>,
    maps: MapRewriter,
    multiplexer: Multiplexer,
}

impl Queue {
    /// The selected tracks each get a copy of `chain`.
    pub fn new(chain: Chain, selection: Selection, host: &'static dyn Host) -> Self {
        Self {
            statistics: Statistics::new(&chain, host),
            chain,
            selection,
            tables: Tables::default(),
            pid_map: PidMap::default(),
            clock: StreamClock::default(),
            early: Some(Vec::new()),
            has_looked_for_tables: false,
            slots: VecDeque::new(),
            tracks: BTreeMap::new(),
            maps: MapRewriter::default(),
            multiplexer: Multiplexer::default(),
        }
    }

    /// Takes one packet, and adds those that may now leave.
    pub fn push(&mut self, timed: Timed, leaving: &mut Vec<Timed>) {
        let packet = &timed.packet;
        self.statistics.count(packet);
        self.clock.push(packet);
        if packet.is_null() {
            self.multiplexer.expect_nulls();
        }
        let had_associations = self.tables.has_associations();
        let tables_changed = self.tables.push(packet);
        let slot = Slot {
            timed,
            seconds: self.clock.seconds,
            role: Role::Other,
        };

        if let Some(early) = &mut self.early {
            if tables_changed && !had_associations {
                // A map may have come before the table that names its PID.
                for slot in early.iter() {
                    self.tables.push(&slot.timed.packet);
                }
            }
            early.push(slot);
            if self.tables.is_complete()
                || self.clock.seconds > WAIT_FOR_TABLES
                || early.len() >= MOST_QUEUED / 2
            {
                self.begin();
            }
        } else {
            if tables_changed {
                self.clock.take_next_pid();
                self.choose_tracks();
            }
            self.enqueue(slot);
        }
        if self.clock.seconds > TABLES_OVERDUE || self.statistics.packets > 2 * MOST_QUEUED as u64 {
            self.look_for_tables();
        }
        self.release(leaving);
    }

    /// Lets everything go, at the end of the input or a break in it.
    pub fn flush(&mut self, leaving: &mut Vec<Timed>) {
        if self.early.as_ref().is_some_and(|early| !early.is_empty()) {
            self.begin();
        }
        if self.statistics.packets > 0 {
            self.look_for_tables();
        }
        for track in self.tracks.values_mut() {
            track.flush(&mut self.statistics);
        }
        self.release(leaving);
        let arrival = leaving
            .last()
            .map_or_else(Instant::now, |last| last.arrival);
        self.multiplexer
            .flush(&mut |packet| leaving.push(Timed { packet, arrival }));
    }

    fn look_for_tables(&mut self) {
        let is_first_look = !std::mem::replace(&mut self.has_looked_for_tables, true);
        if is_first_look && !self.tables.is_complete() && !self.selection.is_in(&self.tables) {
            let table = if self.tables.has_associations() {
                "map (PMT)"
            } else {
                "association table (PAT)"
            };
            self.statistics.warn_once(&format!(
                "all audio passes untouched while the stream has no programme {table}"
            ));
        }
    }

    fn begin(&mut self) {
        self.choose_tracks();
        for slot in self.early.take().unwrap_or_default() {
            self.enqueue(slot);
        }
    }

    fn choose_tracks(&mut self) {
        self.pid_map = self
            .selection
            .pid_map(&self.tables, &self.pid_map, &mut self.statistics);
        for (pid, track) in &mut self.tracks {
            if !self.pid_map.filtered.contains_key(pid) {
                track.retire(&mut self.statistics);
            }
        }
        self.maps.new_pids.clear();
        for (&pid, mapping) in &self.pid_map.filtered {
            self.tracks.entry(pid).or_insert_with(|| PesTrack::new(pid));
            self.multiplexer
                .mapping(pid, mapping.new_pid, mapping.clock_pid);
            self.maps.new_pids.insert(pid, mapping.new_pid);
        }
    }

    fn enqueue(&mut self, mut slot: Slot) {
        let packet = &slot.timed.packet;
        let pid = packet.pid();
        if self.tables.is_map_pid(pid) && self.needs_new_map(pid) {
            return self.enqueue_map(slot);
        }
        if let Some(track) = self
            .tracks
            .get_mut(&pid)
            .filter(|_| self.pid_map.filtered.contains_key(&pid))
        {
            slot.role = Role::Audio(track.push(packet, &self.chain, &mut self.statistics));
        } else if packet.starts_unit()
            && let Some(codec) = self.pid_map.suspected.remove(&pid)
            && pes::starts_here(packet.payload())
        {
            self.statistics
                .warn_untouched(pid, &format!("it is {codec}"));
        }
        self.slots.push_back(slot);
    }

    /// Any other map leaves byte for byte.
    fn needs_new_map(&self, pid: u16) -> bool {
        let mut programs = self
            .tables
            .associations()
            .filter(|listed| listed.map_pid == pid)
            .filter_map(|listed| self.tables.programs.get(&listed.number));
        self.selection.keeps_original
            || self.maps.has_rewritten(pid)
            || programs.any(|program| self.maps.outdates(program, &self.chain))
    }

    fn enqueue_map(&mut self, old: Slot) {
        let packets = self.maps.rewrite(&old.timed.packet, &self.chain);
        if self.maps.has_overflowed {
            self.statistics
                .warn_once("a programme's map has no room to list the added tracks");
        }
        if packets.is_empty() {
            self.slots.push_back(Slot {
                role: Role::Removed,
                ..old
            });
        }
        for (index, packet) in packets.into_iter().enumerate() {
            let role = if index == 0 { Role::Other } else { Role::Added };
            self.slots.push_back(Slot {
                timed: Timed {
                    packet,
                    ..old.timed
                },
                role,
                ..old
            });
        }
    }

    fn release(&mut self, leaving: &mut Vec<Timed>) {
        while self.is_first_ready()
            && let Some(Slot {
                timed,
                seconds,
                role,
            }) = self.slots.pop_front()
        {
            self.statistics.delay = self.statistics.delay.max(self.clock.seconds - seconds);
            let mut send = |packet| leaving.push(Timed { packet, ..timed });
            self.multiplexer
                .send(timed.packet, role, &mut self.statistics, &mut send);
        }
    }

    fn is_first_ready(&mut self) -> bool {
        let Some(slot) = self.slots.front() else {
            return false;
        };
        let pid = slot.timed.packet.pid();
        if slot.role != Role::Audio(Part::OfPes) || !self.multiplexer.needs_pes(pid) {
            return true;
        }
        let Some(track) = self.tracks.get_mut(&pid) else {
            return true;
        };
        if self.clock.seconds - slot.seconds > track.latency() + PATIENCE
            || self.slots.len() > MOST_QUEUED
        {
            track.flush(&mut self.statistics);
        }
        let Some(pes) = track.pop() else { return false };
        self.multiplexer.start_pes(pid, pes);
        true
    }
}
