//! A CLAP host on clack, with one plugin in it.

use std::ffi::CString;
use std::sync::atomic::{AtomicBool, Ordering};

use clack_extensions::audio_ports::{AudioPortInfoBuffer, PluginAudioPorts};
use clack_extensions::latency::PluginLatency;
use clack_extensions::params::PluginParams;
use clack_host::events::event_types::ParamValueEvent;
use clack_host::extensions::{Extension, PluginExtensionSide};
use clack_host::prelude::*;

use crate::audio::{joined, planes};

#[derive(Default)]
pub struct Requests {
    restart: AtomicBool,
}

impl SharedHandler<'_> for Requests {
    fn request_restart(&self) {
        self.restart.store(true, Ordering::Relaxed);
    }

    fn request_process(&self) {}

    fn request_callback(&self) {}
}

pub struct Host(pub PluginInstance<Self>);

impl HostHandlers for Host {
    type Shared<'a> = Requests;
    type MainThread<'a> = ();
    type AudioProcessor<'a> = ();
}

impl Host {
    pub fn new(filter: &str) -> Self {
        let entry = PluginEntry::load_from_clack::<stagehand_clap::ClapEntry>(c"").unwrap();
        let id = CString::new(format!("stagehand.{filter}")).unwrap();
        let info = HostInfo::new("Tests", "", "", "1").unwrap();
        Self(PluginInstance::new(|_| Requests::default(), |_| (), &entry, &id, &info).unwrap())
    }

    pub fn extension<E: Extension<ExtensionSide = PluginExtensionSide>>(&mut self) -> E {
        self.0.plugin_handle().get_extension().unwrap()
    }

    pub fn channels(&mut self) -> [usize; 2] {
        let ports: PluginAudioPorts = self.extension();
        [true, false].map(|is_input| {
            ports
                .get(
                    &self.0.plugin_handle(),
                    0,
                    is_input,
                    &mut AudioPortInfoBuffer::new(),
                )
                .unwrap()
                .channel_count as usize
        })
    }

    pub fn latency(&mut self) -> usize {
        self.extension::<PluginLatency>()
            .get(&self.0.plugin_handle()) as usize
    }

    /// Returns the event that sets a parameter as its user would type it.
    pub fn change(&mut self, frame: u32, id: u32, text: &str) -> ParamValueEvent {
        let params: PluginParams = self.extension();
        let value = params
            .text_to_value(
                &self.0.plugin_handle(),
                ClapId::new(id),
                &CString::new(text).unwrap(),
            )
            .unwrap();
        ParamValueEvent::new(frame, ClapId::new(id), Pckn::match_all(), value)
    }

    pub fn start(&mut self, rate: usize, frames: usize) -> StartedPluginAudioProcessor<Self> {
        let configuration = PluginAudioConfiguration {
            sample_rate: rate as f64,
            min_frames_count: 1,
            max_frames_count: frames as u32,
        };
        self.0
            .activate(|_, _| (), configuration)
            .unwrap()
            .start_processing()
            .unwrap()
    }

    /// Activates the plugin, and runs one block twice with a reset between. Nothing may allocate.
    pub fn render(
        &mut self,
        rate: usize,
        x: &[f64],
        changes: [&[ParamValueEvent]; 2],
    ) -> [Vec<f64>; 2] {
        let [inputs, outputs] = self.channels();
        let mut input = planes(x, inputs);
        let frames = input[0].len();
        let mut processor = self.start(rate, frames);
        let mut ports = [inputs, outputs].map(|count| AudioPorts::with_capacity(count, 1));
        let results = changes.map(|changes| {
            let mut output = vec![vec![f32::NAN; frames]; outputs];
            let allocations = allocation_counter::measure(|| {
                process(
                    &mut processor,
                    &mut ports,
                    [&mut input, &mut output],
                    changes,
                );
                processor.reset();
            });
            assert_eq!(allocations.count_total, 0);
            joined(&output)
        });
        self.0.deactivate(processor.stop_processing());
        results
    }

    pub fn was_asked_to_restart(&self) -> bool {
        self.0
            .access_shared_handler(|requests| requests.restart.swap(false, Ordering::Relaxed))
    }
}

pub fn process(
    processor: &mut StartedPluginAudioProcessor<Host>,
    [input_ports, output_ports]: &mut [AudioPorts; 2],
    [input, output]: [&mut [Vec<f32>]; 2],
    changes: &[ParamValueEvent],
) {
    let channels =
        AudioPortBufferType::f32_input_only(input.iter_mut().map(InputChannel::variable));
    let input = input_ports.with_input_buffers([AudioPortBuffer {
        latency: 0,
        channels,
    }]);
    let channels = AudioPortBufferType::f32_output_only(output.iter_mut().map(Vec::as_mut_slice));
    let mut output = output_ports.with_output_buffers([AudioPortBuffer {
        latency: 0,
        channels,
    }]);
    let changes = InputEvents::from_buffer(&changes);
    processor
        .process(
            &input,
            &mut output,
            &changes,
            &mut OutputEvents::void(),
            None,
            None,
        )
        .unwrap();
}
