//! Counts the packets that a live stream loses because its output cannot keep up.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use recode::host::Host;
use recode::wording::counted;

/// A reader that is always too slow must not flood the log.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// A counter that the receiving and the sending threads share with the statistics.
#[derive(Clone)]
pub struct Losses {
    host: &'static dyn Host,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    packets: u64,
    last_warning: Option<Instant>,
}

impl Losses {
    pub fn new(host: &'static dyn Host) -> Self {
        Self {
            host,
            state: Arc::default(),
        }
    }

    /// Counts dropped packets, and warns at the first and then once a minute.
    pub fn add(&self, packets: usize) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.packets += packets as u64;
        if state
            .last_warning
            .is_none_or(|time| time.elapsed() > WARNING_INTERVAL)
        {
            state.last_warning = Some(Instant::now());
            self.host
                .warn("dropping packets: the output has stalled, or is too slow");
        }
    }

    /// Returns how many packets have been dropped so far.
    pub fn packets(&self) -> u64 {
        self.state
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .packets
    }

    /// Tells the user the total, if there is any.
    pub fn report(&self) {
        if let packets @ 1.. = self.packets() {
            self.host
                .warn(&format!("dropped {} in all", counted(packets, "packet")));
        }
    }
}
