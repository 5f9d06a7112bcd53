//! Signals only set flags, so that the work can stop at a clean place and remove what is half
//! written.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static ASKED_FOR_STATISTICS: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, signals only set flags, which the work looks at between packets.
pub fn watch() -> Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP]
        .into_iter()
        .filter(|&signal| !is_ignored(signal))
    {
        signal_hook::flag::register(signal, Arc::clone(&INTERRUPTED))?;
    }
    signal_hook::flag::register(SIGUSR1, Arc::clone(&ASKED_FOR_STATISTICS))?;
    // Caught, a file that grows past its limit is a failed write like any other.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    Ok(())
}

/// `nohup` leaves SIGHUP ignored, and it has to stay so.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    signal == SIGHUP && mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

/// Returns true if the user has asked for a stop.
pub fn interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// Returns the flag behind [`interrupted`].
pub fn interrupt_flag() -> Arc<AtomicBool> {
    Arc::clone(&INTERRUPTED)
}

/// Returns true if SIGUSR1 has come since the last call.
pub fn take_request_for_statistics() -> bool {
    ASKED_FOR_STATISTICS.swap(false, Ordering::Relaxed)
}
