//! The one `BaseTransform` under all the elements: negotiation, timestamps, draining, properties
//! and messages.
//!
//! It is no `AudioFilter`, because the Rust binding of that overwrites both pad templates.

mod base_transform;
pub mod caps;
mod context;
mod enum_type;
mod messages;
mod metas;
mod planar;
mod properties;
mod reuse;
mod run;
mod settings;
mod stream;
mod subclass;

pub use base_transform::Transform;
pub(crate) use subclass::define_element;
pub use subclass::{Class, Definition};
