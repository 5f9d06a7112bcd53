//! Fills the inputs of the third and the fourth pass's networks.

/// Keeps a rise of any size in the range that 8-bit layers resolve.
#[inline(always)]
pub fn squashed(rise: f32) -> f32 {
    0.7 * rise / (1.0 + 0.15 * rise.abs())
}

/// Holds the features that have still to be written.
pub struct Writer<'a>(pub &'a mut [f32]);

impl Writer<'_> {
    /// The next features, as they are.
    #[inline(always)]
    pub fn write<const N: usize>(&mut self, values: [f32; N]) {
        self.0
            .split_off_mut(..N)
            .expect("room for every feature")
            .copy_from_slice(&values);
    }

    /// How far each level lies above its usual one.
    #[inline(always)]
    pub fn rises<const N: usize>(&mut self, levels: &[f32; N], usual: &[f32; N]) {
        self.write::<N>(std::array::from_fn(|i| squashed(levels[i] - usual[i])));
    }
}
