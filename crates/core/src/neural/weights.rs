//! Reads the embedded safetensors files, which training/weights.py writes.
//!
//! A layer is named by its PyTorch module. It has the tensors `NAME.weight` (outputs by inputs) and
//! `NAME.bias`, and with 8-bit weights also `NAME.scale`. A file that does not fit the code is a
//! fault of the build, which the tests catch, so it panics.

use std::cell::Cell;

use safetensors::{Dtype, SafeTensors};

use super::dense::Dense;
use super::pointwise::{Activation, FloatLayer, Pointwise};

/// Embeds `models/NAME.safetensors`, as a [`WeightFile`].
macro_rules! weight_file {
    ($name:literal) => {
        $crate::neural::WeightFile {
            name: $name,
            bytes: include_bytes!(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/models/",
                $name,
                ".safetensors"
            )),
        }
    };
}
pub(crate) use weight_file;

#[derive(Clone, Copy)]
pub struct WeightFile<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

/// A module's layers, each of which has to have the shape that is asked for.
pub struct Module<'a> {
    file_name: &'a str,
    tensors: &'a SafeTensors<'a>,
    tensors_read: &'a Cell<usize>,
    prefix: String,
}

impl WeightFile<'_> {
    /// Gives the top module to `read_layers`, which has to read every layer.
    pub fn read<T>(self, read_layers: impl FnOnce(&Module<'_>) -> T) -> T {
        let name = self.name;
        let tensors = SafeTensors::deserialize(self.bytes)
            .unwrap_or_else(|error| panic!("the weights of {name} are damaged: {error}"));
        let tensors_read = Cell::new(0);
        let layers = read_layers(&Module {
            file_name: name,
            tensors: &tensors,
            tensors_read: &tensors_read,
            prefix: String::new(),
        });
        assert!(
            tensors_read.get() == tensors.len(),
            "the weights of {name} have tensors that the code does not read"
        );
        layers
    }
}

impl Module<'_> {
    /// Returns a module within this one.
    pub fn child(&self, name: &str) -> Self {
        Self {
            prefix: format!("{}{name}.", self.prefix),
            ..*self
        }
    }

    /// Reads a layer with 8-bit weights.
    pub fn dense(&self, name: &str, outputs: usize, inputs: usize) -> Dense {
        let layer = self.child(name);
        Dense::new(
            layer.floats("bias", &[outputs]),
            layer.floats("scale", &[outputs]),
            layer.tensor("weight", Dtype::I8, &[outputs, inputs]),
        )
    }

    /// Reads a layer with float weights.
    pub fn float_layer(&self, name: &str, outputs: usize, inputs: usize) -> FloatLayer {
        let layer = self.child(name);
        FloatLayer {
            biases: layer.floats("bias", &[outputs]),
            weights: layer.floats("weight", &[outputs, inputs]),
        }
    }

    /// Reads a float layer that many positions share.
    pub fn pointwise(
        &self,
        name: &str,
        outputs: usize,
        inputs: usize,
        activation: Activation,
    ) -> Pointwise {
        Pointwise::new(self.float_layer(name, outputs, inputs), activation)
    }

    fn tensor(&self, name: &str, dtype: Dtype, shape: &[usize]) -> &[u8] {
        let (file, name) = (self.file_name, format!("{}{name}", self.prefix));
        let tensor = self
            .tensors
            .tensor(&name)
            .unwrap_or_else(|_| panic!("the weights of {file} have no {name}"));
        let (found, needed) = ((tensor.dtype(), tensor.shape()), (dtype, shape));
        assert!(
            found == needed,
            "{name} of {file} is {found:?}, but the code needs {needed:?}"
        );
        self.tensors_read.update(|count| count + 1);
        tensor.data()
    }

    fn floats(&self, name: &str, shape: &[usize]) -> Vec<f32> {
        let (values, _) = self.tensor(name, Dtype::F32, shape).as_chunks();
        values.iter().copied().map(f32::from_le_bytes).collect()
    }
}

#[cfg(test)]
mod tests {
    use safetensors::tensor::TensorView;

    use super::*;

    /// The file has one float layer, `head.last`, with one output and two inputs.
    fn read<T>(read_layers: impl FnOnce(&Module<'_>) -> T) -> T {
        let values = [0.5, 1.0, 2.0].map(f32::to_le_bytes);
        let (bias, weights) = values.as_flattened().split_at(4);
        let view = |shape, data| TensorView::new(Dtype::F32, shape, data).unwrap();
        let tensors = [
            ("head.last.bias", view(vec![1], bias)),
            ("head.last.weight", view(vec![1, 2], weights)),
        ];
        let bytes = &safetensors::serialize(tensors, None).unwrap();
        WeightFile {
            name: "test",
            bytes,
        }
        .read(read_layers)
    }

    #[test]
    fn a_layer_is_found_by_name() {
        let layer = read(|file| file.child("head").float_layer("last", 1, 2));
        assert_eq!((layer.biases, layer.weights), (vec![0.5], vec![1.0, 2.0]));
    }

    #[test]
    #[should_panic(expected = "the weights of test have no last.bias")]
    fn a_missing_layer_is_named() {
        read(|file| file.float_layer("last", 1, 2));
    }

    #[test]
    #[should_panic(expected = "weight of test is (F32, [1, 2]), but the code needs (F32, [1, 3])")]
    fn another_shape_is_named() {
        read(|file| file.float_layer("head.last", 1, 3));
    }

    #[test]
    #[should_panic(expected = "tensors that the code does not read")]
    fn a_layer_too_many_is_refused() {
        read(|_| ());
    }
}
