//! A long short-term memory layer, with PyTorch's order of gates.

use multiversion::multiversion;

use super::Dense;
use crate::signal::math::{sigmoid, tanh};

pub struct Lstm {
    layer: &'static Dense,
    gates: Vec<f32>,
    cell: Vec<f32>,
    output: Vec<f32>,
}

impl Lstm {
    pub fn new(layer: &'static Dense) -> Self {
        let width = layer.outputs() / 4;
        Self { layer, gates: vec![0.0; 4 * width], cell: vec![0.0; width], output: vec![0.0; width] }
    }

    pub fn step(&mut self, input: &[f32]) -> &[f32] {
        self.layer.apply(&[input, &self.output], &mut self.gates);
        update(&self.gates, &mut self.cell, &mut self.output);
        &self.output
    }

    pub fn output(&self) -> &[f32] {
        &self.output
    }

    pub fn reset(&mut self) {
        self.cell.fill(0.0);
        self.output.fill(0.0);
    }
}

#[multiversion(targets = "simd")]
fn update(gates: &[f32], cell: &mut [f32], output: &mut [f32]) {
    // A cell that only ever fills would take minutes to empty again after a long silence.
    const FULLEST: f32 = 100.0;
    let width = cell.len();
    let [input_gate, forget_gate, candidate, output_gate] = std::array::from_fn(|gate| &gates[gate * width..][..width]);
    for (i, output) in output[..width].iter_mut().enumerate() {
        let next = sigmoid(forget_gate[i]) * cell[i] + sigmoid(input_gate[i]) * tanh(candidate[i]);
        cell[i] = if next.abs() < 1e-15 { 0.0 } else { next.clamp(-FULLEST, FULLEST) };
        *output = sigmoid(output_gate[i]) * tanh(cell[i]);
    }
}
