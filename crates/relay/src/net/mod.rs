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

use std::io::{self, ErrorKind};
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

/// Why a new file cannot be made, in the user's terms.
fn obstacle(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::NotFound => "its folder does not exist".into(),
        kind => kind.to_string(),
    }
}
