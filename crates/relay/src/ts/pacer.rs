//! Gives an input that is faster than real time the pace of its clock.

use std::time::{Duration, Instant};

use super::clock::{StreamClock, USUAL_STEP};
use super::packet::Timed;
use super::tables::Tables;

#[derive(Default)]
pub struct Pacer {
    clock: StreamClock,
    tables: Tables,
    /// When the last reference was due.
    due: Option<Instant>,
    /// These have come since that reference.
    waiting: Vec<Timed>,
}

impl Pacer {
    /// Leaves in `packets` those whose times are known, spread evenly between the references.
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
                let start = self
                    .due
                    .filter(|due| due.elapsed() < MOST_BEHIND)
                    .unwrap_or(timed.arrival);
                self.release(
                    start,
                    Duration::from_secs_f64(self.clock.seconds - before),
                    packets,
                );
            }
        }
        if is_break {
            self.release(
                self.due.unwrap_or_else(Instant::now),
                Duration::from_secs_f64(USUAL_STEP),
                packets,
            );
            self.due = None;
        }
    }

    fn release(&mut self, start: Instant, span: Duration, packets: &mut Vec<Timed>) {
        let count = self.waiting.len() as u32;
        let spread = self.waiting.drain(..).zip(1..).map(|(timed, place)| Timed {
            arrival: start + span * place / count,
            ..timed
        });
        packets.extend(spread);
        self.due = Some(start + span);
    }
}
