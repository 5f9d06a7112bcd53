//! Decodes, filters and encodes one audio track.

#![forbid(unsafe_code)]

pub mod aac;
pub mod ac3;
pub mod chain;
pub mod encoders;
pub mod limiter;
pub mod report;
pub mod running_chain;
pub mod signals;
pub mod tracks;
