//! Inference for the small networks: their layers, their weight files, and the two that give
//! spectral masks.

pub mod bands;
mod dense;
pub mod laughter;
mod lstm;
mod pointwise;
pub mod voice;
mod weights;

pub use dense::{Dense, relu};
pub use weights::WeightFile;
