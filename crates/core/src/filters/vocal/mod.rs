//! vocalcancel: finds the singer, who is the extract.
//!
//! `spectral` is the voice filter, which centercut shares. `band` and `difference` are the classic
//! methods, with no latency: they cancel whatever lies in the `singer`'s direction, and `smoothing`
//! moves that without clicks.

mod band;
mod difference;
mod settings;
mod singer;
mod smoothing;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::filters::voice;
use crate::neural::voice::Voice;
use crate::processor::{Format, Mix};
use band::Band;
use difference::Difference;
use settings::Method;
use settings::Place;
pub use settings::VocalCancel;

impl Filter for VocalCancel {
    const NAME: &'static str = "vocalcancel";
    const TITLE: &'static str = "Vocal canceller";
    const TRACK_TITLE: &'static str = "Karaoke";
    const DESCRIPTION: &'static str = "Removes the singer from a song";
    const METHOD: Option<usize> = Some(Place::method as usize);
    const BYPASS: Option<usize> = Some(Place::bypass as usize);

    fn latency(&self, input: Format) -> usize {
        match self.method {
            Method::Spectral if self.warning(input.layout).is_none() => {
                voice::latency(input, Voice::Singing)
            }
            _ => 0,
        }
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        Ok(Some(match self.method {
            _ if self.warning(input.layout).is_some() => return Ok(None),
            Method::Spectral => voice::processor(input, Voice::Singing),
            Method::Band => Box::new(Band::new(input)),
            Method::Difference => Box::new(Difference::new(input)),
        }))
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        self.output.mix(input, self.level, self.bypass)
    }

    fn warning(&self, input: ChannelLayout) -> Option<&'static str> {
        match (input.count(), input.front_pair(), input.center()) {
            (1, ..) if self.method != Method::Spectral => Some(
                "The input has one channel, so only method=spectral can remove the singer; it passes untouched",
            ),
            (_, None, None) => Some(
                "The input has no front channels, so the singer cannot be removed; it passes untouched",
            ),
            _ => None,
        }
    }
}
