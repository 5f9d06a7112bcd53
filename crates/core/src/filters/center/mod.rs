//! centercut: finds what the two channels of a pair have in common.
//!
//! The extract is that centre as it sits in each of the two. A `splitter` takes the pair's spectra
//! and asks a method for each bin's centre: `projection` is a formula, and `adaptive` a tiny network
//! on `features`, after `balance` has evened the channels. `dialogue` is the voice filter, which
//! vocalcancel shares.

mod adaptive;
mod balance;
mod features;
mod projection;
mod settings;
mod splitter;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::filters::voice;
use crate::neural::voice::Voice;
use crate::processor::{Format, MAX_OUTPUT_CHANNELS, Mix};
use crate::setting::{Typed, Value};
pub use settings::CenterCut;
use settings::Place;
use settings::{Method, Mode};
use splitter::window_size;

impl Filter for CenterCut {
    const NAME: &'static str = "centercut";
    const TITLE: &'static str = "Centre cut";
    const TRACK_TITLE: &'static str = "Remixed";
    const DESCRIPTION: &'static str =
        "Splits what is in the middle of a stereo image from the sides";
    const METHOD: Option<usize> = Some(Place::method as usize);
    const BYPASS: Option<usize> = Some(Place::bypass as usize);

    fn output_layouts(&self, input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        match self.mode {
            Mode::Sides | Mode::Mix => None,
            Mode::Center => Some(vec![ChannelLayout::MONO]),
            Mode::Split => Some(Vec::from_iter(
                Some(input.with_center()).filter(|wider| wider.count() <= MAX_OUTPUT_CHANNELS),
            )),
        }
    }

    /// The centre stays in the channels that it came from. Without a channel of its own, a split is
    /// a mix.
    fn keep_channels(values: &mut [Value], input: ChannelLayout) {
        match Self::from_values(values).mode {
            Mode::Center => {
                values[Place::center_gain as usize] = 1.0.into();
                values[Place::sides_gain as usize] = 0.0.into();
            }
            Mode::Split if input.with_center() != input => {}
            _ => return,
        }
        values[Place::mode as usize] = f64::from(Mode::Mix as u8).into();
    }

    fn latency(&self, input: Format) -> usize {
        let size = window_size(input, self.window_size);
        match (self.method, input.layout.front_pair()) {
            (Method::Dialogue, _) => voice::latency(input, Voice::Dialogue(self.latency)),
            (_, None) => 0,
            (Method::Adaptive, _) => adaptive::latency(input, size),
            (Method::Projection, _) => projection::latency(size),
        }
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        let size = window_size(input, self.window_size);
        Ok(Some(match (self.method, input.layout.front_pair()) {
            (Method::Dialogue, _) => voice::processor(input, Voice::Dialogue(self.latency)),
            (_, None) => return Ok(None),
            (Method::Adaptive, Some(pair)) => adaptive::processor(input, pair, size),
            (Method::Projection, Some(pair)) => Box::new(projection::processor(input, pair, size)),
        }))
    }

    fn mix(&self, input: ChannelLayout, output: ChannelLayout) -> Mix {
        match self.mode {
            Mode::Sides | Mode::Mix if self.bypass => self.rebalanced(input, 1.0, 1.0),
            Mode::Sides => self.rebalanced(input, 0.0, 1.0),
            Mode::Mix => self.rebalanced(input, self.center_gain, self.sides_gain),
            Mode::Center if self.bypass => {
                let mut downmix = Mix::default();
                for channel in 0..input.count() {
                    downmix.input[0][channel] = input.mid_side_gains(channel).mid / 2.0
                }
                downmix
            }
            Mode::Center => self.center_alone(input),
            Mode::Split => self.split(input, output),
        }
    }
}
