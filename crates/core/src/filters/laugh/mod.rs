//! Finding an audience's laughter.

mod envelope;
mod gate;
mod learned;

pub use envelope::envelope;
pub use learned::{Removal, learned};

#[derive(Clone, Copy)]
pub struct Tuning {
    /// From 0 to 1.
    pub sensitivity: f32,
    pub remove_applause: bool,
    /// Levels of the envelope, with full scale at 1.
    pub rise_threshold: f32,
    pub fall_threshold: f32,
}

/// Turns a verdict on each hop into events.
#[derive(Default)]
struct Spans {
    /// Where the next hop starts.
    position: i64,
    start: Option<u64>,
}

impl Spans {
    /// For a processor whose first verdict is about the hop at `position`, which is in the priming.
    fn starting_at(position: i64) -> Self {
        Self { position, start: None }
    }

    fn note(&mut self, laughing: bool, block: &mut super::Block<'_>) {
        let end = block.end.unwrap_or(u64::MAX);
        let here = (self.position.max(0) as u64).min(end);
        self.position += block.input.frames() as i64;
        let next = (self.position.max(0) as u64).min(end);
        if laughing {
            self.start.get_or_insert(here);
        }
        // The last hop that a drain is sure to reach is the one that holds the stream's end.
        let stop = if laughing { Some(next).filter(|&next| next == end) } else { Some(here) };
        if let Some(stop) = stop
            && let Some(start) = self.start.take().filter(|&start| start < stop)
        {
            block.events.push(super::Event { start, frames: stop - start });
        }
    }
}
