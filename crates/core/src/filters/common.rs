//! Settings that several filters have.

use crate::channel_layout::ChannelLayout;
use crate::processor::Mix;
use crate::setting::{Mutability, Setting, Unit, Values, choices};

choices! {
    pub enum Output {
        Kept = "kept": "The input, less what was taken out",
        Removed = "removed": "Only what was taken out",
    }
}

impl Output {
    /// Returns the mix of a filter that takes out `amount` times its extract.
    pub fn mix(self, layout: ChannelLayout, amount: f64, bypass: bool) -> Mix {
        let (input_gain, extract_gain) = match self {
            _ if bypass => (1.0, 0.0),
            Self::Kept => (1.0, -amount),
            Self::Removed => (0.0, amount),
        };
        Mix::per_channel(layout.count(), input_gain, extract_gain as f32)
    }
}

pub const OUTPUT: Setting = Setting {
    name: "output",
    label: "Output",
    description: "Which part to hear; the two add up to the input",
    values: Output::VALUES,
    mutability: Mutability::Playing,
};

pub const BYPASS: Setting = Setting {
    name: "bypass",
    label: "Bypass",
    description: "Crossfade to the input; the latency stays the same",
    values: Values::Switch { default: false },
    mutability: Mutability::Controllable,
};

/// The choice of method, which is set before playing.
pub const fn method(values: Values, description: &'static str) -> Setting {
    Setting {
        name: "method",
        label: "Method",
        description,
        values,
        mutability: Mutability::Stopped,
    }
}

/// 90 ms is below what viewers detect: ITU-R BT.1359 finds late sound detectable from 125 ms.
pub const fn low_latency(description: &'static str) -> Setting {
    Setting {
        name: "low-latency",
        label: "Low latency",
        description,
        values: Values::Switch { default: false },
        mutability: Mutability::Stopped,
    }
}

pub const fn sensitivity(description: &'static str) -> Setting {
    Setting {
        name: "sensitivity",
        label: "Sensitivity",
        description,
        values: Values::Number {
            min: 0.0,
            max: 1.0,
            default: 0.5,
            unit: Unit::Share,
        },
        mutability: Mutability::Controllable,
    }
}

pub const fn frequency(default: f64) -> Values {
    Values::Number {
        min: 0.0,
        max: 96_000.0,
        default,
        unit: Unit::Hertz,
    }
}

pub const fn gain(default: f64) -> Values {
    Values::Number {
        min: 0.0,
        max: 10.0,
        default,
        unit: Unit::Gain,
    }
}
