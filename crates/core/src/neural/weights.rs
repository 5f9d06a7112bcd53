//! Reads the embedded weight files. training/weights.py writes them, and gives their format.
//!
//! A file that does not fit the code is a fault of the build, which the tests catch, so it panics.

use super::dense::Dense;

const MAGIC: &[u8] = b"STGHWGHT";
const FORMAT: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Shape {
    bits: usize,
    outputs: usize,
    inputs: usize,
}

/// Hands out the layers in order, each of which has to have the shape that is asked for.
pub struct WeightFile<'a> {
    name: &'static str,
    shapes: Vec<Shape>,
    layers_read: usize,
    rest: &'a [u8],
}

/// A layer that is too small to gain from 8-bit weights.
pub struct FloatLayer {
    pub biases: Vec<f32>,
    /// By output, then by input.
    pub weights: Vec<f32>,
}

impl<'a> WeightFile<'a> {
    /// `take_layers` has to take them all.
    pub fn read<T>(
        name: &'static str,
        bytes: &'a [u8],
        take_layers: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let mut file = Self {
            name,
            shapes: Vec::new(),
            layers_read: 0,
            rest: bytes,
        };
        assert!(
            file.take(MAGIC.len()) == MAGIC,
            "models/{name} is not a weight file"
        );
        let format = file.number();
        assert!(
            format == FORMAT,
            "models/{name} is in format {format}, but this code reads format {FORMAT}"
        );
        for _ in 0..file.number() {
            let shape = Shape {
                bits: file.number(),
                outputs: file.number(),
                inputs: file.number(),
            };
            file.shapes.push(shape);
        }

        let layers = take_layers(&mut file);
        assert!(
            file.rest.is_empty(),
            "models/{name} has more than the {} layers that the code needs",
            file.layers_read
        );
        layers
    }

    /// The next layer, with 8-bit weights. Panics if it has another shape.
    pub fn dense(&mut self, outputs: usize, inputs: usize) -> Dense {
        self.expect(Shape {
            bits: 8,
            outputs,
            inputs,
        });
        let biases = self.floats(outputs);
        let scales = self.floats(outputs);
        Dense::new(biases, scales, self.take(outputs * inputs))
    }

    /// The next layer, with float weights. Panics if it has another shape.
    pub fn float_layer(&mut self, outputs: usize, inputs: usize) -> FloatLayer {
        self.expect(Shape {
            bits: 32,
            outputs,
            inputs,
        });
        FloatLayer {
            biases: self.floats(outputs),
            weights: self.floats(outputs * inputs),
        }
    }

    fn expect(&mut self, needed: Shape) {
        let name = self.name;
        let found = self.shapes.get(self.layers_read);
        self.layers_read += 1;
        let layer = self.layers_read;
        assert!(
            found == Some(&needed),
            "layer {layer} of models/{name} is {found:?}, but the code needs {needed:?}"
        );
    }

    fn take(&mut self, bytes: usize) -> &'a [u8] {
        self.rest
            .split_off(..bytes)
            .unwrap_or_else(|| panic!("models/{} is cut off", self.name))
    }

    fn number(&mut self) -> usize {
        u32::from_le_bytes(self.take(4).as_chunks().0[0]) as usize
    }

    fn floats(&mut self, count: usize) -> Vec<f32> {
        self.take(4 * count)
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f32::from_le_bytes(bytes))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One float layer, with one output and two inputs.
    fn file(format: u32) -> Vec<u8> {
        let header = [format, 1, 32, 1, 2].map(u32::to_le_bytes);
        [
            MAGIC,
            header.as_flattened(),
            [0.5, 1.0, 2.0].map(f32::to_le_bytes).as_flattened(),
        ]
        .concat()
    }

    #[test]
    fn a_matching_file_is_read() {
        let layer = WeightFile::read("test.bin", &file(1), |file| file.float_layer(1, 2));
        assert_eq!((layer.biases, layer.weights), (vec![0.5], vec![1.0, 2.0]));
    }

    #[test]
    #[should_panic(expected = "models/test.bin is in format 2, but this code reads format 1")]
    fn another_format_is_named() {
        WeightFile::read("test.bin", &file(2), |file| file.float_layer(1, 2));
    }

    #[test]
    #[should_panic(
        expected = "inputs: 2 }), but the code needs Shape { bits: 32, outputs: 2, inputs: 1 }"
    )]
    fn another_shape_is_named() {
        WeightFile::read("test.bin", &file(1), |file| file.float_layer(2, 1));
    }

    #[test]
    #[should_panic(expected = "models/test.bin has more than the 0 layers")]
    fn a_layer_too_many_is_named() {
        WeightFile::read("test.bin", &file(1), |_| ());
    }
}
