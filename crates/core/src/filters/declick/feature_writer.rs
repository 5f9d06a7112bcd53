//! Fills a network's input, one group of features after another.

/// Keeps a rise of any size in the range that 8-bit layers resolve.
#[inline(always)]
pub fn squashed(rise: f32) -> f32 {
    0.7 * rise / (1.0 + 0.15 * rise.abs())
}

/// Holds the features that have still to be written.
pub struct FeatureWriter<'a>(pub &'a mut [f32]);

impl FeatureWriter<'_> {
    /// Returns the places of the next features.
    #[inline(always)]
    pub fn next(&mut self, count: usize) -> &mut [f32] {
        self.0
            .split_off_mut(..count)
            .expect("room for every feature")
    }

    #[inline(always)]
    pub fn write<const N: usize>(&mut self, values: [f32; N]) {
        self.next(N).copy_from_slice(&values);
    }

    #[inline(always)]
    pub fn scaled(&mut self, values: &[f32], scale: f32) {
        for (out, value) in self.next(values.len()).iter_mut().zip(values) {
            *out = value * scale;
        }
    }

    /// Writes how far each level lies above its usual one.
    #[inline(always)]
    pub fn rises<const N: usize>(&mut self, levels: &[f32; N], usual: &[f32; N]) {
        self.write::<N>(std::array::from_fn(|i| squashed(levels[i] - usual[i])));
    }
}
