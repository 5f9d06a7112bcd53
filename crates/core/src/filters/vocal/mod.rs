//! vocalcancel: finds the singer, who is the extract.
//!
//! `spectral` is the voice filter, which centercut shares. `band` and `difference` are the classic
//! methods, with no latency: they cancel whatever lies in the `singer`'s direction, and `smoothing`
//! moves that without clicks. `model` runs a large separator that the user brings.

mod band;
mod difference;
mod model;
mod settings;
mod singer;
mod smoothing;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::filters::voice;
use crate::neural::voice::Voice;
use crate::processor::{Format, Mix};
use crate::separator;
use band::Band;
use difference::Difference;
use settings::Method;
use settings::Place;
pub use settings::{LEVEL, VocalCancel};

impl Filter for VocalCancel {
    const NAME: &'static str = "vocalcancel";
    const TITLE: &'static str = "Vocal canceller";
    const TRACK_TITLE: &'static str = "Karaoke";
    const DESCRIPTION: &'static str = "Removes the singer from a song";
    const METHOD: Option<usize> = Some(Place::method as usize);
    const BYPASS: Option<usize> = Some(Place::bypass as usize);
    const OFFLINE_METHODS: usize = 1;

    fn latency(&self, input: Format) -> usize {
        match self.method {
            _ if self.obstacle(input.layout).is_some() => 0,
            Method::Spectral => voice::latency(input, Voice::Singing),
            // Making the processor reports a model that cannot be loaded.
            Method::Model => separator::load(self.model_location)
                .map_or(0, |separator| model::latency(&*separator, input)),
            Method::Band | Method::Difference => 0,
        }
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        Ok(Some(match self.method {
            _ if self.obstacle(input.layout).is_some() => return Ok(None),
            Method::Spectral => voice::processor(input, Voice::Singing),
            Method::Band => Box::new(Band::new(input)),
            Method::Difference => Box::new(Difference::new(input)),
            Method::Model => model::processor(separator::load(self.model_location)?, input),
        }))
    }

    fn model_location(&self) -> Option<&'static str> {
        (self.method == Method::Model).then_some(self.model_location)
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        self.output.mix(input, self.level, self.bypass)
    }

    fn warning(&self, input: ChannelLayout) -> Option<&'static str> {
        let is_model_unused = self.method != Method::Model && !self.model_location.is_empty();
        self.obstacle(input)
            .or(is_model_unused.then_some("model-location has no effect without method=model"))
    }
}

impl VocalCancel {
    fn obstacle(&self, input: ChannelLayout) -> Option<&'static str> {
        match (input.count(), input.front_pair(), input.center()) {
            (1, ..) if matches!(self.method, Method::Band | Method::Difference) => Some(
                "The input has one channel, so only method=spectral or model can remove the singer; it passes untouched",
            ),
            (_, None, None) => Some(
                "The input has no front channels, so the singer cannot be removed; it passes untouched",
            ),
            _ => None,
        }
    }
}
