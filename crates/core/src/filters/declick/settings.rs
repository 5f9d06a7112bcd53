//! declick's settings, and the processor and the mix that follow from them.

use std::time::Duration;

use crate::filters::common::{self, Output};
use crate::setting::{Mutability, Setting, Values, choices, settings};

pub const LONGEST_CLICK: Duration = Duration::from_millis(10);
/// Below this, `interpolate` would have a latency over 250 ms.
pub const LOWEST_DIRECT_RATE: u32 = 7_000;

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
