//! How a processor that takes seconds over a block is stopped, and how it reports a failure.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Why an engine's output is no longer filtered.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Failure {
    #[error("interrupted")]
    Stopped,
    #[error("{0}")]
    Filter(String),
}

/// An engine has one, which it shares with its host and its processor.
#[derive(Default)]
pub struct Abort {
    /// The host sets this from another thread.
    pub stop: Arc<AtomicBool>,
    /// Once there is one, the host must drop the output until it has reset the engine.
    pub failure: Option<Failure>,
}

impl Abort {
    /// Does slow work that watches the flag, unless there has been a failure.
    pub(crate) fn attempt<T>(
        &mut self,
        work: impl FnOnce(&AtomicBool) -> Result<T, String>,
    ) -> Option<T> {
        if self.failure.is_some() {
            return None;
        }
        self.failure = Some(match work(&self.stop) {
            Ok(result) => return Some(result),
            Err(_) if self.stop.load(Ordering::Relaxed) => Failure::Stopped,
            Err(reason) => Failure::Filter(reason),
        });
        None
    }
}
