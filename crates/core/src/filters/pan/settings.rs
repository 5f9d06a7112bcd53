//! `surroundpan`: places a mono source among five speakers.

use gst::glib;

use super::common::{About, Changes};
use crate::dsp::pan::{self, LfeSend, Ring, SPEAKERS};
use crate::dsp::{Format, Processor, mix::Mix, speakers::Speakers};
use crate::stream::{Filter, Property, RawAudio, define_element};

const DEFAULT_RING: Ring = Ring { front: 30.0, surround: 110.0 };

/// 5.0 and 5.1, with rear or side surrounds.
const OUTPUTS: [Speakers; 4] =
    [Speakers::positioned(0x37), Speakers::positioned(0xc07), Speakers::positioned(0x3f), Speakers::positioned(0xc0f)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstSurroundPanLaw")]
enum Law {
    #[enum_value(name = "Sine and cosine between the two nearest speakers", nick = "constant-power")]
    ConstantPower,
    #[enum_value(
        name = "Velocity and energy vectors both point at the source, after Gerzon's criterion",
        nick = "optimal"
    )]
    Optimal,
    #[enum_value(name = "Vector base amplitude panning", nick = "vbap")]
    Vbap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstSurroundPanLayout")]
enum Layout {
    #[enum_value(name = "ITU-R BS.775: fronts at 30 degrees, surrounds at 110", nick = "itu")]
    Itu,
    #[enum_value(name = "Fronts at 30 degrees, surrounds at 120", nick = "typical")]
    Typical,
    #[enum_value(name = "Fronts at 72 degrees, surrounds at 144", nick = "equiangular")]
    Equiangular,
    #[enum_value(name = "Fronts at 22.5 degrees, surrounds at 90", nick = "dolby")]
    Dolby,
    #[enum_value(name = "At front-angle and surround-angle", nick = "custom")]
    Custom,
}

#[derive(Clone, Copy, PartialEq)]
struct SurroundPan {
    azimuth: f64,
    law: Law,
    layout: Layout,
    front_angle: f64,
    surround_angle: f64,
    spread: f64,
    lfe_gain: f64,
}

impl Default for SurroundPan {
    fn default() -> Self {
        Self {
            azimuth: 0.0,
            law: Law::ConstantPower,
            layout: Layout::Itu,
            front_angle: DEFAULT_RING.front,
            surround_angle: DEFAULT_RING.surround,
            spread: 0.0,
            lfe_gain: 0.0,
        }
    }
}

impl SurroundPan {
    fn gains(&self) -> [f64; SPEAKERS] {
        let (front, surround) = match self.layout {
            Layout::Itu => (30.0, 110.0),
            Layout::Typical => (30.0, 120.0),
            Layout::Equiangular => (72.0, 144.0),
            Layout::Dolby => (22.5, 90.0),
            Layout::Custom => (self.front_angle, self.surround_angle),
        };
        let law = match self.law {
            Law::ConstantPower => pan::Law::ConstantPower,
            Law::Optimal => pan::Law::Optimal,
            Law::Vbap => pan::Law::Vbap,
        };
        pan::spread(Ring { front, surround }.gains(law, self.azimuth), self.spread)
    }
}

impl Filter for SurroundPan {
    const NAME: &'static str = "surroundpan";
    const LONG_NAME: &'static str = "Surround panner";
    const DESCRIPTION: &'static str = "Places a mono source among five speakers";

    type Tuning = ();

    fn properties() -> Vec<Property<Self>> {
        use Changes::{Controllably, WhilePlaying};
        vec![
            Property::new(
                |s| &mut s.azimuth,
                About(
                    "azimuth",
                    "Azimuth",
                    "The source's angle in degrees: 0 is front, and positive is to the left",
                    Controllably,
                )
                .number(-360.0..=360.0, 0.0),
            ),
            Property::new(
                |s| &mut s.law,
                About("law", "Law", "How the speakers share the source", WhilePlaying).choice(Law::ConstantPower),
            ),
            Property::new(
                |s| &mut s.layout,
                About("layout", "Layout", "Where the speakers stand", WhilePlaying).choice(Layout::Itu),
            ),
            Property::new(
                |s| &mut s.front_angle,
                About(
                    "front-angle",
                    "Front angle",
                    "Degrees from the centre to each front speaker (layout=custom)",
                    Controllably,
                )
                .number(5.0..=85.0, DEFAULT_RING.front),
            ),
            Property::new(
                |s| &mut s.surround_angle,
                About(
                    "surround-angle",
                    "Surround angle",
                    "Degrees from the centre to each surround speaker (layout=custom)",
                    Controllably,
                )
                .number(90.0..=175.0, DEFAULT_RING.surround),
            ),
            Property::new(
                |s| &mut s.spread,
                About(
                    "spread",
                    "Spread",
                    "From a point (0) to all five speakers alike (1), at constant power",
                    Controllably,
                )
                .number(0.0..=1.0, 0.0),
            ),
            Property::new(
                |s| &mut s.lfe_gain,
                About(
                    "lfe-gain",
                    "LFE gain",
                    "Linear gain of the source below 120 Hz in the LFE channel of 5.1 output",
                    Controllably,
                )
                .number(0.0..=10.0, 0.0),
            ),
        ]
    }

    fn pads() -> [RawAudio; 2] {
        [RawAudio::up_to(1), RawAudio::one_of(&OUTPUTS)]
    }

    fn outputs(&self, input: Speakers) -> Option<Vec<Speakers>> {
        Some(if input == Speakers::MONO { OUTPUTS.to_vec() } else { Vec::new() })
    }

    fn processor(&self, input: Format, output: Speakers) -> Option<Box<dyn Processor<()>>> {
        output.lfe().map(|_| Box::new(LfeSend::new(input.rate)) as _)
    }

    fn tuning(&self) {}

    fn mix(&self, _input: Speakers, output: Speakers) -> Mix {
        let mut mix = Mix { constant_power: true, ..Mix::default() };
        let main_channels = (0..output.count()).filter(|&channel| Some(channel) != output.lfe());
        for (channel, gain) in main_channels.zip(self.gains()) {
            mix.input[channel][0] = gain as f32;
        }
        if let Some(lfe) = output.lfe() {
            mix.extract[lfe][0] = self.lfe_gain as f32;
        }
        mix
    }
}

define_element!(SurroundPan, "GstSurroundPan");
