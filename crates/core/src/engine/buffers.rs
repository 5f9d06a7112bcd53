//! The audio of a host that has a buffer of floats for each channel.

use std::cell::Cell;

use multiversion::multiversion;

use super::sample::{Sample, Wide};

/// A host's buffers, all of one length. They are cells because it may give one for both an input and an output.
#[derive(Clone, Copy)]
pub struct Buffers<'a> {
    pub inputs: &'a [&'a [Cell<f32>]],
    pub outputs: &'a [&'a [Cell<f32>]],
}

impl Buffers<'_> {
    /// Copies the input to the output, for a plugin that has failed.
    pub fn pass_through(self) {
        for (output, input) in self.outputs.iter().zip(self.inputs.iter().cycle()) {
            for (output, input) in output.iter().zip(*input) {
                output.set(input.get());
            }
        }
    }
}

#[inline(always)]
fn finite(sample: f32) -> f32 {
    <f32 as Sample<4>>::decode(sample.to_ne_bytes())
}

/// Fills `samples` from the start of `buffer`.
#[multiversion(targets = "simd")]
pub fn read<W: Wide>(buffer: &[Cell<f32>], samples: &mut [W]) {
    for (sample, cell) in samples.iter_mut().zip(buffer) {
        *sample = finite(cell.get()).into();
    }
}

/// Writes `samples` to the start of `buffer`.
#[multiversion(targets = "simd")]
pub fn write<W: Wide>(samples: &[W], buffer: &[Cell<f32>]) {
    for (sample, cell) in samples.iter().zip(buffer) {
        cell.set(finite(sample.narrowed()));
    }
}
