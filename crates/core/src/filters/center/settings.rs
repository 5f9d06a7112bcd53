//! centercut's settings, and the processor and the mix that follow from them.

use std::ops::RangeInclusive;

use crate::channel_layout::ChannelLayout;
use crate::filters::common;
use crate::filters::flaws::{self, ExtractUse, Mending};
use crate::filters::voice::VoiceTarget;
use crate::neural::bands::Latency;
use crate::processor::Mix;
use crate::setting::{Mutability, Setting, Values, choices, settings};
use crate::signal::masking::{CENTER, Direction};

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
        Dialogue = "dialogue": "A neural mask: the centre is the speech, and all else is sides",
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
            description: "Linear gain of the centre (mode=mix and mode=split)",
            values: common::gain(1.0),
            mutability: Mutability::Controllable,
        },
        sides_gain: f32 = Setting {
            name: "sides-gain",
            label: "Sides gain",
            description: "Linear gain of the sides (mode=mix and mode=split)",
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
            description: "Frames in each transform, which add to the latency; 0 picks about 90 ms (not dialogue)",
            values: Values::Frames { max: 65_536, default: 0 },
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
        latency: Latency = common::low_latency(
            "Keep the latency under 90 ms, at some cost in quality, for hosts that cannot delay the picture (dialogue)"
        ),
    }
}

impl CenterCut {
    /// A centre channel is all centre, unless only its speech is. Then that is in its extract.
    pub fn whole_center_channel(&self, input: ChannelLayout) -> Option<usize> {
        input.center().filter(|_| self.method != Method::Dialogue)
    }

    /// Keeps the layout. The channels outside the front are all sides.
    pub fn rebalanced(&self, input: ChannelLayout, center_gain: f32, sides_gain: f32) -> Mix {
        let mut mix = Mix::per_channel(input.count(), sides_gain, center_gain - sides_gain);
        if let Some(center) = self.whole_center_channel(input) {
            mix.input[center][center] = center_gain;
        }
        mix
    }

    /// The centre channel's centre, and the mean of the pair's.
    pub fn center_alone(&self, input: ChannelLayout) -> Mix {
        let mut mix = Mix::default();
        match (self.whole_center_channel(input), input.center()) {
            (Some(center), _) => mix.input[0][center] = 1.0,
            (None, Some(center)) => mix.extract[0][center] = 1.0,
            (None, None) => {}
        }
        for channel in input.front_pair().into_iter().flatten() {
            mix.extract[0][channel] = 0.5;
        }
        mix
    }

    /// The gains that give the centre a channel of its own.
    pub fn split(&self, input: ChannelLayout, output: ChannelLayout) -> Mix {
        let mut mix = Mix::default();
        for channel in 0..input.count() {
            mix.input[input.place_in(output, channel)][channel] = 1.0;
        }
        if self.bypass {
            return mix;
        }

        let center_output = output.center().unwrap_or(input.count());
        let center = self.center_alone(input);
        mix.input[center_output] = center.input[0];
        mix.extract[center_output] = center.extract[0];
        // Both sides lose the same signal, so that adding the centre back gives the input.
        if self.method != Method::Projection && flaws::is_mended(input) {
            // Each side's extract is that signal already, with the side's own polarity and delay.
            mix.extract[center_output][..2].copy_from_slice(&[1.0, 0.0]);
            mix.extract[0][0] = -1.0;
            mix.extract[1][1] = -1.0;
        } else {
            for side in input.front_pair().into_iter().flatten() {
                mix.extract[side][..2].fill(-0.5);
            }
        }
        // What is not speech in a centre channel moves to the front pair, which keeps that sum too.
        if let Some(channel) = input.center().filter(|_| self.method == Method::Dialogue) {
            for side in output.front_pair().into_iter().flatten() {
                mix.input[side][channel] = 1.0;
                mix.extract[side][channel] = -1.0;
            }
        }
        for channel in 0..output.count() {
            mix.scale_output(
                channel,
                if channel == center_output {
                    self.center_gain
                } else {
                    self.sides_gain
                },
            );
        }
        mix
    }
}

impl Mending for CenterCut {
    /// To `adaptive` mono is all centre, so it would silence the whole recording. A split has one
    /// centre for both sides.
    fn revives_dead_channel(&self) -> bool {
        self.method == Method::Dialogue && self.mode != Mode::Split
    }

    fn extract_use(&self) -> ExtractUse {
        match self.mode {
            Mode::Sides | Mode::Mix => ExtractUse::InPlace,
            Mode::Split => ExtractUse::Shared,
            Mode::Center => ExtractUse::Downmixed,
        }
    }
}

impl VoiceTarget for CenterCut {
    fn direction(&self) -> Direction {
        CENTER
    }

    fn hertz(&self) -> RangeInclusive<f32> {
        self.low_frequency..=f32::MAX
    }
}
