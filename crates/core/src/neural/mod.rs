//! Inference for small networks with 8-bit weights, as training/weights.py writes them.

mod dense;
mod lstm;
pub mod mask;

pub use dense::{Dense, Reader, relu};
pub use lstm::Lstm;
