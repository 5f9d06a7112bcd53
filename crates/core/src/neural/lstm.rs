//! A long short-term memory layer, with PyTorch's order of gates.

use multiversion::multiversion;

use super::dense::Dense;
use crate::signal::math::{LANES, sigmoid, tanh};

pub struct Lstm {
    layer: &'static Dense,
    gates: Vec<f32>,
    cell: Vec<f32>,
    output: Vec<f32>,
}

impl Lstm {
    /// `layer` gives the four gates from the input and the last output.
    pub fn new(layer: &'static Dense) -> Self {
        let width = layer.outputs() / 4;
        assert!(width.is_multiple_of(LANES));
        Self {
            layer,
            gates: vec![0.0; 4 * width],
            cell: vec![0.0; width],
            output: vec![0.0; width],
        }
    }

    /// Takes one frame, and returns the new output.
    pub fn step(&mut self, input: &[f32]) -> &[f32] {
        self.layer.apply(&[input, &self.output], &mut self.gates);
        update(&self.gates, &mut self.cell, &mut self.output);
        &self.output
    }

    /// Returns the last step's output.
    pub fn output(&self) -> &[f32] {
        &self.output
    }

    /// Forgets all that it has heard.
    pub fn reset(&mut self) {
        self.cell.fill(0.0);
        self.output.fill(0.0);
    }
}

#[multiversion(targets = "simd")]
fn update(gates: &[f32], cell: &mut [f32], output: &mut [f32]) {
    // A cell that only ever fills would take minutes to empty again after a long silence.
    const FULLEST: f32 = 100.0;
    let gates = gates.as_chunks::<LANES>().0;
    let width = cell.len() / LANES;
    let states = cell
        .as_chunks_mut::<LANES>()
        .0
        .iter_mut()
        .zip(output.as_chunks_mut::<LANES>().0);
    for (vector, (cell, output)) in states.enumerate() {
        let [input_gate, forget_gate, candidate, output_gate] =
            [0, 1, 2, 3].map(|gate| &gates[gate * width + vector]);
        for i in 0..LANES {
            let next =
                sigmoid(forget_gate[i]) * cell[i] + sigmoid(input_gate[i]) * tanh(candidate[i]);
            cell[i] = if next.abs() < 1e-15 {
                0.0
            } else {
                next.clamp(-FULLEST, FULLEST)
            };
            output[i] = sigmoid(output_gate[i]) * tanh(cell[i]);
        }
    }
}
