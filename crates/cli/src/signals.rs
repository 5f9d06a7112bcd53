//! Signals only set flags, so that the work can stop at a clean place and remove what is half
//! written.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::Result;

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static ASKED_FOR_STATISTICS: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, signals only set flags, which the work looks at between packets.
#[cfg(unix)]
pub fn watch() -> Result<()> {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
    use signal_hook::flag::register;

    // `nohup` leaves SIGHUP ignored, and it has to stay so.
    for signal in [SIGINT, SIGTERM, SIGHUP]
        .into_iter()
        .filter(|&signal| signal != SIGHUP || !is_ignored(signal))
    {
        register(signal, interrupt_flag())?;
    }
    register(SIGUSR1, Arc::clone(&ASKED_FOR_STATISTICS))?;
    // Caught, a file that grows past its limit is a failed write like any other.
    register(SIGXFSZ, Arc::default())?;
    Ok(())
}

#[cfg(unix)]
#[allow(
    unsafe_code,
    reason = "no safe library reads a signal's action without changing it"
)]
fn is_ignored(signal: i32) -> bool {
    // SAFETY: zeros are a valid action, and with no new one given, the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// From now on, Ctrl-C and Ctrl-Break only set a flag, which the work looks at between packets.
#[cfg(windows)]
pub fn watch() -> Result<()> {
    Ok(ctrlc::set_handler(|| {
        INTERRUPTED.store(true, Ordering::Relaxed)
    })?)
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
