//! surroundpan: places a source among five speakers. The panning is all in the mix; only the LFE
//! needs a processor.

mod laws;
mod lfe;
mod settings;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::processor::{Format, Mix};
use lfe::LfeSend;

pub use settings::{OUTPUT_LAYOUTS, SurroundPan};

impl Filter for SurroundPan {
    const NAME: &'static str = "surroundpan";
    const TITLE: &'static str = "Surround panner";
    const TRACK_TITLE: &'static str = "Surround";
    const DESCRIPTION: &'static str = "Places a mono source among five speakers";

    fn output_layouts(&self, _input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        Some(OUTPUT_LAYOUTS.to_vec())
    }

    fn needs_lfe(&self) -> bool {
        self.lfe_gain > 0.0
    }

    fn processor(&self, input: Format, output: ChannelLayout) -> Built<Self> {
        Ok(output.lfe().map(|_| Box::new(LfeSend::new(input)) as _))
    }

    fn mix(&self, input: ChannelLayout, output: ChannelLayout) -> Mix {
        let mut mix = Mix {
            constant_power: true,
            ..Mix::default()
        };
        let main_channels = (0..output.count()).filter(|&channel| Some(channel) != output.lfe());
        for (channel, gain) in main_channels.zip(self.gains()) {
            for source in 0..input.count() {
                mix.input[channel][source] = gain as f32 * input.mono_gain(source)
            }
        }
        if let Some(lfe) = output.lfe() {
            mix.extract[lfe][0] = self.lfe_gain;
        }
        mix
    }
}
