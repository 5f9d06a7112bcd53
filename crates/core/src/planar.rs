//! A filter for plugin hosts, which have fixed channels and a buffer for each.

use crate::automation::DelayedAutomation;
use crate::channel_layout::ChannelLayout;
use crate::engine::{Buffers, Controller, Engine, EngineError, SampleFormat};
use crate::filter::FilterType;
use crate::processor::Format;
use crate::setting::{Mutability, Value};
use crate::settings::Settings;

/// Gives a frame for every frame, with silence until the latency has passed. Only making it and
/// activating it allocate.
pub struct PlanarInstance {
    format: Format,
    output_layout: ChannelLayout,
    /// What the host's controls ask for.
    controls: Settings,
    /// If there is one for each method, a change of method allocates nothing.
    engines: Vec<Engine>,
    engines_made_for: Settings,
    method: usize,
    /// Without this a control acts on what is heard at once, as a player's key should.
    automation: Option<DelayedAutomation>,
}

impl PlanarInstance {
    /// Starts with the default settings, and can change its method between any two blocks.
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
            automation: None,
        })
    }

    /// Makes one for an audio editor. Its method and its latency are fixed, and a change acts on the
    /// input that it comes with.
    pub fn for_editor(
        controls: Settings,
        format: Format,
        output_layout: ChannelLayout,
    ) -> Result<Self, EngineError> {
        let settings = controls.keeping_channels(format.layout);
        Ok(Self {
            format,
            output_layout,
            controls,
            engines: vec![engine_for(settings, format, output_layout)?],
            engines_made_for: settings,
            method: 0,
            automation: Some(DelayedAutomation::new(settings)),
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
        self.reset();
        Ok(())
    }

    /// Forgets all audio, and allocates nothing.
    pub fn reset(&mut self) {
        for engine in &mut self.engines {
            engine.reset();
        }
        self.method = self.chosen_method();
    }

    fn chosen_method(&self) -> usize {
        let index = self
            .controls
            .filter()
            .method
            .filter(|_| self.engines.len() > 1);
        index.map_or(0, |index| self.controls.get(index) as usize)
    }

    /// Returns the latency in frames, as of the last activation or run.
    pub fn latency(&self) -> usize {
        self.engines[self.method].latency()
    }

    /// Filters one block. The inputs and the outputs may be the same memory.
    pub fn run(&mut self, buffers: Buffers<'_>) {
        let method = self.chosen_method();
        if method != self.method {
            self.method = method;
            self.engines[method].reset();
        }

        let engine = &mut self.engines[method];
        let settings = self.controls.keeping_channels(self.format.layout);
        match &mut self.automation {
            Some(automation) if engine.frames_in() > 0 && !automation.is_settled(&settings) => {
                let controller: Controller<'_> =
                    &mut |frame_in, frame_out| automation.step(settings, frame_in, frame_out);
                engine.process_planar(buffers, settings, Some(controller));
            }
            automation => {
                if let Some(automation) = automation {
                    automation.jump_to(settings);
                }
                engine.process_planar(buffers, settings, None);
            }
        }
    }
}

fn engine_for(
    settings: Settings,
    format: Format,
    output_layout: ChannelLayout,
) -> Result<Engine, EngineError> {
    let mut engine = Engine::new(settings, format, SampleFormat::F32, output_layout)?;
    engine.guess_ends();
    Ok(engine)
}

fn engines_for(
    mut settings: Settings,
    format: Format,
    output_layout: ChannelLayout,
) -> Result<Vec<Engine>, EngineError> {
    let filter = settings.filter();
    let methods = filter.method.and_then(|index| filter.live_values(index));
    let last_method = methods.map_or(0, |methods| *methods.range().end() as u32);
    let with_method = |method: u32| {
        if let Some(index) = filter.method {
            settings.set(index, f64::from(method));
        }
        engine_for(settings, format, output_layout)
    };
    (0..=last_method).map(with_method).collect()
}
