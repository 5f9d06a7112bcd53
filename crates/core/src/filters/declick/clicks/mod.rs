//! The first pass, which repairs clicks that stand alone.

pub mod candidates;
pub mod extent;
pub mod features;
pub mod network;
pub mod repair;
pub mod threshold;
