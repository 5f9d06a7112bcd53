//! declick: finds and repairs clicks. The extract is the damage.

mod candidates;
mod crackle;
mod edges;
mod events;
mod extent;
mod features;
mod interpolate;
mod network;
mod patch;
mod polyphase;
mod repair;
mod settings;
mod threshold;
mod upsample;

pub use settings::Declick;
