//! declick: finds and repairs clicks. The extract is the damage.
//!
//! `interpolate` runs the default method's three passes. In the first, `candidates` names suspects,
//! `network` judges them against a `threshold`, and `repair` takes them out. `crackle` then takes
//! the faint and dense ones, and `pops` turns down what no predictor could repair. `patch` is the
//! classic method, and shares only the `events`.

mod candidates;
mod crackle;
mod dither;
mod edges;
mod events;
mod extent;
mod features;
mod interpolate;
mod network;
mod patch;
mod polyphase;
mod pops;
mod repair;
mod settings;
mod threshold;
mod upsample;

pub use settings::Declick;
