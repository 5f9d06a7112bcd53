//! Reads a file or a pipe on a thread of its own, since not every system can wait on one with a time limit.

use std::io::{self, ErrorKind, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};

use super::{POLL_INTERVAL, Reading};

const READ_BYTES: usize = 1 << 16;

pub struct PipeInput {
    reads: Receiver<io::Result<Vec<u8>>>,
    /// This is the rest of a read that was larger than the caller's buffer.
    unread: io::Cursor<Vec<u8>>,
}

impl PipeInput {
    /// The thread ends with the input, or at its first read after this is dropped.
    pub fn new(mut input: impl Read + Send + 'static) -> Self {
        let (sender, reads) = sync_channel(1);
        std::thread::spawn(move || {
            let mut buffer = vec![0; READ_BYTES];
            loop {
                let read = match input.read(&mut buffer) {
                    Ok(0) => return,
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    // A parent may have left the pipe non-blocking.
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {
                        std::thread::sleep(POLL_INTERVAL / 50);
                        continue;
                    }
                    read => read.map(|count| buffer[..count].to_vec()),
                };
                if sender.send(read).is_err() {
                    return;
                }
            }
        });
        Self {
            reads,
            unread: io::Cursor::default(),
        }
    }

    /// Waits only briefly.
    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<Reading> {
        if self.unread.position() == self.unread.get_ref().len() as u64 {
            self.unread = match self.reads.recv_timeout(POLL_INTERVAL) {
                Ok(read) => io::Cursor::new(read?),
                Err(RecvTimeoutError::Timeout) => return Ok(Reading::NothingYet),
                Err(RecvTimeoutError::Disconnected) => return Ok(Reading::End),
            };
        }
        self.unread.read(buffer).map(Reading::Bytes)
    }
}
