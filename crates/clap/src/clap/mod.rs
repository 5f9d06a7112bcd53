//! CLAP's entry point and plugin. `main_thread` and `ports` have the extensions, and `processor` the audio.

mod main_thread;
mod ports;
mod processor;

use std::ffi::CStr;

use clack_extensions::audio_ports::PluginAudioPorts;
use clack_extensions::audio_ports_config::PluginAudioPortsConfig;
use clack_extensions::configurable_audio_ports::PluginConfigurableAudioPorts;
use clack_extensions::latency::PluginLatency;
use clack_extensions::params::PluginParams;
use clack_extensions::state::PluginState;
use clack_extensions::surround::PluginSurround;
use clack_extensions::tail::PluginTail;
use clack_plugin::entry::prelude::*;
use clack_plugin::plugin::features;
use clack_plugin::prelude::*;
use stagehand_core::{FilterType, filters};

use crate::effect::Effect;
use crate::parameter::Parameter;
use crate::{VENDOR, menu_name};
use main_thread::MainThread;
use processor::Processor;

/// What a CLAP host finds in the library.
pub struct ClapEntry(PluginFactoryWrapper<Factory>);

#[allow(unsafe_code, reason = "the host looks the entry up by its name")]
mod export {
    clack_plugin::clack_export_entry!(super::ClapEntry);
}

impl Entry for ClapEntry {
    fn new(_bundle_path: Option<&CStr>) -> Result<Self, EntryLoadError> {
        Ok(Self(PluginFactoryWrapper::new(Factory(
            filters::ALL.map(describe).into(),
        ))))
    }

    fn declare_factories<'a>(&'a self, builder: &mut EntryFactories<'a>) {
        builder.register_factory(&self.0);
    }
}

/// Projects store the ID, so it never changes.
fn describe(filter: &FilterType) -> PluginDescriptor {
    PluginDescriptor::new(&format!("stagehand.{}", filter.name), &menu_name(filter))
        .with_vendor(VENDOR)
        .with_version(env!("CARGO_PKG_VERSION"))
        .with_description(filter.description)
        .with_features([
            features::AUDIO_EFFECT,
            features::RESTORATION,
            features::MONO,
            features::STEREO,
            features::SURROUND,
        ])
}

struct Factory(Vec<PluginDescriptor>);

impl PluginFactoryImpl for Factory {
    fn plugin_count(&self) -> u32 {
        self.0.len() as u32
    }

    fn plugin_descriptor(&self, index: u32) -> Option<&PluginDescriptor> {
        self.0.get(index as usize)
    }

    fn create_plugin<'a>(&'a self, host: HostInfo<'a>, id: &CStr) -> Option<PluginInstance<'a>> {
        let (descriptor, filter) = self
            .0
            .iter()
            .zip(filters::ALL)
            .find(|(descriptor, _)| descriptor.id() == Some(id))?;
        Some(PluginInstance::new::<ClapPlugin>(
            host,
            descriptor,
            move |_| Ok(Effect::new(filter)),
            |host, effect| Ok(MainThread::new(host, effect)),
        ))
    }
}

struct ClapPlugin;

impl PluginShared<'_> for Effect {}

impl Plugin for ClapPlugin {
    type AudioProcessor<'a> = Processor<'a>;
    type Shared<'a> = Effect;
    type MainThread<'a> = MainThread<'a>;

    fn declare_extensions(builder: &mut PluginExtensions<Self>, _: Option<&Effect>) {
        builder
            .register::<PluginAudioPorts>()
            .register::<PluginAudioPortsConfig>()
            .register::<PluginConfigurableAudioPorts>()
            .register::<PluginSurround>()
            .register::<PluginLatency>()
            .register::<PluginTail>()
            .register::<PluginParams>()
            .register::<PluginState>();
    }
}

/// Returns CLAP's value for the end of a parameter's range. A list counts its choices, and a slider ends at 1.
fn top_of(parameter: Parameter) -> f64 {
    parameter.steps().max(1).into()
}

/// Returns the parameter that an event changes, and its new value in the setting's units.
fn change_in(effect: &Effect, event: &UnknownEvent) -> Option<(Parameter, f64)> {
    let change = event.as_event::<clack_plugin::events::event_types::ParamValueEvent>()?;
    let parameter = effect.parameter(change.param_id()?.get())?;
    Some((
        parameter,
        parameter.value_at(change.value() / top_of(parameter)),
    ))
}
