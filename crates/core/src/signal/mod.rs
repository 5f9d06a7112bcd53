//! Building blocks of signal processing, on planar floats.

pub mod cascade;
pub mod control_periods;
pub mod delay_line;
pub mod fft;
mod history;
pub mod lpc;
pub mod masking;
pub mod math;
pub mod planes;
pub mod stft;
pub mod svf;

pub use delay_line::DelayLine;
pub use history::History;
pub use planes::Planes;

/// Starts on a cache line. A vector that straddles two takes twice as long to load or store.
pub type Aligned<T> = aligned_vec::ABox<[T], aligned_vec::ConstAlign<64>>;

/// Zeros.
pub fn aligned<T: Copy + Default>(len: usize) -> Aligned<T> {
    aligned_vec::AVec::from_iter(64, std::iter::repeat_n(T::default(), len)).into_boxed_slice()
}
