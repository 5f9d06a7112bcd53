//! Where a stream comes from and goes to: files, pipes, UDP, SRT, HTTP and HLS.

mod address;
mod datagrams;
mod hls;
pub mod http;
mod http_input;
pub mod input;
pub mod output;
mod retry;
mod sender;

use std::ops::Range;

/// What one read of an input has given.
pub enum Reading {
    /// A part of the buffer.
    Bytes(Range<usize>),
    NothingYet,
    /// What follows, if anything does, will not join what came before.
    Break,
    End,
}
