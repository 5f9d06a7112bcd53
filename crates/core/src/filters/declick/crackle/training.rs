//! Writes the peaks that an estimator meets to stdout, so that training/crackle needs no twin of
//! the features.
//!
//! `STAGEHAND_TRACED_ROWS` picks the estimator by the length of its repairs.

use std::cell::Cell;
use std::io::Write;
use std::sync::LazyLock;

use super::features::Peak;

static TRACED_ROWS: LazyLock<Option<usize>> =
    LazyLock::new(|| std::env::var("STAGEHAND_TRACED_ROWS").ok()?.parse().ok());

thread_local! {
    static COMPONENTS: Cell<u32> = const { Cell::new(0) };
    /// The component that is at work, and how many blocks it has taken.
    static PLACE: Cell<[u32; 2]> = const { Cell::new([0; 2]) };
}

pub struct Tracer([u32; 2]);

impl Tracer {
    /// Takes the next component's number.
    pub fn new() -> Self {
        Self([COMPONENTS.replace(COMPONENTS.get() + 1), 0])
    }

    /// Tells the estimator where its peaks are.
    pub fn start_block(&mut self) {
        self.0[1] += 1;
        PLACE.set(self.0);
    }
}

/// A case is floats: the component, its blocks, how far from the line's end the repair starts, and
/// the size; then the features, the precision's row, the pull, and what has been taken out already.
pub fn trace(peak: &Peak<'_>, features: &[f32], size: f32, precision: &[f32], pull: &[f32]) {
    if *TRACED_ROWS == Some(pull.len()) {
        let [component, blocks] = PLACE.get();
        let removed = &peak.lines.removed.values()[peak.start..];
        let place = [component as f32, blocks as f32, removed.len() as f32, size];
        let case = [&place, features, precision, pull, &removed[..pull.len()]].concat();
        std::io::stdout()
            .write_all(bytemuck::cast_slice(&case))
            .expect("a reader");
    }
}
