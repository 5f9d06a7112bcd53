//! What the relay tells its operator: warnings, each once, laughs and clicks on request, and a line of figures.

use std::collections::{BTreeMap, HashSet};
use std::io::Write;

use super::packet::Packet;
use recode::chain::Chain;
use recode::report::{counted, say};
use recode::running_chain::Finding;

/// A stream that keeps changing must not fill the memory with what has been said about it.
const MOST_REMEMBERED: usize = 1_000;
const NO_COUNTER: u8 = 0xff;

pub struct Statistics {
    pub packets: u64,
    pub skipped_bytes: u64,
    pub undecodable_frames: u64,
    pub dropped_packets: u64,
    /// The longest that a packet has been held since the last line, in seconds of the stream.
    pub delay: f64,
    /// For when the stream itself goes to stdout.
    pub messages_go_to_stderr: bool,
    continuity_errors: u64,
    /// By PID.
    counters: Vec<u8>,
    findings: BTreeMap<&'static str, u64>,
    said: HashSet<String>,
}

impl Statistics {
    pub fn new(chain: &Chain) -> Self {
        Self {
            packets: 0,
            skipped_bytes: 0,
            undecodable_frames: 0,
            dropped_packets: 0,
            delay: 0.0,
            messages_go_to_stderr: false,
            continuity_errors: 0,
            counters: vec![NO_COUNTER; 1 << 13],
            findings: chain.event_names().into_iter().map(|name| (name, 0)).collect(),
            said: HashSet::new(),
        }
    }

    pub fn count(&mut self, packet: &Packet) {
        self.packets += 1;
        if packet.has_payload() && !packet.is_null() {
            let last = std::mem::replace(&mut self.counters[usize::from(packet.pid())], packet.counter());
            let has_skipped =
                last != NO_COUNTER && packet.counter().wrapping_sub(last) & 0xf > 1 && !packet.is_discontinuity();
            self.continuity_errors += u64::from(has_skipped || packet.is_damaged());
        }
    }

    pub fn say_once(&mut self, text: String) {
        if self.said.len() < MOST_REMEMBERED && self.said.insert(text.clone()) {
            say(text);
        }
    }

    pub fn warn_untouched(&mut self, pid: u16, reason: &str) {
        self.say_once(format!("the audio on PID {pid:#x} passes untouched while {reason}"));
    }

    /// A message reads as the element's would. Its time counts the track's audio, from `run_start` nanoseconds.
    pub fn report(&mut self, findings: impl Iterator<Item = Finding>, run_start: u64) {
        for finding in findings {
            *self.findings.entry(finding.name()).or_default() += 1;
            if finding.link.posts_messages {
                let (element, time, duration) =
                    (finding.link.settings.filter().name, run_start + finding.start, finding.duration);
                let times =
                    ["timestamp", "stream-time", "running-time"].map(|field| format!("{field}=(guint64){time}"));
                let message = format!("{element}, {}, duration=(guint64){duration};\n", times.join(", "));
                let _ = if self.messages_go_to_stderr {
                    std::io::stderr().write_all(message.as_bytes())
                } else {
                    std::io::stdout().write_all(message.as_bytes())
                };
            }
        }
    }

    pub fn line(&mut self) -> String {
        let errors = [
            counted(self.continuity_errors, "continuity error"),
            counted(self.undecodable_frames, "undecodable frame"),
            counted(self.skipped_bytes, "skipped byte"),
            counted(self.dropped_packets, "dropped packet"),
        ];
        let findings = self.findings.iter().map(|(name, &count)| counted(count, name));
        let parts: Vec<_> = [counted(self.packets, "packet")].into_iter().chain(errors).chain(findings).collect();
        format!("{}, delay {:.2} s", parts.join(", "), std::mem::take(&mut self.delay))
    }
}
