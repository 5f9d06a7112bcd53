//! CLAP's parameters, state and latency.

use std::cell::Cell;
use std::ffi::CStr;
use std::fmt::Write;

use clack_extensions::latency::{HostLatency, PluginLatencyImpl};
use clack_extensions::params::{
    HostParams, ParamDisplayWriter, ParamInfo, ParamInfoFlags, ParamInfoWriter, ParamRescanFlags,
    PluginMainThreadParams,
};
use clack_extensions::state::PluginStateImpl;
use clack_plugin::prelude::*;
use clack_plugin::stream::{InputStream, OutputStream};
use stagehand_core::Settings;

use super::{change_in, top_of};
use crate::effect::Effect;
use crate::parameter::Parameter;
use crate::renderer::Renderer;
use crate::state;

pub struct MainThread<'a> {
    pub effect: &'a Effect,
    host: HostMainThreadHandle<'a>,
    latency: Cell<u32>,
    /// While the plugin is active, these are what its renderer was made for.
    pub active_settings: Cell<Option<Settings>>,
}

impl<'a> PluginMainThread<'a, Effect> for MainThread<'a> {}

impl<'a> MainThread<'a> {
    pub fn new(host: HostMainThreadHandle<'a>, effect: &'a Effect) -> Self {
        Self {
            effect,
            host,
            latency: Cell::new(0),
            active_settings: Cell::new(None),
        }
    }

    /// Makes a renderer. This is the only time at which CLAP lets the latency change.
    pub fn activate(&self, rate: f64) -> Option<Renderer> {
        let renderer = Renderer::new(self.effect, rate)?;
        self.active_settings.set(Some(renderer.made_for));
        if self.latency.replace(renderer.latency()) != renderer.latency()
            && let Some(latency) = self.host.get_extension::<HostLatency>()
        {
            latency.changed(&self.host);
        }
        Some(renderer)
    }
}

impl PluginLatencyImpl for MainThread<'_> {
    fn get(&self) -> u32 {
        self.latency.get()
    }
}

impl PluginStateImpl for MainThread<'_> {
    fn save(&self, output: &mut OutputStream) -> Result<(), PluginError> {
        Ok(state::write(self.effect.settings(), output)?)
    }

    fn load(&self, input: &mut InputStream) -> Result<(), PluginError> {
        self.effect.load(input)?;
        if let Some(params) = self.host.get_extension::<HostParams>() {
            params.rescan(&self.host, ParamRescanFlags::VALUES);
        }
        if self
            .active_settings
            .get()
            .is_some_and(|settings| self.effect.has_outgrown(&settings))
        {
            self.host.request_restart();
        }
        Ok(())
    }
}

impl PluginMainThreadParams for MainThread<'_> {
    fn count(&self) -> u32 {
        Parameter::all(self.effect.filter).count() as u32
    }

    fn get_info(&self, index: u32, writer: &mut ParamInfoWriter) {
        let Some(parameter) = Parameter::all(self.effect.filter).nth(index as usize) else {
            return;
        };
        let mut flags = ParamInfoFlags::empty();
        flags.set(ParamInfoFlags::IS_AUTOMATABLE, !parameter.needs_restart());
        flags.set(
            ParamInfoFlags::IS_STEPPED | ParamInfoFlags::IS_ENUM,
            parameter.steps() > 0,
        );
        flags.set(ParamInfoFlags::IS_BYPASS, parameter.is_bypass());
        writer.set(&ParamInfo {
            id: ClapId::new(parameter.id),
            flags,
            cookie: Default::default(),
            name: parameter.setting.label.as_bytes(),
            module: b"",
            min_value: 0.0,
            max_value: top_of(parameter),
            default_value: parameter.default_position() * top_of(parameter),
        });
    }

    fn get_value(&self, id: ClapId) -> Option<f64> {
        let parameter = self.effect.parameter(id.get())?;
        Some(parameter.position_of(self.effect.value(parameter)) * top_of(parameter))
    }

    fn value_to_text(
        &self,
        id: ClapId,
        value: f64,
        writer: &mut ParamDisplayWriter,
    ) -> std::fmt::Result {
        let parameter = self.effect.parameter(id.get()).ok_or(std::fmt::Error)?;
        writer.write_str(&parameter.text_at(value / top_of(parameter)))
    }

    fn text_to_value(&self, id: ClapId, text: &CStr) -> Option<f64> {
        let parameter = self.effect.parameter(id.get())?;
        Some(parameter.position_of_text(text.to_str().ok()?)? * top_of(parameter))
    }

    fn flush(&self, events: &InputEvents, _: &mut OutputEvents) {
        for (parameter, value) in events
            .iter()
            .filter_map(|event| change_in(self.effect, event))
        {
            self.effect.set_value(parameter, value);
        }
    }
}
