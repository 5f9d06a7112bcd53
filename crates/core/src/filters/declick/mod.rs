//! Finding and repairing clicks. The extract is the damage.

mod caution;
mod edges;
mod evidence;
mod extent;
mod interpolate;
mod lane;
mod network;
mod patch;
mod predictor;
mod repair;
mod suspects;

use std::ops::Range;

pub use interpolate::interpolate;
pub use patch::patch;

use super::{Block, Event};

/// The upper limit of [`Tuning::max_seconds`].
pub const LONGEST_SECONDS: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct Tuning {
    /// From 0 to 1.
    pub sensitivity: f32,
    /// Longer damage is left alone.
    pub max_seconds: f64,
}

/// Turns repairs into events. Those that overlap, as in two channels, are one click.
struct Repairs(Vec<Range<i64>>);

impl Repairs {
    fn with_room_for(count: usize) -> Self {
        Self(Vec::with_capacity(count))
    }

    fn note(&mut self, mut frames: Range<i64>) {
        self.0.retain(|other| {
            let overlaps = other.start < frames.end && frames.start < other.end;
            if overlaps {
                frames = frames.start.min(other.start)..frames.end.max(other.end);
            }
            !overlaps
        });
        self.0.insert(self.0.partition_point(|other| other.start < frames.start), frames);
    }

    /// No repair that is still to come starts before `settled`.
    fn report(&mut self, settled: i64, block: &mut Block<'_>) {
        let end = block.end.map_or(i64::MAX, |end| end as i64);
        let ready = self.0.partition_point(|frames| frames.end.min(end) <= settled);
        let within = self.0.drain(..ready).map(|frames| frames.start.max(0)..frames.end.min(end));
        let event =
            |frames: Range<i64>| Event { start: frames.start as u64, frames: (frames.end - frames.start) as u64 };
        block.events.extend(within.filter(|frames| !frames.is_empty()).map(event));
    }
}
