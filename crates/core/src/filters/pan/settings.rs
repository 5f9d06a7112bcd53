//! surroundpan's settings, and the mix that follows from them.

use super::laws::Law;
use super::laws::{self, Ring, SPEAKERS};
use crate::channel_layout::ChannelLayout;
use crate::filters::common;
use crate::setting::{Mutability, Setting, Unit, Values, choices, settings};

pub const ITU: Ring = Ring {
    front: 30.0,
    surround: 110.0,
};

/// GStreamer's masks.
const FRONTS: u64 = 0x7;
const LFE: u64 = 0x8;
const REARS: u64 = 0x30;
const SIDES: u64 = 0xc00;

/// 5.0 and 5.1, with rear or side surrounds.
pub const OUTPUT_LAYOUTS: [ChannelLayout; 4] = [
    ChannelLayout::positioned(FRONTS | REARS),
    ChannelLayout::positioned(FRONTS | SIDES),
    ChannelLayout::positioned(FRONTS | LFE | REARS),
    ChannelLayout::positioned(FRONTS | LFE | SIDES),
];

choices! {
    pub enum Layout {
        Itu = "itu": "ITU-R BS.775: fronts at 30 degrees, surrounds at 110",
        Typical = "typical": "Fronts at 30 degrees, surrounds at 120",
        Equiangular = "equiangular": "Fronts at 72 degrees, surrounds at 144",
        Dolby = "dolby": "Fronts at 22.5 degrees, surrounds at 90",
        Custom = "custom": "At front-angle and surround-angle",
    }
}

settings! {
    pub struct SurroundPan {
        azimuth: f64 = Setting {
            name: "azimuth",
            label: "Azimuth",
            description: "The source's angle in degrees: 0 is front, and positive is to the left. It wraps round",
            values: Values::Angle,
            mutability: Mutability::Controllable,
        },
        law: Law = Setting {
            name: "law",
            label: "Law",
            description: "How the speakers share the source",
            values: Law::VALUES,
            mutability: Mutability::Playing,
        },
        layout: Layout = Setting {
            name: "layout",
            label: "Layout",
            description: "Where the speakers stand",
            values: Layout::VALUES,
            mutability: Mutability::Playing,
        },
        front_angle: f64 = Setting {
            name: "front-angle",
            label: "Front angle",
            description: "Degrees from the centre to each front speaker (layout=custom)",
            values: Values::Number { min: 5.0, max: 85.0, default: ITU.front, unit: Unit::Degrees },
            mutability: Mutability::Controllable,
        },
        surround_angle: f64 = Setting {
            name: "surround-angle",
            label: "Surround angle",
            description: "Degrees from the centre to each surround speaker (layout=custom)",
            values: Values::Number { min: 90.0, max: 175.0, default: ITU.surround, unit: Unit::Degrees },
            mutability: Mutability::Controllable,
        },
        spread: f64 = Setting {
            name: "spread",
            label: "Spread",
            description: "From a point (0) to all five speakers alike (1), at constant power",
            values: Values::Number { min: 0.0, max: 1.0, default: 0.0, unit: Unit::Share },
            mutability: Mutability::Controllable,
        },
        lfe_gain: f32 = Setting {
            name: "lfe-gain",
            label: "LFE gain",
            description: "Linear gain of the source below 120 Hz in the LFE channel of 5.1 output",
            values: common::gain(0.0),
            mutability: Mutability::Controllable,
        },
    }
}

impl SurroundPan {
    /// Returns the source's gain in each speaker.
    pub fn gains(&self) -> [f64; SPEAKERS] {
        let ring = match self.layout {
            Layout::Itu => ITU,
            Layout::Typical => Ring {
                front: 30.0,
                surround: 120.0,
            },
            Layout::Equiangular => Ring {
                front: 72.0,
                surround: 144.0,
            },
            Layout::Dolby => Ring {
                front: 22.5,
                surround: 90.0,
            },
            Layout::Custom => Ring {
                front: self.front_angle,
                surround: self.surround_angle,
            },
        };
        laws::spread(ring.gains(self.law, self.azimuth), self.spread)
    }
}
