//! The filters as LADSPA plugins, for mpv, FFmpeg, PipeWire, SoX and MPD.
//!
//! A [`Plugin`] is one filter for one number of channels, and lists its [`Port`]s. The core's
//! planar instance runs one on a host's buffers. `abi` shows both to C, and has all of the crate's `unsafe`.

mod abi;
mod plugin;
mod range_hint;

pub use plugin::{PLUGINS, Plugin, Port, Role};
pub use range_hint::RangeHint;
