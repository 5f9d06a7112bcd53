//! Writes what the third or the fourth pass examines to stdout, so that their trainers need no twin
//! of the features.
//!
//! `STAGEHAND_TRACED_PASS` picks the pass: `pops` or `spikes`.

use std::cell::Cell;
use std::io::Write;

thread_local! {
    static CHANNELS: Cell<u32> = const { Cell::new(0) };
}

pub struct Tracer {
    /// Only in the pass that is traced.
    channel: Option<u32>,
    /// How many the pass has taken.
    pub blocks: usize,
}

impl Tracer {
    /// Takes the pass's next channel.
    pub fn new(pass: &str) -> Self {
        let is_traced = std::env::var("STAGEHAND_TRACED_PASS").is_ok_and(|traced| traced == pass);
        Self {
            channel: is_traced.then(|| CHANNELS.replace(CHANNELS.get() + 1)),
            blocks: 0,
        }
    }

    /// A case is floats: the channel, its first sample, and the parts.
    pub fn write(&self, start: isize, parts: &[&[f32]]) {
        let Some(channel) = self.channel else { return };
        let case = [&[channel as f32, start as f32][..], &parts.concat()].concat();
        std::io::stdout()
            .write_all(bytemuck::cast_slice(&case))
            .expect("a reader");
    }
}
