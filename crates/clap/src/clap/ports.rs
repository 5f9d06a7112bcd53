//! CLAP's ways to agree on channels. A host picks from a list, or asks for its own layout.

use clack_extensions::audio_ports::{
    AudioPortFlags, AudioPortInfo, AudioPortInfoWriter, AudioPortType, PluginAudioPortsImpl,
};
use clack_extensions::audio_ports_config::{
    AudioPortConfigWriter, AudioPortsConfiguration, MainPortInfo, PluginAudioPortsConfigImpl,
};
use clack_extensions::configurable_audio_ports::{
    AudioPortRequest, PluginConfigurableAudioPortsImpl,
};
use clack_extensions::surround::{
    PluginSurroundImpl, SurroundChannel, SurroundChannels, SurroundConfig, SurroundMapWriter,
};
use clack_plugin::prelude::*;

use super::main_thread::MainThread;
use crate::speakers::{Buses, Speakers};

fn describe(speakers: Speakers) -> MainPortInfo<'static> {
    let channel_count = speakers.count() as u32;
    MainPortInfo {
        channel_count,
        port_type: AudioPortType::from_channel_count(channel_count)
            .or(Some(AudioPortType::SURROUND)),
    }
}

/// Returns `None` if the channels are not in the usual order.
fn speakers_in(request: &AudioPortRequest<'_>) -> Option<Speakers> {
    let details = request.details();
    let Some(surround) = details.downcast::<SurroundConfig<'_>>() else {
        return Some(
            Speakers::USUAL
                .get(details.channel_count().checked_sub(1)? as usize)?
                .0,
        );
    };
    let bits = surround.as_raw();
    let is_in_order = bits.is_sorted_by(|a, b| a < b) && bits.iter().all(|&bit| bit < 64);
    is_in_order.then(|| Speakers(bits.iter().map(|bit| 1 << bit).sum()))
}

impl MainThread<'_> {
    /// The list starts with the default, which is all that some hosts read.
    fn configuration(&self, index: u32) -> Option<(Buses, &'static str)> {
        let mut all = Speakers::USUAL
            .map(|(input, name)| (Buses::with_input(self.effect.filter, input), name));
        all.sort_by_key(|&(buses, _)| buses != Buses::default_for(self.effect.filter));
        all.get(index as usize).copied()
    }

    fn requested(&self, requests: &[AudioPortRequest<'_>]) -> Option<Buses> {
        let mut buses = self.effect.buses();
        for request in requests {
            let side = if request.is_input() {
                &mut buses.input
            } else {
                &mut buses.output
            };
            *side = speakers_in(request).filter(|_| request.port_index() == 0)?;
        }
        buses.layouts(self.effect.filter).map(|_| buses)
    }
}

impl PluginAudioPortsImpl for MainThread<'_> {
    fn count(&self, _is_input: bool) -> u32 {
        1
    }

    fn get(&self, index: u32, is_input: bool, writer: &mut AudioPortInfoWriter) {
        let buses = self.effect.buses();
        let MainPortInfo {
            channel_count,
            port_type,
        } = describe(buses.side(is_input));
        if index == 0 {
            writer.set(&AudioPortInfo {
                id: ClapId::new(0),
                name: if is_input { b"Input" } else { b"Output" },
                channel_count,
                flags: AudioPortFlags::IS_MAIN,
                port_type,
                in_place_pair: (buses.input == buses.output).then_some(ClapId::new(0)),
            });
        }
    }
}

impl PluginAudioPortsConfigImpl for MainThread<'_> {
    fn count(&self) -> u32 {
        Speakers::USUAL.len() as u32
    }

    fn get(&self, index: u32, writer: &mut AudioPortConfigWriter) {
        if let Some((buses, name)) = self.configuration(index) {
            writer.write(&AudioPortsConfiguration {
                id: ClapId::new(buses.input.count() as u32),
                name: name.as_bytes(),
                input_port_count: 1,
                output_port_count: 1,
                main_input: Some(describe(buses.input)),
                main_output: Some(describe(buses.output)),
            });
        }
    }

    /// A configuration's ID is its number of input channels.
    fn select(&self, id: ClapId) -> Result<(), PluginError> {
        let usual = Speakers::USUAL
            .iter()
            .find(|(input, _)| input.count() == id.get() as usize);
        let (input, _) = usual.ok_or(PluginError::Message("There is no such configuration"))?;
        self.effect
            .set_buses(Buses::with_input(self.effect.filter, *input));
        Ok(())
    }
}

impl PluginConfigurableAudioPortsImpl for MainThread<'_> {
    fn can_apply_configuration(&self, requests: &[AudioPortRequest<'_>]) -> bool {
        self.requested(requests).is_some()
    }

    fn apply_configuration(&self, requests: &[AudioPortRequest<'_>]) -> bool {
        self.requested(requests)
            .is_some_and(|buses| self.effect.set_buses(buses))
    }
}

impl PluginSurroundImpl for MainThread<'_> {
    fn is_channel_mask_supported(&self, mask: SurroundChannels) -> bool {
        Speakers(mask.bits()).layout().is_some()
    }

    fn get_channel_map(&self, is_input: bool, _port: u32, writer: &mut SurroundMapWriter) {
        let Speakers(mask) = self.effect.buses().side(is_input);
        writer.set(
            (0..64)
                .filter(|bit| mask >> bit & 1 == 1)
                .filter_map(SurroundChannel::from_raw),
        );
    }
}
