//! HTTP Live Streaming (RFC 8216).
//!
//! The [`input`] follows each [`playlist`] from a [`position`], and passes segments of MPEG-TS on
//! as they are. Other segments go through the [`remux`]. FFmpeg's own reader would take every
//! stream apart.

pub mod input;
pub mod output;
pub mod playlist;
mod position;
mod remux;
