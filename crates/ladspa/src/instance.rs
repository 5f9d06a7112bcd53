//! One plugin at work. Only making it and activating it allocate.

use std::cell::Cell;

use stagehand_core::{Engine, Format, Input, Mutability, SampleFormat, Settings, Values};

use crate::plugin::Plugin;

/// A host's block is interleaved this many frames at a time.
const CHUNK: usize = 512;

/// A host's buffers. They are cells because it may give one for both an input and an output.
pub struct Buffers<'a> {
    pub inputs: &'a [&'a [Cell<f32>]],
    pub outputs: &'a [&'a [Cell<f32>]],
}

pub struct Instance {
    plugin: &'static Plugin,
    format: Format,
    /// What the controls ask for.
    controls: Settings,
    /// One for each method, so that a change of method allocates nothing.
    engines: Vec<Engine>,
    engines_made_for: Settings,
    method: usize,
    input: Vec<f32>,
    output: Vec<f32>,
}

impl Instance {
    /// Allocates all that it will need.
    pub fn new(plugin: &'static Plugin, rate: u32) -> Self {
        let format = Format {
            rate,
            layout: plugin.input,
        };
        let defaults = Settings::defaults(plugin.filter);
        Self {
            plugin,
            format,
            controls: defaults,
            engines: engines_for(plugin, format, defaults),
            engines_made_for: defaults,
            method: 0,
            input: vec![0.0; CHUNK * plugin.input.count()],
            output: vec![0.0; CHUNK * plugin.output.count()],
        }
    }

    /// Takes a control port's value, as the host last wrote it.
    pub fn set_control(&mut self, index: usize, value: f32) {
        // A host works a default out in floats, and misses it slightly.
        const TOLERANCE: f64 = 1e-4;
        let values = self.plugin.filter.settings[index].values;
        let value = match values {
            // ladspa.h has a toggle on at any value above zero.
            Values::Switch { .. } => f64::from(value > 0.0),
            _ => f64::from(value),
        };
        let default = values.default_value();
        self.controls.set(
            index,
            if (value - default).abs() <= TOLERANCE * default {
                default
            } else {
                value
            },
        );
    }

    /// Forgets all audio. The controls that size a buffer, such as `window-size`, take effect only
    /// here.
    pub fn activate(&mut self) {
        let filter = self.plugin.filter;
        let controls = self.controls.keeping_channels(self.plugin.input);
        let mut wanted = self.engines_made_for;
        for (index, setting) in filter.settings.iter().enumerate() {
            if setting.mutability == Mutability::Stopped && Some(index) != filter.method {
                wanted.set(index, controls.get(index));
            }
        }
        if wanted != self.engines_made_for {
            self.engines = engines_for(self.plugin, self.format, wanted);
            self.engines_made_for = wanted;
        }
        for engine in &mut self.engines {
            engine.reset();
        }
        self.method = self.chosen_method();
    }

    fn chosen_method(&self) -> usize {
        self.plugin
            .filter
            .method
            .map_or(0, |index| self.controls.get(index) as usize)
    }

    /// Returns the latency in frames, as of the last activation or run.
    pub fn latency(&self) -> usize {
        self.engines[self.method].latency()
    }

    /// Filters one block. The inputs and the outputs may be the same memory.
    pub fn run(&mut self, Buffers { inputs, outputs }: Buffers<'_>) {
        let method = self.chosen_method();
        if method != self.method {
            self.method = method;
            self.engines[method].reset();
        }

        let engine = &mut self.engines[method];
        let settings = self.controls.keeping_channels(self.plugin.input);
        let length = inputs[0].len();
        for start in (0..length).step_by(CHUNK) {
            let chunk = start..length.min(start + CHUNK);
            let input = &mut self.input[..chunk.len() * inputs.len()];
            for (channel, buffer) in inputs.iter().enumerate() {
                let places = input[channel..].iter_mut().step_by(inputs.len());
                for (place, sample) in places.zip(&buffer[chunk.clone()]) {
                    *place = sample.get();
                }
            }

            // The engine gives nothing until it holds its latency, and a host needs a frame for
            // every frame.
            let input = Input::Audio(bytemuck::cast_slice(input));
            let output = &mut self.output[..chunk.len() * outputs.len()];
            let (silence, audio) =
                output.split_at_mut((chunk.len() - engine.output_frames(input)) * outputs.len());
            silence.fill(0.0);
            engine.process(input, bytemuck::cast_slice_mut(audio), settings, None);
            engine.events.clear();

            for (channel, buffer) in outputs.iter().enumerate() {
                let samples = output[channel..].iter().step_by(outputs.len());
                for (place, &sample) in buffer[chunk.clone()].iter().zip(samples) {
                    place.set(sample);
                }
            }
        }
    }
}

fn engines_for(plugin: &Plugin, format: Format, settings: Settings) -> Vec<Engine> {
    let engine = |settings| {
        let mut engine = Engine::new(settings, format, SampleFormat::F32, plugin.output)
            .expect("a form that fits");
        engine.guess_ends();
        engine
    };
    let Some(index) = plugin.filter.method else {
        return vec![engine(settings)];
    };
    let with_method = |method: u32| {
        let mut settings = settings;
        settings.set(index, method.into());
        engine(settings)
    };
    (0..=*plugin.filter.settings[index].values.range().end() as u32)
        .map(with_method)
        .collect()
}
