//! What the relay tells its operator: warnings, each once, laughs and clicks on request, and a line
//! of figures.

use std::collections::{BTreeMap, HashSet};

use crate::ts::packet::Packet;
use recode::chain::Chain;
use recode::host::Host;
use recode::running_chain::Finding;
use recode::wording::counted;

/// A stream that keeps changing must not fill the memory with what has been said about it.
const MOST_REMEMBERED: usize = 1_000;
const NO_COUNTER: u8 = 0xff;

pub struct Statistics {
    pub packets: u64,
    pub skipped_bytes: u64,
    pub undecodable_frames: u64,
    /// The longest that a packet has been held since the last line, in seconds of the stream.
    pub delay: f64,
    host: &'static dyn Host,
    continuity_errors: u64,
    /// There is one for each PID.
    counters: Vec<u8>,
    findings: BTreeMap<&'static str, u64>,
    said: HashSet<String>,
}

impl Statistics {
    /// The chain tells which events are counted.
    pub fn new(chain: &Chain, host: &'static dyn Host) -> Self {
        Self {
            packets: 0,
            skipped_bytes: 0,
            undecodable_frames: 0,
            delay: 0.0,
            host,
            continuity_errors: 0,
            counters: vec![NO_COUNTER; 1 << 13],
            findings: chain
                .event_names()
                .into_iter()
                .map(|name| (name, 0))
                .collect(),
            said: HashSet::new(),
        }
    }

    /// Counts a packet, and checks its continuity.
    pub fn count(&mut self, packet: &Packet) {
        self.packets += 1;
        if packet.has_payload() && !packet.is_null() {
            let last = std::mem::replace(
                &mut self.counters[usize::from(packet.pid())],
                packet.counter(),
            );
            let has_skipped = last != NO_COUNTER
                && packet.counter().wrapping_sub(last) & 0xf > 1
                && !packet.is_discontinuity();
            self.continuity_errors += u64::from(has_skipped || packet.is_damaged());
        }
    }

    /// Returns true if any payload has come on this PID.
    pub fn has_seen(&self, pid: u16) -> bool {
        self.counters[usize::from(pid)] != NO_COUNTER
    }

    fn is_new(&mut self, text: &str) -> bool {
        self.said.len() < MOST_REMEMBERED && self.said.insert(text.into())
    }

    /// The same text is not said again.
    pub fn note_once(&mut self, text: &str) {
        if self.is_new(text) {
            self.host.note(text);
        }
    }

    /// The same text is not said again.
    pub fn warn_once(&mut self, text: &str) {
        if self.is_new(text) {
            self.host.warn(text);
        }
    }

    /// Says once that a track is not filtered, and why.
    pub fn warn_untouched(&mut self, pid: u16, reason: &str) {
        self.warn_once(&format!(
            "the audio on PID {pid:#x} passes untouched while {reason}"
        ));
    }

    /// A message's time counts the track's audio, from `run_start` nanoseconds.
    pub fn report(&mut self, findings: impl Iterator<Item = Finding>, run_start: u64) {
        for finding in findings.filter(|finding| !finding.is_pause) {
            *self.findings.entry(finding.name()).or_default() += 1;
            if finding.link.posts_messages {
                self.host.post(&finding.message(run_start + finding.start));
            }
        }
    }

    /// Returns the line that `--stats` and SIGUSR1 print.
    pub fn line(&mut self, dropped_packets: u64) -> String {
        let errors = [
            counted(self.continuity_errors, "continuity error"),
            counted(self.undecodable_frames, "undecodable frame"),
            counted(self.skipped_bytes, "skipped byte"),
            counted(dropped_packets, "dropped packet"),
        ];
        let findings = self
            .findings
            .iter()
            .map(|(name, &count)| counted(count, name));
        let parts: Vec<_> = [counted(self.packets, "packet")]
            .into_iter()
            .chain(errors)
            .chain(findings)
            .collect();
        format!(
            "{}, delay {:.2} s",
            parts.join(", "),
            std::mem::take(&mut self.delay)
        )
    }
}
