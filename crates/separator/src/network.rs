//! An ONNX graph, run one operator at a time.
//!
//! That lets a stop come between any two operators, and lets the 3x3 convolutions go through
//! `winograd`. rten runs all the others.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, anyhow, ensure};
use rten::{Dimension, Model, ModelOptions, NodeId, Value, ValueOrView};
use rten_onnx::onnx::{GraphProto, ModelProto, NodeProto};

use crate::winograd::Convolution;

struct Step {
    /// These are the inputs that are no constants.
    inputs: Vec<NodeId>,
    outputs: Vec<NodeId>,
    convolution: Option<Convolution>,
}

/// A graph with one input and one output.
pub struct Network {
    model: Model,
    steps: Vec<Step>,
    input: NodeId,
    output: NodeId,
}

impl Network {
    /// Reads an ONNX file's bytes.
    pub fn load(bytes: Vec<u8>) -> Result<Self> {
        let graph = ModelProto::parse_buf(&bytes)
            .ok()
            .and_then(|model| model.graph);
        let graph = graph.context("it is cut off, or is no ONNX file, so download it again")?;
        // Optimising would merge operators, and the values between them could not be named.
        let model = ModelOptions::with_all_ops()
            .enable_optimization(false)
            .load(bytes);
        let model = model.context("it is not an MDX-Net that can be run here")?;
        let (&[input], &[output]) = (model.input_ids(), model.output_ids()) else {
            return Err(anyhow!(
                "it is not an MDX-Net, which has one input and one output"
            ));
        };

        let mut variables = vec![input];
        let mut steps: Vec<Step> = Vec::new();
        for node in graph
            .node
            .iter()
            .filter(|node| !is_of_type(node, "Constant"))
        {
            let ids = |names: &[String]| -> Vec<_> {
                names
                    .iter()
                    .filter_map(|name| model.find_node(name))
                    .collect()
            };
            let mut inputs = ids(&node.input);
            inputs.retain(|id| variables.contains(id));
            inputs.sort_by_key(|id| id.as_u32());
            inputs.dedup();
            let outputs = ids(&node.output);
            variables.extend(&outputs);

            if let Some(last) = steps.last_mut()
                && let Some(convolution) = &mut last.convolution
                && is_of_type(node, "Relu")
                && last.outputs == inputs
                && graph
                    .node
                    .iter()
                    .filter(|other| other.input.contains(&node.input[0]))
                    .count()
                    == 1
            {
                convolution.floor = 0.0;
                last.outputs = outputs;
                continue;
            }
            let convolution =
                fast_convolution(&graph, node).filter(|_| inputs.len() == 1 && outputs.len() == 1);
            steps.push(Step {
                inputs,
                outputs,
                convolution,
            });
        }
        Ok(Self {
            model,
            steps,
            input,
            output,
        })
    }

    /// Fails if the graph states another shape for its input.
    pub fn check_shape(&self, shape: [usize; 4]) -> Result<()> {
        let Some(stated) = self.model.input_shape(0) else {
            return Ok(());
        };
        let fits = |(stated, size): (&Dimension, usize)| !matches!(stated, &Dimension::Fixed(other) if other != size);
        ensure!(
            stated.len() == shape.len() && stated.iter().zip(shape).all(fits),
            "it takes {stated:?}, but an MDX-Net with its mdx_dim_f_set and mdx_dim_t_set takes {shape:?}"
        );
        Ok(())
    }

    /// Returns the output, which has the input's shape. It fails soon after `stop` is set.
    pub fn run(&self, shape: [usize; 4], input: Vec<f32>, stop: &AtomicBool) -> Result<Vec<f32>> {
        let mut values = HashMap::from([(self.input, Value::from_shape(shape, input)?)]);
        // New memory costs a page fault for every 4 kB, so a convolution writes over the last one's input.
        let mut spare = Vec::new();
        for (index, step) in self.steps.iter().enumerate() {
            ensure!(!stop.load(Ordering::Relaxed), "it was stopped");
            let is_needed = |id: &NodeId| {
                *id == self.output
                    || self.steps[index + 1..]
                        .iter()
                        .any(|later| later.inputs.contains(id))
            };
            let (kept, spent): (Vec<_>, Vec<_>) = step.inputs.iter().copied().partition(is_needed);
            let mut inputs: Vec<(_, ValueOrView<'_>)> = Vec::new();
            inputs.extend(
                spent
                    .into_iter()
                    .filter_map(|id| Some((id, values.remove(&id)?.into()))),
            );
            inputs.extend(
                kept.into_iter()
                    .filter_map(|id| Some((id, values.get(&id)?.into()))),
            );
            let outputs = match &step.convolution {
                Some(convolution) => {
                    let (_, input) = inputs.pop().context("a convolution has no input")?;
                    vec![convolve(convolution, input.into_owned(), &mut spare)?]
                }
                None => self.model.run(inputs, &step.outputs, None)?,
            };
            values.extend(step.outputs.iter().copied().zip(outputs));
        }
        let (output_shape, output) = values
            .remove(&self.output)
            .context("it gives no output")?
            .into_shape_vec()?;
        ensure!(
            output_shape == shape,
            "it gives {output_shape:?} for {shape:?}, so it is not an MDX-Net"
        );
        Ok(output)
    }
}

fn is_of_type(node: &NodeProto, operator: &str) -> bool {
    node.op_type.as_deref() == Some(operator)
}

fn convolve(convolution: &Convolution, input: Value, spare: &mut Vec<f32>) -> Result<Value> {
    let ([batch, channels, height, width], input) = input.into_shape_vec()?;
    ensure!(
        batch == 1 && channels == convolution.inputs && !input.is_empty(),
        "a convolution does not fit its input"
    );
    let mut output = std::mem::take(spare);
    output.resize(convolution.outputs * height * width, 0.0);
    convolution.run(&input, [height, width], &mut output);
    *spare = input;
    Ok(Value::from_shape(
        [1, convolution.outputs, height, width],
        output,
    )?)
}

/// Returns the node as a [`Convolution`], if it is of that kind.
fn fast_convolution(graph: &GraphProto, node: &NodeProto) -> Option<Convolution> {
    let attribute = |name| {
        node.attribute
            .iter()
            .find(|attribute| attribute.name.as_deref() == Some(name))
    };
    let is_plain = |name| {
        attribute(name)
            .is_none_or(|attribute| attribute.ints.iter().chain(&attribute.i).all(|&x| x == 1))
    };
    if !is_of_type(node, "Conv")
        || attribute("pads")?.ints != [1; 4]
        || !["strides", "dilations", "group"].into_iter().all(is_plain)
    {
        return None;
    }
    let constant = |name: &str| {
        let tensor = graph
            .initializer
            .iter()
            .find(|tensor| tensor.name.as_deref() == Some(name))?;
        let bytes = tensor.raw_data.as_ref()?.borrow();
        let values: Vec<_> = bytes
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f32::from_le_bytes(bytes))
            .collect();
        // Any other type than f32 has another number of bytes.
        (!values.is_empty() && values.len() as i64 == tensor.dims.iter().product::<i64>())
            .then_some((tensor.dims.as_slice(), values))
    };
    let (&[outputs, _, 3, 3], kernels) = constant(node.input.get(1)?)? else {
        return None;
    };
    let biases = match node.input.get(2) {
        Some(name) => constant(name)?.1,
        None => vec![0.0; outputs as usize],
    };
    (biases.len() == outputs as usize).then(|| Convolution::new(kernels.as_chunks().0, biases))
}
