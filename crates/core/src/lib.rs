//! Stagehand's filters, and the engine that runs them. Nothing here knows GStreamer, FFmpeg or
//! LADSPA.
//!
//! A [`FilterType`] describes one filter and lists its settings, from which a host makes its
//! properties, options or ports. [`Settings`] holds a value for each of them. An [`Engine`] takes
//! settings and a [`Format`], and turns interleaved samples into filtered ones. A host that has
//! timestamps asks a [`Timeline`] what they mean. One that has a buffer for each channel, and
//! needs a frame out for every frame in, uses a [`PlanarInstance`].

#![forbid(unsafe_code)]

mod automation;
mod channel_layout;
mod engine;
mod filter;
pub mod filters;
mod neural;
mod planar;
mod processor;
pub mod separator;
mod setting;
mod settings;
mod signal;
#[cfg(test)]
mod testing;
mod value_text;

pub use channel_layout::ChannelLayout;
pub use engine::{Buffers, Controller, Engine, EngineError, Input, SampleFormat, SettingsPair};
pub use engine::{Chunk, Holes, Timeline, duration_of, frames_of};
pub use filter::FilterType;
pub use neural::winograd;
pub use planar::PlanarInstance;
pub use processor::{
    Abort, Event, EventKind, Failure, Format, MAX_INPUT_CHANNELS, MAX_OUTPUT_CHANNELS, MainsHum,
    Noise,
};
pub use setting::{Choice, Mutability, Setting, Unit, Value, Values};
pub use settings::Settings;
