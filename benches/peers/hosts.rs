//! Times each filter through LADSPA, CLAP and VST3, beside its element.

use std::cell::Cell;
use std::time::Instant;

use clack_extensions::audio_ports_config::PluginAudioPortsConfig;
use clack_host::prelude::{AudioPorts, ClapId};
use stagehand_core::Buffers;
use stagehand_ladspa::PLUGINS;

use crate::rig::{Shape, defaults};
use crate::vst3_host::Vst3Host;
use crate::{Feed, RATE, SECONDS, USUAL_BUFFER, audio, clap_host, spread};

const SMALL_BLOCK: usize = 128;

/// One filter, with the channels that it takes and gives.
struct Case {
    index: usize,
    input: Vec<Vec<f32>>,
    outputs: usize,
}

impl Case {
    /// Returns the seconds that `process` takes for each block. Copying the block is the host's work, and not counted.
    fn block_times(
        &self,
        frames: usize,
        mut process: impl FnMut([&mut [Vec<f32>]; 2]),
    ) -> Vec<f64> {
        let mut input = vec![vec![0.0; frames]; self.input.len()];
        let mut output = vec![vec![0.0; frames]; self.outputs];
        let time = |block: usize| {
            for planes in [&mut input, &mut output] {
                for (plane, source) in planes.iter_mut().zip(&self.input) {
                    plane.copy_from_slice(&source[block * frames..][..frames]);
                }
            }
            let began = Instant::now();
            process([&mut input, &mut output]);
            began.elapsed().as_secs_f64()
        };
        (0..self.input[0].len() / frames).map(time).collect()
    }

    fn ladspa(&self, frames: usize) -> Vec<f64> {
        fn cells(planes: &mut [Vec<f32>]) -> [&[Cell<f32>]; 6] {
            let mut planes = planes.iter_mut();
            [(); 6].map(|()| {
                planes.next().map_or(&[][..], |plane| {
                    Cell::from_mut(&mut plane[..]).as_slice_of_cells()
                })
            })
        }
        let plugin = (PLUGINS.iter())
            .find(|plugin| {
                plugin.filter.name == defaults()[self.index]
                    && plugin.input.count() == self.input.len()
            })
            .expect("a form with these channels");
        let mut instance = plugin.instantiate(RATE as u32).expect("a usual rate");
        instance.activate().expect("the default settings");
        self.block_times(frames, |[input, output]| {
            instance.run(Buffers {
                inputs: &cells(input)[..self.input.len()],
                outputs: &cells(output)[..self.outputs],
            });
        })
    }

    fn clap(&self, frames: usize) -> Vec<f64> {
        let mut host = clap_host::Host::new(defaults()[self.index]);
        host.extension::<PluginAudioPortsConfig>()
            .select(
                &host.0.plugin_handle(),
                ClapId::new(self.input.len() as u32),
            )
            .expect("a form with these channels");
        let mut processor = host.start(RATE, frames);
        let mut ports = host
            .channels()
            .map(|count| AudioPorts::with_capacity(count, 1));
        let times = self.block_times(frames, |planes| {
            clap_host::process(&mut processor, &mut ports, planes, &[])
        });
        host.0.deactivate(processor.stop_processing());
        times
    }

    fn vst3(&self, frames: usize) -> Vec<f64> {
        const MONO: u64 = 1 << 19;
        let speakers = [self.input.len(), self.outputs]
            .map(|count| if count == 1 { MONO } else { (1 << count) - 1 });
        let host = Vst3Host::start(self.index, speakers).expect("speakers that fit");
        self.block_times(frames, |[_, planes]| host.process(planes, None))
    }
}

/// Prints the element's speed, each plugin's time over the element's, and the slowest small block of any of them.
pub fn compare(element: &str, stereo: &[f64]) {
    let index = defaults()
        .iter()
        .position(|&name| name == element)
        .expect("an element");
    let shapes = match Shape::usual(element) {
        mono if mono.channels == 1 => vec![(mono, Shape::SURROUND)],
        _ => vec![
            (Shape::STEREO, Shape::STEREO),
            (Shape::SURROUND, Shape::SURROUND),
        ],
    };
    for (input, output) in shapes {
        let case = Case {
            index,
            input: audio::planes(&spread(stereo, input.channels), input.channels),
            outputs: output.channels,
        };
        let feed = Feed {
            output: Some(output),
            ..Feed::new(stereo, input, USUAL_BUFFER)
        };
        let own = feed.cost(element);
        let mut slowest: f64 = 0.0;
        let ratios = [Case::ladspa, Case::clap, Case::vst3].map(|host| {
            // Each block's best round leaves out the machine's hiccups.
            let best = |frames| -> Vec<f64> {
                let rounds = host(&case, frames).into_iter().zip(host(&case, frames));
                rounds.map(|(first, second)| first.min(second)).collect()
            };
            slowest = slowest.max(audio::peak(&best(SMALL_BLOCK)));
            format!(
                "{:.2}",
                best(USUAL_BUFFER).iter().sum::<f64>() / SECONDS as f64 / own
            )
        });
        println!(
            "| {element} | {} | {:.0} | {} | {:.1}% |",
            input.channels,
            1.0 / own,
            ratios.join(" | "),
            100.0 * slowest * RATE as f64 / SMALL_BLOCK as f64
        );
    }
}
