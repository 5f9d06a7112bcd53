//! A filter for hosts such as LADSPA's, which have fixed channels and a buffer for each.

use std::cell::Cell;

use crate::channel_layout::ChannelLayout;
use crate::engine::{Engine, EngineError, Input, SampleFormat};
use crate::filter::FilterType;
use crate::processor::Format;
use crate::setting::{Mutability, Value};
use crate::settings::Settings;

/// A host's block is interleaved this many frames at a time.
const CHUNK: usize = 512;

/// A host's buffers. They are cells because it may give one for both an input and an output.
pub struct Buffers<'a> {
    pub inputs: &'a [&'a [Cell<f32>]],
    pub outputs: &'a [&'a [Cell<f32>]],
}

/// Gives a frame for every frame, with silence until the latency has passed. Only making it and
/// activating it allocate.
pub struct PlanarInstance {
    format: Format,
    output_layout: ChannelLayout,
    /// What the host's controls ask for.
    controls: Settings,
    /// There is one for each method, so that a change of method allocates nothing.
    engines: Vec<Engine>,
    engines_made_for: Settings,
    method: usize,
    input: Vec<f32>,
    output: Vec<f32>,
}

impl PlanarInstance {
    /// Starts with the default settings.
    pub fn new(
        filter: &'static FilterType,
        format: Format,
        output_layout: ChannelLayout,
    ) -> Result<Self, EngineError> {
        let defaults = Settings::defaults(filter);
        Ok(Self {
            format,
            output_layout,
            controls: defaults,
            engines: engines_for(defaults, format, output_layout)?,
            engines_made_for: defaults,
            method: 0,
            input: vec![0.0; CHUNK * format.channels()],
            output: vec![0.0; CHUNK * output_layout.count()],
        })
    }

    /// Changes the setting at this place in the filter's list.
    pub fn set(&mut self, index: usize, value: impl Into<Value>) {
        if let Some(values) = self.controls.filter().live_values(index) {
            self.controls.set(index, values.nearest(value));
        }
    }

    /// Forgets all audio. The controls that size a buffer, such as `window-size`, take effect only
    /// here.
    pub fn activate(&mut self) -> Result<(), EngineError> {
        let filter = self.controls.filter();
        let controls = self.controls.keeping_channels(self.format.layout);
        let mut wanted = self.engines_made_for;
        for (index, setting) in filter.settings.iter().enumerate() {
            if setting.mutability == Mutability::Stopped && Some(index) != filter.method {
                wanted.set(index, controls.value(index));
            }
        }
        if wanted != self.engines_made_for {
            self.engines = engines_for(wanted, self.format, self.output_layout)?;
            self.engines_made_for = wanted;
        }
        for engine in &mut self.engines {
            engine.reset();
        }
        self.method = self.chosen_method();
        Ok(())
    }

    fn chosen_method(&self) -> usize {
        self.controls
            .filter()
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
        let settings = self.controls.keeping_channels(self.format.layout);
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

fn engines_for(
    mut settings: Settings,
    format: Format,
    output_layout: ChannelLayout,
) -> Result<Vec<Engine>, EngineError> {
    let filter = settings.filter();
    let methods = filter.method.and_then(|index| filter.live_values(index));
    let last_method = methods.map_or(0, |methods| *methods.range().end() as u32);
    let engine_for = |method: u32| {
        if let Some(index) = filter.method {
            settings.set(index, f64::from(method));
        }
        let mut engine = Engine::new(settings, format, SampleFormat::F32, output_layout)?;
        engine.guess_ends();
        Ok(engine)
    };
    (0..=last_method).map(engine_for).collect()
}
