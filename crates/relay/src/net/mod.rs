//! Where a stream comes from and goes to: files, pipes, UDP, SRT, HTTP and HLS.

mod address;
mod datagrams;
mod hls;
pub mod http;
pub mod input;
pub mod losses;
pub mod output;
mod pipe;
mod retry;
mod sender;

use std::io::{self, ErrorKind};
use std::time::Duration;

/// A silent input returns this often, so that the relay can look for signals.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// What one read of an input has given.
pub enum Reading {
    /// This many bytes are at the start of the buffer.
    Bytes(usize),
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
