//! CLAP's audio thread.

use clack_extensions::params::PluginAudioProcessorParams;
use clack_extensions::tail::{PluginTailImpl, TailLength};
use clack_plugin::prelude::*;

use super::change_in;
use super::main_thread::MainThread;
use crate::effect::Effect;
use crate::renderer::{RawBus, Renderer};

pub struct Processor<'a> {
    host: HostAudioProcessorHandle<'a>,
    effect: &'a Effect,
    renderer: Renderer,
}

impl Processor<'_> {
    fn follow(&mut self, events: impl IntoIterator<Item = impl AsRef<UnknownEvent>>) {
        if self.effect.take_news() {
            self.renderer.catch_up(self.effect);
        }
        for (parameter, value) in events
            .into_iter()
            .filter_map(|event| change_in(self.effect, event.as_ref()))
        {
            self.renderer.change(self.effect, parameter, value);
            if parameter.needs_restart() && self.effect.has_outgrown(&self.renderer.made_for) {
                self.host.request_restart();
            }
        }
    }
}

impl<'a> PluginAudioProcessor<'a, Effect, MainThread<'a>> for Processor<'a> {
    fn activate(
        host: HostAudioProcessorHandle<'a>,
        main_thread: &MainThread<'a>,
        effect: &'a Effect,
        configuration: PluginAudioConfiguration,
    ) -> Result<Self, PluginError> {
        let renderer = main_thread.activate(configuration.sample_rate);
        Ok(Self {
            host,
            effect,
            renderer: renderer
                .ok_or(PluginError::Message("The filter cannot start at this rate"))?,
        })
    }

    fn deactivate(self, main_thread: &MainThread<'a>) {
        main_thread.active_settings.set(None);
    }

    fn reset(&mut self) {
        self.renderer.reset();
    }

    #[allow(
        unsafe_code,
        reason = "clack has no safe view of buffers that may overlap"
    )]
    fn process(
        &mut self,
        _: Process,
        mut audio: Audio,
        events: Events,
    ) -> Result<ProcessStatus, PluginError> {
        const WRONG_PORTS: PluginError =
            PluginError::Message("The buffers are not those of the plugin's ports");
        let frames = audio.frames_count() as usize;
        let ([input], [output]) = audio.raw_buffers() else {
            return Err(WRONG_PORTS);
        };
        let buses = [input, output].map(|port| RawBus {
            channels: port.data32.cast_const(),
            count: port.channel_count as usize,
        });
        output.constant_mask = 0;
        for batch in events.input.batch() {
            self.follow(batch.events());
            let end = batch
                .next_batch_first_sample()
                .map_or(frames, |next| next.min(frames));
            // SAFETY: the host lends buffers of `frames` samples for this call.
            if !unsafe { self.renderer.render(buses, batch.first_sample()..end) } {
                return Err(WRONG_PORTS);
            }
        }
        Ok(ProcessStatus::Continue)
    }
}

impl PluginAudioProcessorParams for Processor<'_> {
    fn flush(&mut self, events: &InputEvents, _: &mut OutputEvents) {
        self.follow(events);
    }
}

impl PluginTailImpl for Processor<'_> {
    /// A host that stops calling in silence has to bring out the delayed audio first.
    fn get(&self) -> TailLength {
        TailLength::Finite(self.renderer.latency())
    }
}
