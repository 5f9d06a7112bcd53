//! `stagehand tv`: a transport stream goes through with its audio filtered, and nothing else
//! touched.
//!
//! A `Queue` holds each packet until the audio before it is ready. A `PesTrack` finds the frames in
//! one PID and has a `Recoder` make a new frame for each, and the `Multiplexer` puts them where the
//! old ones were. So timestamps are never computed: they stay in their headers, whatever they do.
//! `ts` knows the stream's syntax, and `net` its ways in and out.

#![forbid(unsafe_code)]

#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod multiplexer;
mod net;
mod queue;
mod recoder;
mod selection;
mod statistics;
#[cfg(test)]
mod tests;
mod track;
mod transcoder;
mod ts;

use std::ffi::OsStr;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use recode::chain::Chain;
use recode::host::Host;

use net::Reading;
pub use net::http::HttpOptions;
use net::input::Input;
use net::losses::Losses;
use net::output::{Delivery, Output};
use queue::Queue;
pub use selection::Selection;
use ts::one_program::OneProgram;
use ts::pacer::Pacer;
use ts::packet::{SIZE, Timed};
use ts::sync::Synchroniser;

/// An input with this many bytes that are no packets, and fewer that are, is worth a warning.
const MOST_GARBAGE: u64 = 1 << 16;

/// How a stream is relayed.
#[derive(Default)]
pub struct Options {
    pub selection: Selection,
    pub http: HttpOptions,
    /// How often a line of statistics is given.
    pub statistics_interval: Option<Duration>,
}

/// Why a relay has stopped, when nothing went wrong.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    InputEnded,
    ReaderGone,
    Interrupted,
}

/// `input` and `output` are `-`, a file's name or a URL.
pub fn run(
    chain: Chain,
    input: &OsStr,
    output: &OsStr,
    options: Options,
    host: &'static dyn Host,
) -> Result<Ending> {
    let losses = Losses::new(host);
    let input = Input::open(input, &options.http, losses.clone(), host)?;
    let output = Output::open(output, losses.clone(), host)?;
    let wanted_program = options.selection.programs.first().copied();
    let mut relay = Relay {
        one_program: output
            .takes_one_program()
            .then(|| OneProgram::new(wanted_program)),
        // A file would go out over the network as fast as it can be read.
        pacer: (output.is_paced() && !input.is_paced()).then(Pacer::default),
        input,
        output,
        synchroniser: Synchroniser::default(),
        queue: Queue::new(chain, options.selection, host),
        losses,
        host,
    };

    let relayed = relay.run(options.statistics_interval);
    let finished = relay.output.finish();
    if options.statistics_interval.is_some() {
        host.report(&relay.queue.statistics.line(relay.losses.packets()));
    }
    relay.losses.report();
    if host.is_interrupted() {
        return Ok(Ending::Interrupted);
    }
    let ending = relayed?;
    finished?;
    ensure!(
        relay.queue.statistics.packets > 0,
        "{} is not an MPEG transport stream",
        relay.input.name
    );
    Ok(ending)
}

/// The stages that a packet passes, in order.
struct Relay {
    input: Input,
    synchroniser: Synchroniser,
    one_program: Option<OneProgram>,
    pacer: Option<Pacer>,
    queue: Queue,
    output: Output,
    losses: Losses,
    host: &'static dyn Host,
}

impl Relay {
    fn run(&mut self, statistics_interval: Option<Duration>) -> Result<Ending> {
        let mut buffer = vec![0; 1 << 16];
        let mut arrived = Vec::new();
        let mut leaving = Vec::new();
        let mut last_line = Instant::now();
        loop {
            let reading = if self.host.is_interrupted() {
                Ok(Reading::End)
            } else {
                self.input.read(&mut buffer)
            };
            let is_end = matches!(reading, Ok(Reading::End) | Err(_));
            let is_break = is_end || matches!(reading, Ok(Reading::Break));
            let bytes = match reading {
                Ok(Reading::Bytes(count)) => &buffer[..count],
                _ => &[],
            };
            self.take_in(bytes, is_break, &mut arrived);

            for packet in arrived.drain(..) {
                self.queue.push(packet, &mut leaving);
            }
            if is_break {
                self.queue.flush(&mut leaving);
            }
            self.tell_of_input(is_end);
            if let Delivery::ReaderGone = self.output.write(&leaving)? {
                return Ok(Ending::ReaderGone);
            }
            leaving.clear();

            let is_line_due =
                statistics_interval.is_some_and(|interval| last_line.elapsed() >= interval);
            if self.host.take_request_for_statistics() || is_line_due {
                self.host
                    .report(&self.queue.statistics.line(self.losses.packets()));
                last_line = Instant::now();
            }
            if is_end {
                return reading.map(|_| Ending::InputEnded);
            }
        }
    }

    /// Waits until the first of the packets is due.
    fn take_in(&mut self, bytes: &[u8], is_break: bool, arrived: &mut Vec<Timed>) {
        let arrival = Instant::now();
        let mut take = |packet| arrived.push(Timed { packet, arrival });
        self.synchroniser.push(bytes, &mut take);
        if is_break {
            self.synchroniser.finish(&mut take);
        }
        if let Some(one_program) = &mut self.one_program {
            one_program.filter(arrived, is_break);
        }
        if let Some(pacer) = &mut self.pacer {
            pacer.pace(arrived, is_break);
            if let Some(first) = arrived.first().filter(|_| !self.host.is_interrupted()) {
                std::thread::sleep(first.arrival.saturating_duration_since(Instant::now()));
            }
        }
    }

    fn tell_of_input(&mut self, is_end: bool) {
        let statistics = &mut self.queue.statistics;
        let skipped = self.synchroniser.skipped_bytes;
        statistics.skipped_bytes = skipped;
        let is_sure = skipped > MOST_GARBAGE || is_end && statistics.packets > 0;
        if is_sure && skipped > statistics.packets * SIZE as u64 {
            statistics
                .warn_once("most of the input is not an MPEG transport stream, and is skipped");
        }
        if self.synchroniser.stride != SIZE {
            statistics.note_once(&format!(
                "packets of {} bytes leave as plain ones of {SIZE}",
                self.synchroniser.stride
            ));
        }
        if let Some(number) = self
            .one_program
            .as_ref()
            .and_then(OneProgram::kept_of_several)
        {
            statistics.warn_once(&format!(
                "HLS holds one programme, so all but {number} are left out (--program chooses)"
            ));
        }
    }
}
