//! Time as the stream tells it, through its programme clock references.

use std::collections::BTreeMap;

use super::packet::Packet;

pub const TICKS_PER_SECOND: f64 = 90_000.0;
const WRAP: u64 = 1 << 33;
/// A longer step is a jump, and counts as a usual one.
const LONGEST_STEP: f64 = 1.0;
pub const USUAL_STEP: f64 = 0.04;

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
        let Some(pcr) = packet.pcr().filter(|_| !packet.is_damaged()) else {
            return false;
        };
        if self.last.is_some_and(|(pid, _)| pid != packet.pid()) && self.others < MOST_OTHERS {
            self.others += 1;
            return false;
        }
        if let Some((_, last)) = self.last {
            let step = (pcr.wrapping_sub(last) % WRAP) as f64 / TICKS_PER_SECOND;
            self.jumps += u64::from(step > LONGEST_STEP);
            self.seconds += if step > LONGEST_STEP {
                USUAL_STEP
            } else {
                step
            };
        }
        self.last = Some((packet.pid(), pcr));
        self.others = 0;
        true
    }

    /// Follows whichever PID has the next clock reference, since the tables have changed.
    pub fn take_next_pid(&mut self) {
        self.others = u32::MAX;
    }
}

/// Returns the ticks from one time to another near it, across a wrap.
pub fn ticks_between(from: u64, to: u64) -> i64 {
    (to.wrapping_sub(from).wrapping_add(WRAP / 2) % WRAP) as i64 - (WRAP / 2) as i64
}

/// A place in the input, counted in packets.
#[derive(Clone, Copy)]
pub struct Moment {
    pub place: u64,
    /// Known only in a stream of constant rate.
    pub pace: Option<Pace>,
}

/// A programme's clock at some place, and how it runs from there.
#[derive(Clone, Copy)]
pub struct Pace {
    pub ticks: u64,
    pub seconds_per_place: f64,
}

struct Reference {
    place: u64,
    ticks: u64,
    seconds_per_place: Option<f64>,
}

/// The clock of each programme between its references, by the PID that has them.
#[derive(Default)]
pub struct ProgramClocks(BTreeMap<u16, Reference>);

impl ProgramClocks {
    /// Notes the packet's PCR, if it has one. `place` counts packets.
    pub fn push(&mut self, packet: &Packet, place: u64) {
        let Some(ticks) = packet.pcr().filter(|_| !packet.is_damaged()) else {
            return;
        };
        let seconds_per_place = self.0.get(&packet.pid()).and_then(|last| {
            let step = ticks_between(last.ticks, ticks) as f64 / TICKS_PER_SECOND;
            (step > 0.0 && step < LONGEST_STEP).then(|| step / (place - last.place) as f64)
        });
        self.0.insert(
            packet.pid(),
            Reference {
                place,
                ticks,
                seconds_per_place,
            },
        );
    }

    /// Returns `None` until the clock on this PID has ticked twice.
    pub fn pace_at(&self, pid: u16, place: u64) -> Option<Pace> {
        let last = self.0.get(&pid)?;
        let seconds_per_place = last.seconds_per_place?;
        let seconds = (place - last.place) as f64 * seconds_per_place;
        Some(Pace {
            ticks: last.ticks + (seconds * TICKS_PER_SECOND) as u64,
            seconds_per_place,
        })
    }
}
