//! `stagehand tv`, and how it stops.

use std::time::Duration;

use anyhow::Result;
use recode::chain::Chain;
use recode::host::Host;
use relay::Ending;

use crate::arguments::split_off_last;
use crate::options::TvOptions;
use crate::signals;
use crate::terminal::{Terminal, say};

/// How long a clean stop may take, before a reader that has stalled is given up on.
const GRACE: Duration = Duration::from_secs(3);

/// Relays until the input ends or a signal comes.
pub fn run(options: &TvOptions) -> Result<()> {
    let (words, ends) = split_off_last(&options.words, 2, true)?;
    let chain = Chain::parse(words)?;
    chain.check_is_live()?;
    // The relay's threads and FFmpeg's callbacks hold it for as long as the program runs.
    let host = Box::leak(Box::new(Terminal {
        is_quiet: options.common.quiet,
        is_stdout_taken: ends[1] == "-",
    }));
    std::thread::spawn(stop_in_time);
    match relay::run(chain, &ends[0], &ends[1], options.for_relay(), host)? {
        Ending::InputEnded => {}
        Ending::ReaderGone => host.note("stopped: the reader closed the output"),
        Ending::Interrupted => host.note("stopped"),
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
