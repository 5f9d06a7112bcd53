//! Writes the frames that are examined to stdout, so that training/pops needs no twin of the
//! features.
//!
//! It does so if `STAGEHAND_TRACED_POPS` is set.

use std::cell::Cell;
use std::io::Write;
use std::sync::LazyLock;

use super::Pops;
use super::levels::{AROUND, Row, STRETCH};

static IS_TRACED: LazyLock<bool> =
    LazyLock::new(|| std::env::var_os("STAGEHAND_TRACED_POPS").is_some());

thread_local! {
    static CHANNELS: Cell<u32> = const { Cell::new(0) };
}

pub struct Tracer {
    channel: u32,
    pub stretches: usize,
}

impl Tracer {
    /// Takes the next channel's number.
    pub fn new() -> Self {
        Self {
            channel: CHANNELS.replace(CHANNELS.get() + 1),
            stretches: 0,
        }
    }
}

impl Pops {
    /// A case is floats: the channel and the frame's first sample; the features, the surroundings
    /// and the samples.
    pub(super) fn trace(&self, frame: usize, features: &[f32], surroundings: &Row) {
        if *IS_TRACED {
            let earlier_latency = self.input.values().len() - STRETCH * self.hop;
            let hops = (self.tracer.stretches as isize - 1 - AROUND as isize) * STRETCH as isize
                + frame as isize
                - 1;
            let start = hops * self.hop as isize - earlier_latency as isize;
            let samples = &self.audio.values()[frame * self.hop..][..2 * self.hop];
            let case = [
                &[self.tracer.channel as f32, start as f32],
                features,
                surroundings,
                samples,
            ]
            .concat();
            std::io::stdout()
                .write_all(bytemuck::cast_slice(&case))
                .expect("a reader");
        }
    }
}
