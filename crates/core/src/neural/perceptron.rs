//! A multilayer perceptron. Its twin is training/perceptron.py.

use super::dense::{Dense, relu};
use super::weights::WeightFile;

const WIDEST_HIDDEN: usize = 256;

/// Dense layers, with a rectifier after each but the last.
pub struct Perceptron(Vec<Dense>);

impl Perceptron {
    /// Reads a network with these widths, from its input to its output.
    pub fn read(file: WeightFile<'_>, widths: &[usize]) -> Self {
        file.read(|module| {
            let layer = |(index, &[inputs, outputs]): (usize, &[usize; 2])| {
                module.dense(&format!("layers.{index}"), outputs, inputs)
            };
            Self(widths.array_windows().enumerate().map(layer).collect())
        })
    }

    /// Runs the network on one input.
    pub fn apply(&self, input: &[f32], output: &mut [f32]) {
        let [first, middle @ .., last] = &self.0[..] else {
            unreachable!("a perceptron has a hidden layer")
        };
        let [mut hidden, mut next] = [[0.0; WIDEST_HIDDEN]; 2];
        let (mut hidden, mut next) = (&mut hidden, &mut next);
        let mut width = rectified(first, input, hidden);
        for layer in middle {
            width = rectified(layer, &hidden[..width], next);
            std::mem::swap(&mut hidden, &mut next);
        }
        last.apply(&[&hidden[..width]], output);
    }
}

/// Returns how much of `room` the output fills.
fn rectified(layer: &Dense, input: &[f32], room: &mut [f32; WIDEST_HIDDEN]) -> usize {
    let output = &mut room[..layer.outputs()];
    layer.apply(&[input], output);
    relu(output);
    output.len()
}
