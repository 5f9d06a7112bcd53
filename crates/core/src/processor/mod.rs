//! What a filter's method does for the engine.

mod abort;
mod fixed_hop;
pub mod mix;

use crate::channel_layout::ChannelLayout;
use crate::signal::Planes;
pub use abort::{Abort, Failure};
pub use fixed_hop::FixedHop;
pub use mix::{MAX_INPUT_CHANNELS, MAX_OUTPUT_CHANNELS, Mix};

/// The engine gives a processor at most this many frames at a time.
pub const MAX_BLOCK: usize = 512;

/// Extracts one part of a signal: the laughter, the centre, the singer or the clicks.
///
/// What is then done with that part is a [`Mix`]. A processor writes exact zeros where
/// it finds nothing, which is what lets untouched audio through bit for bit. The extract lags the input by
/// the filter's latency. `T` is the filter's
/// settings, which may change while it runs.
///
/// A live method allocates only when it is made. Its output does not depend on how the stream is
/// cut into blocks.
pub trait Processor<T: ?Sized>: Send {
    fn process(&mut self, settings: &T, block: Block<'_>);

    /// Forgets all audio, as if new.
    fn reset(&mut self);

    /// Forgets the audio in hand, but keeps what it has learnt of the recording.
    fn rewind(&mut self) {
        self.reset();
    }

    /// Follows a drain, for audio that may go on from the last without a gap.
    fn next_track(&mut self) {
        self.reset();
    }

    /// Forgets what it has concluded from the audio so far, but goes on with the audio in hand.
    fn forget_context(&mut self) {}

    /// Returns what it now knows of the recording's noise, if it measures that.
    fn noise(&self) -> Option<Noise> {
        None
    }
}

/// The noise of a recording. Levels are the RMS of a channel, in dB below full scale.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Noise {
    pub level: f32,
    pub hum: Option<MainsHum>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MainsHum {
    pub hertz: f32,
    /// This includes the harmonics.
    pub level: f32,
}

pub struct Block<'a> {
    /// Every sample is zero, or between [`QUIETEST`] and [`LOUDEST`] in size.
    pub input: &'a Planes,
    /// It is as long as the input. Planes that the processor never writes stay zero.
    pub extract: &'a mut Planes,
    /// The stream's length, once it has ended. The input is then padding.
    pub end: Option<u64>,
    pub events: &'a mut Vec<Event>,
    pub abort: &'a mut Abort,
}

/// Smaller samples count as silence, so that no square or product of them is denormal.
pub const QUIETEST: f32 = 1e-10;
/// Larger samples (80 dB over full scale) are corrupt, and count as silence too.
pub const LOUDEST: f32 = 1e4;

/// A laugh or a click, in frames of input since the last reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub kind: EventKind,
    pub start: u64,
    pub frames: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    /// A whole laugh or click, which is over.
    Found,
    /// A laugh has begun. It has no length yet.
    Start,
    /// A part of a laugh in which nothing but the audience and the background is heard.
    Pause,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Format {
    pub rate: u32,
    pub layout: ChannelLayout,
}

impl Format {
    /// At any other rate, the audio passes unfiltered.
    pub fn has_supported_rate(&self) -> bool {
        (4_000..=768_000).contains(&self.rate)
    }

    /// Converts seconds to the nearest number of frames.
    pub fn frames_in(&self, seconds: f64) -> usize {
        (seconds * f64::from(self.rate)).round() as usize
    }

    /// The number of channels.
    pub fn channels(&self) -> usize {
        self.layout.count()
    }
}
