//! Writes what a network examines to stdout, so that no trainer needs a twin of the features.
//!
//! It does nothing without the `training` feature. `STAGEHAND_TRACED` names the network, and
//! training/tracing.py reads the cases.

use std::cell::Cell;
use std::io::Write;
use std::sync::LazyLock;

const IS_ON: bool = cfg!(feature = "training");

static TRACED: LazyLock<String> =
    LazyLock::new(|| std::env::var("STAGEHAND_TRACED").unwrap_or_default());

thread_local! {
    static PLACE: Cell<(usize, i64)> = const { Cell::new((0, 0)) };
}

/// Says which channel the next pass works on, and at which frame its newest input ends.
#[inline(always)]
pub fn locate(channel: usize, end: i64) {
    if IS_ON {
        PLACE.set((channel, end));
    }
}

/// Returns the channel that is being worked on, if this network's cases are being written.
#[inline(always)]
pub fn channel_if_on(network: &str) -> Option<usize> {
    (IS_ON && *TRACED == network).then(|| PLACE.get().0)
}

/// A case is floats: the channel, its first frame, which lies `age` before that end, and the parts.
#[inline(always)]
pub fn write(network: &str, age: usize, parts: &[&[f32]]) {
    if let Some(channel) = channel_if_on(network) {
        let (_, end) = PLACE.get();
        let case = [
            &[channel as f32, (end - age as i64) as f32][..],
            &parts.concat(),
        ]
        .concat();
        std::io::stdout()
            .write_all(bytemuck::cast_slice(&case))
            .expect("a reader");
    }
}
