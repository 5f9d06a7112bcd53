//! Turns a decision on each hop into an event for each laugh.

use crate::Event;
use crate::engine::Block;

pub struct LaughEvents {
    /// The frame at which the next hop starts. It is negative during the priming.
    position: i64,
    /// Of the laugh that is going on.
    start: Option<u64>,
}

impl LaughEvents {
    /// For a processor whose decisions lag its input by `latency` frames.
    pub fn new(latency: usize) -> Self {
        Self { position: -(latency as i64), start: None }
    }

    pub fn push_hop(&mut self, laughing: bool, block: &mut Block<'_>) {
        let stream_end = block.end.unwrap_or(u64::MAX);
        let within_stream = |position: i64| (position.max(0) as u64).min(stream_end);
        let hop_start = within_stream(self.position);
        self.position += block.input.frames() as i64;
        let hop_end = within_stream(self.position);

        if laughing {
            self.start.get_or_insert(hop_start);
        }
        // The last hop that a drain is sure to reach is the one that holds the stream's end.
        let stop = match laughing {
            false => hop_start,
            true if hop_end == stream_end => hop_end,
            true => return,
        };
        if let Some(start) = self.start.take().filter(|&start| start < stop) {
            block.events.push(Event { start, frames: stop - start });
        }
    }
}
