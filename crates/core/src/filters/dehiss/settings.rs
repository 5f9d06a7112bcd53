//! dehiss's settings.

use crate::filters::common::{self, Output};
use crate::setting::{Mutability, Setting, Unit, Values, choices, settings};

choices! {
    pub enum Mains {
        Auto = "auto": "Hum at 50 or 60 Hz, whichever is found",
        Fifty = "50": "Only hum at 50 Hz",
        Sixty = "60": "Only hum at 60 Hz",
        Off = "off": "Hum stays",
    }
}

settings! {
    pub struct Dehiss {
        reduction: f32 = Setting {
            name: "reduction",
            label: "Reduction",
            description: "How far hiss is lowered at most, in dB",
            values: Values::Number { min: 0.0, max: 64.0, default: 16.0, unit: Unit::Decibels },
            mutability: Mutability::Controllable,
        },
        sensitivity: f32 = common::sensitivity("Higher takes more for noise, and risks dulling the music"),
        hum: Mains = Setting {
            name: "hum",
            label: "Hum",
            description: "Which mains hum is subtracted, with its harmonics",
            values: Mains::VALUES,
            mutability: Mutability::Playing,
        },
        rumble: bool = Setting {
            name: "rumble",
            label: "Rumble",
            description: "Take out lasting noise below 26 Hz",
            values: Values::Switch { default: true },
            mutability: Mutability::Playing,
        },
        output: Output = common::OUTPUT,
        bypass: bool = common::BYPASS,
    }
}
