//! Many files at once: a season, an album or a whole library.

pub mod batch;
pub mod scan;
mod sidecar;
mod walk;
mod workers;
