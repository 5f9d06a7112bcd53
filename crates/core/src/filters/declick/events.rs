//! Turns repairs into an event for each click.

use std::ops::Range;

use crate::processor::{Block, Event, EventKind};

/// Repairs that are not yet reported, in order. Those that overlap, as in two channels, are one
/// click.
pub struct ClickEvents(Vec<Range<i64>>);

impl ClickEvents {
    /// Allocates now, so that adding does not.
    pub fn with_room_for(count: usize) -> Self {
        Self(Vec::with_capacity(count))
    }

    /// Merges a repair with any that it overlaps.
    pub fn add(&mut self, mut frames: Range<i64>) {
        self.0.retain(|other| {
            let overlaps = other.start < frames.end && frames.start < other.end;
            if overlaps {
                frames = frames.start.min(other.start)..frames.end.max(other.end);
            }
            !overlaps
        });
        self.0.insert(
            self.0.partition_point(|other| other.start < frames.start),
            frames,
        );
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// No repair that is still to come starts before `settled`.
    pub fn report(&mut self, settled: i64, block: &mut Block<'_>) {
        let end = block.end.map_or(i64::MAX, |end| end as i64);
        let ready = self
            .0
            .partition_point(|frames| frames.end.min(end) <= settled);
        let within = self
            .0
            .drain(..ready)
            .map(|frames| frames.start.max(0)..frames.end.min(end));
        let event = |frames: Range<i64>| Event {
            kind: EventKind::Found,
            start: frames.start as u64,
            frames: (frames.end - frames.start) as u64,
        };
        block
            .events
            .extend(within.filter(|frames| !frames.is_empty()).map(event));
    }
}
