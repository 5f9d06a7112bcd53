//! vocalcancel's settings, and the processor and the mix that follow from them.

use std::ops::RangeInclusive;

use super::singer::Singer;
use crate::filters::common::{self, Output};
use crate::filters::flaws::{ExtractUse, Mending};
use crate::filters::voice::VoiceTarget;
use crate::neural::voice::TOP_HZ;
use crate::setting::{Mutability, Setting, Unit, Values, choices, settings};
use crate::signal::masking::Direction;

choices! {
    pub enum Method {
        Spectral = "spectral": "A neural mask removes the singer, and keeps stereo, bass and drums",
        Band = "band": "Cancels the centre within the voice band, with no latency",
        Difference = "difference": "Classic: right less left on both channels, with no latency",
        Model = "model": "Runs the large separator that model-location names, with seconds of latency",
    }
}

pub const LEVEL: Setting = Setting {
    name: "level",
    label: "Level",
    description: "How much of the singer to remove: below 1 leaves a guide vocal, and 0 is the input",
    values: Values::Number {
        min: 0.0,
        max: 1.0,
        default: 1.0,
        unit: Unit::Share,
    },
    mutability: Mutability::Controllable,
};

settings! {
    pub struct VocalCancel {
        method: Method = common::method(Method::VALUES, "How the singer is removed"),
        level: f64 = LEVEL,
        low_frequency: f32 = Setting {
            name: "low-frequency",
            label: "Low frequency",
            description: "Bottom of the voice band, in Hz (spectral and band)",
            values: common::frequency(100.0),
            mutability: Mutability::Controllable,
        },
        high_frequency: f32 = Setting {
            name: "high-frequency",
            label: "High frequency",
            description: "Top of the voice band, in Hz (spectral and band); from 12000 on, spectral takes all sibilants",
            values: common::frequency(12_000.0),
            mutability: Mutability::Controllable,
        },
        pan: f32 = Setting {
            name: "pan",
            label: "Pan",
            description: "Where the singer stands, from -1 (left) to 1 (right), by the constant-power law",
            values: Values::Number { min: -1.0, max: 1.0, default: 0.0, unit: Unit::None },
            mutability: Mutability::Controllable,
        },
        output: Output = common::OUTPUT,
        bypass: bool = common::BYPASS,
        model_location: &'static str = Setting {
            name: "model-location",
            label: "Model location",
            description: "The MDX-Net ONNX file that method=model runs",
            values: Values::Text,
            mutability: Mutability::Stopped,
        },
    }
}

impl Mending for VocalCancel {
    /// A singer who is said to stand at one side is in the live channel as it is.
    fn revives_dead_channel(&self) -> bool {
        self.pan == 0.0
    }

    fn extract_use(&self) -> ExtractUse {
        ExtractUse::InPlace
    }
}

impl VoiceTarget for VocalCancel {
    fn direction(&self) -> Direction {
        self.singer().direction()
    }

    fn hertz(&self) -> RangeInclusive<f32> {
        let takes_sibilants = self.high_frequency >= TOP_HZ as f32;
        self.low_frequency..=if takes_sibilants {
            f32::MAX
        } else {
            self.high_frequency
        }
    }
}

impl VocalCancel {
    /// Where the singer is looked for.
    pub fn singer(&self) -> Singer {
        Singer {
            low_hz: self.low_frequency,
            high_hz: self.high_frequency,
            pan: self.pan,
        }
    }
}
