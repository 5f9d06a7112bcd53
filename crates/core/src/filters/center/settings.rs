//! `centercut`: splits the centre from the sides.

use gst::glib;

use super::common::{self, About, Changes};
use crate::dsp::center::{self, Tuning};
use crate::dsp::mix::{MOST_CHANNELS, Mix};
use crate::dsp::{Format, Processor, speakers::Speakers};
use crate::stream::{Filter, Property, RawAudio, define_element};

#[derive(Clone, Copy, Debug, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstCenterCutMode")]
enum Mode {
    #[enum_value(name = "The input without its centre", nick = "sides")]
    Sides,
    #[enum_value(name = "The centre alone, in mono", nick = "center")]
    Center,
    #[enum_value(name = "The sides, and the centre in a channel of its own: stereo becomes 3.0", nick = "split")]
    Split,
    #[enum_value(name = "center-gain x centre + sides-gain x sides", nick = "mix")]
    Mix,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstCenterCutMethod")]
enum Method {
    #[enum_value(name = "A least-squares estimate that follows the signal", nick = "adaptive")]
    Adaptive,
    #[enum_value(name = "Classic: makes the sides perpendicular in each bin", nick = "projection")]
    Projection,
}

#[derive(Clone, Copy, PartialEq)]
struct CenterCut {
    mode: Mode,
    method: Method,
    center_gain: f64,
    sides_gain: f64,
    auto_balance: bool,
    window_size: u32,
    low_frequency: f64,
    bypass: bool,
}

impl Default for CenterCut {
    fn default() -> Self {
        Self {
            mode: Mode::Sides,
            method: Method::Adaptive,
            center_gain: 1.0,
            sides_gain: 1.0,
            auto_balance: true,
            window_size: 0,
            low_frequency: 0.0,
            bypass: false,
        }
    }
}

/// Keeps the layout. A centre channel is all centre, and the channels outside the front are all sides.
fn rebalanced(input: Speakers, center_gain: f32, sides_gain: f32) -> Mix {
    let mut mix = Mix::per_channel(input.count(), sides_gain, center_gain - sides_gain);
    if let Some(center) = input.center() {
        mix.input[center][center] = center_gain;
    }
    mix
}

/// Adds the whole centre to one output channel: the centre channel, and the mean of the pair's extracts.
fn add_center(mix: &mut Mix, input: Speakers, output: usize) {
    input.center().inspect(|&center| mix.input[output][center] = 1.0);
    input.pair().into_iter().flatten().for_each(|channel| mix.extract[output][channel] = 0.5);
}

impl Filter for CenterCut {
    const NAME: &'static str = "centercut";
    const LONG_NAME: &'static str = "Centre cut";
    const DESCRIPTION: &'static str = "Splits what is in the middle of a stereo image from the sides";

    type Tuning = Tuning;

    fn properties() -> Vec<Property<Self>> {
        use Changes::{Controllably, WhenReady, WhilePlaying};
        vec![
            Property::new(|s| &mut s.mode, About("mode", "Mode", "What comes out", WhenReady).choice(Mode::Sides)),
            Property::new(
                |s| &mut s.method,
                About("method", "Method", "How the centre is found", WhenReady).choice(Method::Adaptive),
            ),
            Property::new(
                |s| &mut s.center_gain,
                About("center-gain", "Centre gain", "Linear gain of the centre (mode=mix)", Controllably)
                    .number(0.0..=10.0, 1.0),
            ),
            Property::new(
                |s| &mut s.sides_gain,
                About("sides-gain", "Sides gain", "Linear gain of the sides (mode=mix)", Controllably)
                    .number(0.0..=10.0, 1.0),
            ),
            Property::new(
                |s| &mut s.auto_balance,
                About(
                    "auto-balance",
                    "Auto balance",
                    "Follow a level imbalance between left and right (adaptive)",
                    WhilePlaying,
                )
                .switch(true),
            ),
            Property::new(
                |s| &mut s.window_size,
                About(
                    "window-size",
                    "Window size",
                    "Frames in each transform, which add to the latency; 0 picks about 90 ms, and the least is 64",
                    WhenReady,
                )
                .count(65_536, 0),
            ),
            Property::new(
                |s| &mut s.low_frequency,
                About(
                    "low-frequency",
                    "Low frequency",
                    "Below this many Hz, the front pair stays in the sides",
                    Controllably,
                )
                .number(0.0..=96_000.0, 0.0),
            ),
            Property::new(|s| &mut s.bypass, common::bypass_spec()),
        ]
    }

    fn pads() -> [RawAudio; 2] {
        [RawAudio::up_to(8), RawAudio::up_to(MOST_CHANNELS as i32)]
    }

    fn outputs(&self, input: Speakers) -> Option<Vec<Speakers>> {
        match self.mode {
            Mode::Sides | Mode::Mix => None,
            Mode::Center => Some(vec![Speakers::MONO]),
            Mode::Split => {
                Some(Some(input.with_center().0).into_iter().filter(|output| output.count() <= MOST_CHANNELS).collect())
            }
        }
    }

    fn processor(&self, input: Format, _output: Speakers) -> Option<Box<dyn Processor<Tuning>>> {
        let (pair, size) = (input.speakers.pair()?, center::window_size(input, self.window_size as usize));
        Some(match self.method {
            Method::Adaptive => Box::new(center::adaptive(input, pair, size)),
            Method::Projection => Box::new(center::projection(input, pair, size)),
        })
    }

    fn tuning(&self) -> Tuning {
        Tuning { low_frequency: self.low_frequency as f32, auto_balance: self.auto_balance }
    }

    fn mix(&self, input: Speakers, output: Speakers) -> Mix {
        let mut mix = Mix::default();
        match self.mode {
            Mode::Sides | Mode::Mix if self.bypass => return rebalanced(input, 1.0, 1.0),
            Mode::Sides => return rebalanced(input, 0.0, 1.0),
            Mode::Mix => return rebalanced(input, self.center_gain as f32, self.sides_gain as f32),
            Mode::Center if self.bypass => {
                (0..input.count()).for_each(|channel| mix.input[0][channel] = input.mid_side_gains(channel)[0] / 2.0);
            }
            Mode::Center => add_center(&mut mix, input, 0),
            Mode::Split => {
                (0..input.count()).for_each(|channel| mix.input[input.place_in(output, channel)][channel] = 1.0);
                if !self.bypass {
                    add_center(&mut mix, input, input.with_center().1);
                    // Both sides lose the same signal, so that adding the centre back gives the input.
                    for side in input.pair().into_iter().flatten() {
                        mix.extract[side][..2].fill(-0.5);
                    }
                }
            }
        }
        mix
    }
}

define_element!(CenterCut, "GstCenterCut");
