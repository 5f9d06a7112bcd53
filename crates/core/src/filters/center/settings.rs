//! centercut's settings, and the processor and the mix that follow from them.

use super::{adaptive, projection, window_size};
use crate::engine::{MAX_OUTPUT_CHANNELS, Mix, Processor};
use crate::filters::{Filter, common};
use crate::settings::{choices, settings};
use crate::{ChannelLayout, Format, Mutability, Setting, Values};

choices! {
    pub enum Mode {
        Sides = "sides": "The input without its centre",
        Center = "center": "The centre alone, in mono",
        Split = "split": "The sides, and the centre in a channel of its own: stereo becomes 3.0",
        Mix = "mix": "center-gain x centre + sides-gain x sides",
    }
}

choices! {
    pub enum Method {
        Adaptive = "adaptive": "A least-squares estimate that follows the signal",
        Projection = "projection": "Classic: makes the sides perpendicular in each bin",
    }
}

settings! {
    pub struct CenterCut {
        mode: Mode = Setting {
            name: "mode",
            label: "Mode",
            description: "What comes out",
            values: Mode::VALUES,
            mutability: Mutability::Stopped,
        },
        method: Method = common::method(Method::VALUES, "How the centre is found"),
        center_gain: f32 = Setting {
            name: "center-gain",
            label: "Centre gain",
            description: "Linear gain of the centre (mode=mix)",
            values: common::gain(1.0),
            mutability: Mutability::Controllable,
        },
        sides_gain: f32 = Setting {
            name: "sides-gain",
            label: "Sides gain",
            description: "Linear gain of the sides (mode=mix)",
            values: common::gain(1.0),
            mutability: Mutability::Controllable,
        },
        auto_balance: bool = Setting {
            name: "auto-balance",
            label: "Auto balance",
            description: "Follow a level imbalance between left and right (adaptive)",
            values: Values::Switch { default: true },
            mutability: Mutability::Playing,
        },
        window_size: usize = Setting {
            name: "window-size",
            label: "Window size",
            description: "Frames in each transform, which add to the latency; 0 picks about 90 ms, and the least is 64",
            values: Values::Count { max: 65_536, default: 0 },
            mutability: Mutability::Stopped,
        },
        low_frequency: f32 = Setting {
            name: "low-frequency",
            label: "Low frequency",
            description: "Below this many Hz, the front pair stays in the sides",
            values: common::frequency(0.0),
            mutability: Mutability::Controllable,
        },
        bypass: bool = common::BYPASS,
    }
}

/// Keeps the layout. A centre channel is all centre, and the channels outside the front are all sides.
fn rebalanced(input: ChannelLayout, center_gain: f32, sides_gain: f32) -> Mix {
    let mut mix = Mix::per_channel(input.count(), sides_gain, center_gain - sides_gain);
    if let Some(center) = input.center() {
        mix.input[center][center] = center_gain;
    }
    mix
}

/// Adds the whole centre to one output channel: the centre channel, and the mean of the pair's extracts.
fn add_center(mix: &mut Mix, input: ChannelLayout, output: usize) {
    input.center().inspect(|&center| mix.input[output][center] = 1.0);
    input.front_pair().into_iter().flatten().for_each(|channel| mix.extract[output][channel] = 0.5);
}

impl Filter for CenterCut {
    const NAME: &'static str = "centercut";
    const TITLE: &'static str = "Centre cut";
    const DESCRIPTION: &'static str = "Splits what is in the middle of a stereo image from the sides";

    fn output_layouts(&self, input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        match self.mode {
            Mode::Sides | Mode::Mix => None,
            Mode::Center => Some(vec![ChannelLayout::MONO]),
            Mode::Split => {
                Some(Vec::from_iter(Some(input.with_center()).filter(|wider| wider.count() <= MAX_OUTPUT_CHANNELS)))
            }
        }
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Option<Box<dyn Processor<Self>>> {
        let pair = input.layout.front_pair()?;
        let size = window_size(input, self.window_size);
        Some(match self.method {
            Method::Adaptive => Box::new(adaptive::processor(input, pair, size)),
            Method::Projection => Box::new(projection::processor(input, pair, size)),
        })
    }

    fn mix(&self, input: ChannelLayout, output: ChannelLayout) -> Mix {
        let mut mix = Mix::default();
        match self.mode {
            Mode::Sides | Mode::Mix if self.bypass => return rebalanced(input, 1.0, 1.0),
            Mode::Sides => return rebalanced(input, 0.0, 1.0),
            Mode::Mix => return rebalanced(input, self.center_gain, self.sides_gain),
            Mode::Center if self.bypass => {
                (0..input.count()).for_each(|channel| mix.input[0][channel] = input.mid_side_gains(channel).mid / 2.0);
            }
            Mode::Center => add_center(&mut mix, input, 0),
            Mode::Split => {
                (0..input.count()).for_each(|channel| mix.input[input.place_in(output, channel)][channel] = 1.0);
                if !self.bypass {
                    add_center(&mut mix, input, output.center().unwrap_or(input.count()));
                    // Both sides lose the same signal, so that adding the centre back gives the input.
                    for side in input.front_pair().into_iter().flatten() {
                        mix.extract[side][..2].fill(-0.5);
                    }
                }
            }
        }
        mix
    }
}
