//! The filters as LADSPA plugins, for mpv, FFmpeg, PipeWire, MPD and Audacity.
//!
//! A [`Plugin`] is one filter for one number of channels, and lists its [`Port`]s. An [`Instance`]
//! runs one on a host's buffers. `abi` shows both to C, and has all of the crate's `unsafe`.

mod abi;
mod instance;
mod plugin;
mod range_hint;

pub use instance::{Buffers, Instance};
pub use plugin::{PLUGINS, Plugin, Port, Role};
pub use range_hint::RangeHint;
