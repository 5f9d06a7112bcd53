//! Time as the stream tells it, through its programme clock references.

use std::time::{Duration, Instant};

use super::packet::{Packet, Timed};
use recode::signals;

const TICKS_PER_SECOND: f64 = 90_000.0;
const WRAP: u64 = 1 << 33;
/// A longer step is a jump, and counts as a usual one.
const LONGEST_STEP: f64 = 1.0;
const USUAL_STEP: f64 = 0.04;

/// Runs forward only, through jumps, wraps and changes of PID.
#[derive(Default)]
pub struct StreamClock {
    pub seconds: f64,
    pub jumps: u64,
    /// The PID that is followed, and its last reference.
    last: Option<(u16, u64)>,
    /// References on other PIDs since then.
    others: u32,
}

impl StreamClock {
    /// Returns whether the packet moved the clock.
    pub fn push(&mut self, packet: &Packet) -> bool {
        // A large multiplex has this many references between two of one programme's.
        const MOST_OTHERS: u32 = 200;
        let Some(pcr) = packet.pcr().filter(|_| !packet.is_damaged()) else { return false };
        if self.last.is_some_and(|(pid, _)| pid != packet.pid()) && self.others < MOST_OTHERS {
            self.others += 1;
            return false;
        }
        if let Some((_, last)) = self.last {
            let step = (pcr.wrapping_sub(last) % WRAP) as f64 / TICKS_PER_SECOND;
            self.jumps += u64::from(step > LONGEST_STEP);
            self.seconds += if step > LONGEST_STEP { USUAL_STEP } else { step };
        }
        (self.last, self.others) = (Some((packet.pid(), pcr)), 0);
        true
    }

    /// For when the tables have changed, and so perhaps the PID that has the clock.
    pub fn take_next_pid(&mut self) {
        self.others = u32::MAX;
    }
}

/// Holds an input that is faster than real time to the pace of its clock.
pub struct Pacer {
    clock: StreamClock,
    tables: super::tables::Tables,
    /// When the last reference was due.
    due: Option<Instant>,
    /// Since that reference.
    waiting: Vec<Timed>,
}

impl Pacer {
    pub fn new() -> Self {
        Self { clock: StreamClock::default(), tables: Default::default(), due: None, waiting: Vec::new() }
    }

    /// Leaves in `packets` those whose times are known, spread evenly between the references, and waits for the first.
    pub fn pace(&mut self, packets: &mut Vec<Timed>, is_break: bool) {
        // A source that has stalled for longer does not have to catch up.
        const MOST_BEHIND: Duration = Duration::from_secs(10);
        const MOST_WAITING: usize = 10_000;
        for timed in std::mem::take(packets) {
            self.waiting.push(timed);
            if self.tables.push(&timed.packet) {
                self.clock.take_next_pid();
            }
            let before = self.clock.seconds;
            if self.clock.push(&timed.packet) || self.waiting.len() >= MOST_WAITING {
                let start = self.due.filter(|due| due.elapsed() < MOST_BEHIND).unwrap_or(timed.arrival);
                self.release(start, Duration::from_secs_f64(self.clock.seconds - before), packets);
            }
        }
        if is_break {
            self.release(self.due.unwrap_or_else(Instant::now), Duration::from_secs_f64(USUAL_STEP), packets);
            self.due = None;
        }
        if let Some(first) = packets.first().filter(|_| !signals::interrupted()) {
            std::thread::sleep(first.arrival.saturating_duration_since(Instant::now()));
        }
    }

    fn release(&mut self, start: Instant, span: Duration, packets: &mut Vec<Timed>) {
        let count = self.waiting.len() as u32;
        let spread = self
            .waiting
            .drain(..)
            .zip(1..)
            .map(|(timed, place)| Timed { arrival: start + span * place / count, ..timed });
        packets.extend(spread);
        self.due = Some(start + span);
    }
}
