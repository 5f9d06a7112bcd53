//! Building blocks of signal processing, on planar floats.

mod aligned;
pub mod cascade;
pub mod control_periods;
pub mod delay_line;
pub mod fft;
mod history;
pub mod lpc;
pub mod masking;
pub mod math;
pub mod planes;
pub mod resampling;
pub mod stft;
pub mod svf;

pub use aligned::{Aligned, aligned};
pub use delay_line::DelayLine;
pub use history::History;
pub use planes::Planes;
