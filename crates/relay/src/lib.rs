//! `stagehand tv`: a transport stream goes through with its audio filtered, and nothing else touched.
//!
//! The `relay` holds each packet until the audio before it is ready. A `track` finds the frames in one PID, has the
//! `recoder` make a new frame for each, and lets the `packetizer` put them where the old ones were. So timestamps are
//! never computed: they stay in their headers, whatever they do.

#![forbid(unsafe_code)]

mod options;
#[path = "ts/clock.rs"]
mod clock;
#[path = "ts/frames.rs"]
mod frames;
#[path = "net/hls_input.rs"]
mod hls_input;
#[path = "net/hls_output.rs"]
mod hls_output;
#[path = "net/input.rs"]
mod input;
#[path = "net/output.rs"]
mod output;
#[path = "ts/packet.rs"]
mod packet;
#[path = "ts/packetizer.rs"]
mod packetizer;
mod recoder;
mod relay;
mod statistics;
#[path = "ts/sync.rs"]
mod sync;
#[path = "ts/tables.rs"]
mod tables;
#[cfg(test)]
mod tests;
#[path = "ts/track.rs"]
mod track;
#[path = "net/url.rs"]
mod url;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

pub use options::TvOptions;
use recode::chain::Chain;
use recode::report::say;
use recode::signals;
use clock::Pacer;
use input::{Input, Reading};
use output::{Output, ReaderGone};
use packet::Timed;
use relay::Relay;
use sync::Synchroniser;

/// How long a clean stop may take, before a reader that has stalled is given up on.
const GRACE: Duration = Duration::from_secs(3);

pub fn run(chain: Chain, ends: &[std::ffi::OsString], options: &TvOptions) -> Result<()> {
    let mut input = Input::open(&ends[0], &options.http)?;
    let mut output = Output::open(&ends[1])?;
    let mut relay = Relay::new(chain, options.program.clone(), options.tracks.clone());
    relay.statistics.messages_go_to_stderr = ends[1] == "-";
    std::thread::spawn(stop_in_time);

    let relayed = relay_all(&mut input, &mut relay, &mut output, options.stats.map(Duration::from_secs_f64));
    let result = relayed.and(output.finish());
    if options.stats.is_some() {
        say(relay.statistics.line());
    }
    match result {
        Err(error) if error.is::<ReaderGone>() => say(error),
        Err(error) if !signals::interrupted() => return Err(error),
        _ if signals::interrupted() => say("stopped"),
        _ => ensure!(relay.statistics.packets > 0, "{} is not an MPEG transport stream", ends[0].display()),
    }
    Ok(())
}

fn stop_in_time() {
    while !signals::interrupted() {
        std::thread::sleep(Duration::from_millis(250));
    }
    std::thread::sleep(GRACE);
    say("stopped, though the output was not taking the last packets");
    std::process::exit(0);
}

fn relay_all(
    input: &mut Input,
    relay: &mut Relay,
    output: &mut Output,
    statistics_interval: Option<Duration>,
) -> Result<()> {
    let (mut synchroniser, mut buffer) = (Synchroniser::default(), vec![0; 1 << 16]);
    // A file would go out over the network as fast as it can be read.
    let mut pacer = (output.is_paced() && !input.is_paced()).then(Pacer::new);
    let (mut arrived, mut leaving, mut last_line) = (Vec::new(), Vec::new(), Instant::now());
    loop {
        let reading = if signals::interrupted() { Ok(Reading::End) } else { input.read(&mut buffer) };
        let is_end = matches!(reading, Ok(Reading::End) | Err(_));
        let is_break = is_end || matches!(reading, Ok(Reading::Break));

        let arrival = Instant::now();
        let mut take = |packet| arrived.push(Timed { packet, arrival });
        match &reading {
            Ok(Reading::Bytes(range)) => synchroniser.push(&buffer[range.clone()], &mut take),
            _ if is_break => synchroniser.finish(&mut take),
            _ => {}
        }
        relay.statistics.skipped_bytes = synchroniser.skipped_bytes;
        if let Some(pacer) = &mut pacer {
            pacer.pace(&mut arrived, is_break);
        }

        for packet in arrived.drain(..) {
            relay.push(packet, &mut leaving);
        }
        if is_break {
            relay.flush(&mut leaving);
        }
        relay.statistics.dropped_packets += output.write(&leaving)?;
        leaving.clear();

        if signals::take_request_for_statistics()
            || statistics_interval.is_some_and(|interval| last_line.elapsed() >= interval)
        {
            say(relay.statistics.line());
            last_line = Instant::now();
        }
        if is_end {
            return reading.map(drop);
        }
    }
}
