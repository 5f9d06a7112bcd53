//! surroundpan: places a source among five speakers. The panning is all in the mix; only the LFE
//! needs a processor.

mod laws;
mod lfe;
mod settings;

use std::f64::consts::FRAC_1_SQRT_2;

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
    const FOLDS_DOWN: bool = true;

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
        for (channel, gain) in main_channels.zip(folded(self.gains(), output)) {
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

/// Folds the five speakers' gains down by ITU-R BS.775, at constant power, if the output has fewer.
fn folded(gains: [f64; 5], output: ChannelLayout) -> [f64; 5] {
    let [left, right, center, rear_left, rear_right] = gains;
    let [left, right] = [(left, rear_left), (right, rear_right)]
        .map(|(front, rear)| front + FRAC_1_SQRT_2 * (center + rear));
    match output.count() {
        1 => [1.0; 5],
        2 => [left, right, 0.0, 0.0, 0.0].map(|gain| gain / left.hypot(right).max(f64::EPSILON)),
        _ => gains,
    }
}
