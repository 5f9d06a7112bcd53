//! What the work needs of the program that runs it.

use std::path::Path;

use anyhow::{Result, ensure};

/// Takes messages, and says when to stop.
pub trait Host: Sync {
    /// Says how things go, when all is well.
    fn note(&self, text: &str);

    /// Says what is lost, or is not as the user asked.
    fn warn(&self, text: &str);

    /// Shows figures that the user has asked for.
    fn report(&self, text: &str) {
        self.warn(text);
    }

    /// Shows a laugh or a click, in the words of the element's message.
    fn post(&self, _message: &str) {}

    /// The work then stops at a clean place, and removes what is half written.
    fn is_interrupted(&self) -> bool;

    /// Returns true if the user has asked for statistics since the last call.
    fn take_request_for_statistics(&self) -> bool {
        false
    }

    /// Gives a function to call with each byte position that the work on `input` reaches.
    fn start_progress(&self, _input: &Path, _bytes: u64) -> Box<dyn FnMut(u64) + Send> {
        Box::new(|_| {})
    }

    /// Fails if the user has asked for a stop.
    fn stop_if_interrupted(&self) -> Result<()> {
        ensure!(!self.is_interrupted(), "interrupted");
        Ok(())
    }
}

/// Says nothing and never stops: for work whose messages nobody needs, and for tests.
pub struct Silent;

impl Host for Silent {
    fn note(&self, _: &str) {}

    fn warn(&self, _: &str) {}

    fn is_interrupted(&self) -> bool {
        false
    }
}
