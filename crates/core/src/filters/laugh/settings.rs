//! laughremove's settings, and the processor and the mix that follow from them.

use std::time::Duration;

use crate::filters::common::{self, Output};
use crate::neural::bands::Latency;
use crate::setting::{Mutability, Setting, Unit, Values, choices, settings};

choices! {
    pub enum Method {
        Separate = "separate": "A neural mask takes out the laughter and leaves dialogue and music",
        Duck = "duck": "The same detector fades the whole signal",
        Envelope = "envelope": "Classic: fades whatever stays loud for min-duration",
    }
}

settings! {
    pub struct LaughRemove {
        method: Method = common::method(Method::VALUES, "How laughter is found and removed"),
        attenuation: f64 = Setting {
            name: "attenuation",
            label: "Attenuation",
            description: "The most that laughter is lowered, in dB",
            values: Values::Number { min: 0.0, max: 120.0, default: 60.0, unit: Unit::Decibels },
            mutability: Mutability::Controllable,
        },
        sensitivity: f32 = common::sensitivity("Higher catches more laughter, and more that is not"),
        remove_applause: bool = Setting {
            name: "remove-applause",
            label: "Remove applause",
            description: "Also remove applause without laughter (separate and duck)",
            values: Values::Switch { default: false },
            mutability: Mutability::Playing,
        },
        rise_threshold: f32 = Setting {
            name: "rise-threshold",
            label: "Rise threshold",
            description: "Mean level, as a share of full scale, at which a laugh may start (envelope)",
            values: Values::Number { min: 0.0, max: 1.0, default: 0.02, unit: Unit::Gain },
            mutability: Mutability::Controllable,
        },
        fall_threshold: f32 = Setting {
            name: "fall-threshold",
            label: "Fall threshold",
            description: "Mean level, as a share of full scale, below which a laugh ends (envelope)",
            values: Values::Number { min: 0.0, max: 1.0, default: 0.008, unit: Unit::Gain },
            mutability: Mutability::Controllable,
        },
        min_duration: Duration = Setting {
            name: "min-duration",
            label: "Minimum duration",
            description: "The shortest laugh, in nanoseconds; it adds to the latency (envelope)",
            values: Values::Nanoseconds { min: 0, max: 10_000_000_000, default: 800_000_000 },
            mutability: Mutability::Stopped,
        },
        output: Output = common::OUTPUT,
        bypass: bool = common::BYPASS,
        room_tone: bool = Setting {
            name: "room-tone",
            label: "Room tone",
            description: "Keep the programme's own background going where laughter is taken out (separate and duck)",
            values: Values::Switch { default: true },
            mutability: Mutability::Playing,
        },
        latency: Latency = common::low_latency(
            "Keep the latency under 90 ms, at some cost in quality, for hosts that cannot delay the picture (separate and duck)"
        ),
    }
}
