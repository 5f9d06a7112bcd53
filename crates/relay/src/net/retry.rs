//! Why a read failed, and when to try again.

use std::fmt;
use std::time::{Duration, Instant};

use recode::host::Host;

const SHORTEST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(4);

/// The longest wait for a connection, or for the next bytes of a download.
pub const TIMEOUT: Duration = Duration::from_secs(12);

/// Why a read has failed, in words for the user.
#[derive(Debug, PartialEq)]
pub enum Failure {
    /// Asking again is not likely to help.
    Refusal(String),
    /// It has arrived, but it is something that cannot be relayed.
    Unsupported(String),
    Transient(String),
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Refusal(reason) | Self::Unsupported(reason) | Self::Transient(reason)) = self;
        formatter.write_str(reason)
    }
}

/// A wait that doubles with each failure in a row.
#[derive(Clone, Copy, Default)]
pub struct BackOff {
    pub failures: u32,
    until: Option<Instant>,
}

impl BackOff {
    /// What has an end is given up after this many failures in a row, which take eight seconds.
    pub const MOST_ATTEMPTS: u32 = 6;

    /// Starts a wait, twice as long as the last.
    pub fn fail(&mut self, now: Instant) {
        let wait = SHORTEST_WAIT.saturating_mul(2_u32.saturating_pow(self.failures));
        self.until = Some(now + wait.min(LONGEST_WAIT));
        self.failures = self.failures.saturating_add(1);
    }

    /// Returns true if it is too soon for another try.
    pub fn is_waiting(&self, now: Instant) -> bool {
        self.until.is_some_and(|until| now < until)
    }
}

/// Tells the user once when an input goes, and once when it is back.
pub struct Outage {
    name: String,
    host: &'static dyn Host,
    pub has_delivered: bool,
    is_out: bool,
}

impl Outage {
    /// `name` is the input's, for messages.
    pub fn new(name: String, host: &'static dyn Host) -> Self {
        Self {
            name,
            host,
            has_delivered: false,
            is_out: false,
        }
    }

    /// Describes a failure that ends the relay.
    pub fn error(&self, failure: &Failure) -> anyhow::Error {
        anyhow::anyhow!("cannot read {}: {failure}", self.name)
    }

    /// A refusal before the first bytes is the user's mistake, and ends the relay.
    pub fn begin(&mut self, failure: &Failure) -> anyhow::Result<()> {
        self.host.stop_if_interrupted()?;
        if !matches!(failure, Failure::Transient(_)) && !self.has_delivered {
            return Err(self.error(failure));
        }
        if !std::mem::replace(&mut self.is_out, true) {
            self.host
                .warn(&format!("{}; trying again", self.error(failure)));
        }
        Ok(())
    }

    /// Says that the input is back, if it was out.
    pub fn end(&mut self) {
        if std::mem::take(&mut self.is_out) {
            self.host.note(&format!("{} is back", self.name));
        }
    }
}

/// Sleeps between two looks at something that is not yet due.
pub fn doze() {
    std::thread::sleep(Duration::from_millis(50));
}
