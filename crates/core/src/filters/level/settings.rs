//! dialoguelevel's settings.

use std::ops::RangeInclusive;

use crate::filters::common;
use crate::filters::flaws::{ExtractUse, Mending};
use crate::filters::voice::VoiceTarget;
use crate::neural::bands::Latency;
use crate::setting::{Mutability, Setting, Unit, Values, settings};
use crate::signal::masking::{CENTER, Direction};

settings! {
    pub struct DialogueLevel {
        target: f32 = Setting {
            name: "target",
            label: "Target",
            description: "The loudness that speech is brought to, in LUFS",
            values: Values::Number { min: -40.0, max: -10.0, default: -23.0, unit: Unit::Loudness },
            mutability: Mutability::Controllable,
        },
        max_gain: f32 = Setting {
            name: "max-gain",
            label: "Maximum gain",
            description: "The most that quiet speech is raised, in dB",
            values: Values::Number { min: 0.0, max: 40.0, default: 20.0, unit: Unit::Decibels },
            mutability: Mutability::Controllable,
        },
        boost: f32 = Setting {
            name: "boost",
            label: "Boost",
            description: "How much less gain music and effects get than speech, in dB",
            values: Values::Number { min: 0.0, max: 32.0, default: 8.0, unit: Unit::Decibels },
            mutability: Mutability::Controllable,
        },
        latency: Latency = common::low_latency(
            "Keep the latency under 90 ms, at some cost in quality, for hosts that cannot delay the picture"
        ),
        bypass: bool = common::BYPASS,
    }
}

impl Mending for DialogueLevel {
    fn revives_dead_channel(&self) -> bool {
        true
    }

    fn extract_use(&self) -> ExtractUse {
        ExtractUse::InPlace
    }
}

impl VoiceTarget for DialogueLevel {
    fn direction(&self) -> Direction {
        CENTER
    }

    fn hertz(&self) -> RangeInclusive<f32> {
        0.0..=f32::MAX
    }
}
