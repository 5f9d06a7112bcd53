//! Memory that starts on a cache line.

/// Starts on a cache line. A vector that straddles two takes twice as long to load or store.
pub type Aligned<T> = aligned_vec::ABox<[T], aligned_vec::ConstAlign<64>>;

/// Zeros.
pub fn aligned<T: Copy + Default>(len: usize) -> Aligned<T> {
    aligned_vec::AVec::from_iter(64, std::iter::repeat_n(T::default(), len)).into_boxed_slice()
}
