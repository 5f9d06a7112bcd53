//! Inference for the small networks: their layers, their weight files, and the two that give
//! spectral masks.

pub mod bands;
mod dense;
mod lane_perceptron;
pub mod laughter;
mod lstm;
mod pair_sums;
mod perceptron;
mod pointwise;
pub mod voice;
mod weights;
pub mod winograd;

pub use lane_perceptron::LanePerceptron;
pub use perceptron::Perceptron;
pub use pointwise::{Activation, Pointwise};
pub use weights::WeightFile;
pub(crate) use weights::weight_file;
