//! declick: finds and repairs clicks. The extract is the damage.
//!
//! `interpolate` runs the default method's four passes. `clicks` repairs those that stand alone,
//! and `crackle` the faint and dense ones; both use a `predictor` of the music and the `solver`.
//! `pops` turns down what no predictor could repair, and `spikes` what rides on loud notes. All four
//! share one estimate of `wear`. `patch` is the classic method, and shares only the `events`.

mod clicks;
mod crackle;
mod events;
mod feature_writer;
mod interpolate;
mod patch;
mod pops;
mod predictor;
mod settings;
mod solver;
mod spikes;
mod trace;
mod upsample;
mod wear;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::processor::{Format, Mix};
pub use settings::Declick;
use settings::Place;
use settings::{LOWEST_DIRECT_RATE, Method};
use upsample::Upsampled;

impl Filter for Declick {
    const NAME: &'static str = "declick";
    const TITLE: &'static str = "Declicker";
    const TRACK_TITLE: &'static str = "Declicked";
    const DESCRIPTION: &'static str = "Repairs the clicks and crackle of records";
    const METHOD: Option<usize> = Some(Place::method as usize);
    const BYPASS: Option<usize> = Some(Place::bypass as usize);
    const FADES_AT_ENDS: bool = false;
    const OPENING_SECONDS: f64 = 4.0;
    const EVENT_NAME: Option<&'static str> = Some("click");

    fn latency(&self, input: Format) -> usize {
        match self.method {
            Method::Interpolate if input.rate < LOWEST_DIRECT_RATE => {
                interpolate::latency(2 * input.rate) / 2
            }
            Method::Interpolate => interpolate::latency(input.rate),
            Method::Patch => patch::latency(input),
        }
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        Ok(Some(match self.method {
            Method::Interpolate if input.rate < LOWEST_DIRECT_RATE => {
                let doubled = Format {
                    rate: 2 * input.rate,
                    ..input
                };
                Box::new(Upsampled::new(
                    interpolate::processor(doubled),
                    input.channels(),
                ))
            }
            Method::Interpolate => Box::new(interpolate::processor(input)),
            Method::Patch => Box::new(patch::processor(input)),
        }))
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        self.output.mix(input, 1.0, self.bypass)
    }
}
