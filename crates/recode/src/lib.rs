//! Decodes, filters and encodes one audio track: what files and live TV have in common.
//!
//! A [`chain::Chain`] is the filters that the user named, and a [`running_chain::RunningChain`] is
//! those filters at work on one track. [`policy`] says which decoder and encoder each codec gets,
//! and [`encoders`] opens one. [`metadata::Metadata`] is what the old frames told a receiver, which
//! the new ones must tell it too. All talk with the user goes through a [`host::Host`].

#![forbid(unsafe_code)]

pub mod aac;
mod bits;
pub mod chain;
pub mod dolby;
pub mod encoders;
pub mod host;
mod key_shift;
mod limiter;
pub mod metadata;
pub mod mp2;
mod multiplex;
pub mod parallel_encoder;
pub mod policy;
pub mod running_chain;
pub mod tracks;
pub mod wording;
