//! Many files at once: a season, an album or a whole library.
//!
//! `walk` finds the files, and `housekeeping` follows renamed episodes and prunes. A `batch` then
//! decides what each file needs, and shares the work out among `workers`.

pub mod batch;
mod housekeeping;
pub mod listing;
pub mod scan;
mod sidecar;
mod songs;
mod tally;
pub mod undo;
pub mod walk;
mod workers;
