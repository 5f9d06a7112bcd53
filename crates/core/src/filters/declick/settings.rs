//! declick's settings, and the processor and the mix that follow from them.

use std::time::Duration;

use super::{interpolate, patch, upsample::Upsampled};
use crate::engine::{Mix, Processor};
use crate::filters::Filter;
use crate::filters::common::{self, Output};
use crate::settings::{choices, settings};
use crate::{ChannelLayout, Format, Mutability, Setting, Values};

pub const LONGEST_CLICK: Duration = Duration::from_millis(10);
/// Below this, `interpolate` would hold more than 250 ms.
const LOWEST_DIRECT_RATE: u32 = 7_000;

choices! {
    pub enum Method {
        Interpolate = "interpolate": "Adaptive detection, and repair by linear prediction",
        Patch = "patch": "Classic: a fixed threshold, and a patch from the audio before",
    }
}

settings! {
    pub struct Declick {
        method: Method = common::method(Method::VALUES, "How clicks are found and repaired"),
        sensitivity: f32 = common::sensitivity("Higher repairs fainter clicks, and risks softening attacks"),
        max_length: Duration = Setting {
            name: "max-length",
            label: "Maximum length",
            description: "The longest damage that is repaired, in nanoseconds",
            values: Values::Nanoseconds { min: 50_000, max: LONGEST_CLICK.as_nanos() as u64, default: 5_000_000 },
            mutability: Mutability::Playing,
        },
        output: Output = common::OUTPUT,
        bypass: bool = common::BYPASS,
    }
}

impl Filter for Declick {
    const NAME: &'static str = "declick";
    const TITLE: &'static str = "Declicker";
    const DESCRIPTION: &'static str = "Repairs the clicks and crackle of records";
    const METHOD: Option<usize> = Some(Place::method as usize);
    const BYPASS: Option<usize> = Some(Place::bypass as usize);
    const FADES_AT_ENDS: bool = false;
    const EVENT_NAME: Option<&'static str> = Some("click");

    fn processor(&self, input: Format, _output: ChannelLayout) -> Option<Box<dyn Processor<Self>>> {
        Some(match self.method {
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
        })
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        self.output.mix(input, 1.0, self.bypass)
    }
}
