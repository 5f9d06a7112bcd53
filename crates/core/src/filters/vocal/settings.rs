//! `vocalcancel`: makes karaoke.

use gst::glib;

use super::common::{self, About, Changes, Output};
use crate::dsp::vocal::{self, Tuning};
use crate::dsp::{Format, Processor, mix::Mix, speakers::Speakers};
use crate::stream::{Filter, Property, define_element};

const DEFAULT_LOW_FREQUENCY: f64 = 100.0;
const DEFAULT_HIGH_FREQUENCY: f64 = 12_000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstVocalCancelMethod")]
enum Method {
    #[enum_value(name = "A neural mask removes the singer, and keeps stereo, bass and drums", nick = "spectral")]
    Spectral,
    #[enum_value(name = "Cancels the centre within the voice band, with no latency", nick = "band")]
    Band,
    #[enum_value(name = "Classic: right less left on both channels, with no latency", nick = "difference")]
    Difference,
}

#[derive(Clone, Copy, PartialEq)]
struct VocalCancel {
    method: Method,
    level: f64,
    low_frequency: f64,
    high_frequency: f64,
    pan: f64,
    output: Output,
    bypass: bool,
}

impl Default for VocalCancel {
    fn default() -> Self {
        Self {
            method: Method::Spectral,
            level: 1.0,
            low_frequency: DEFAULT_LOW_FREQUENCY,
            high_frequency: DEFAULT_HIGH_FREQUENCY,
            pan: 0.0,
            output: Output::Kept,
            bypass: false,
        }
    }
}

impl Filter for VocalCancel {
    const NAME: &'static str = "vocalcancel";
    const LONG_NAME: &'static str = "Vocal canceller";
    const DESCRIPTION: &'static str = "Removes the singer from a song";

    type Tuning = Tuning;

    fn properties() -> Vec<Property<Self>> {
        use Changes::{Controllably, WhenReady};
        vec![
            Property::new(
                |s| &mut s.method,
                About("method", "Method", "How the singer is removed", WhenReady).choice(Method::Spectral),
            ),
            Property::new(
                |s| &mut s.level,
                About(
                    "level",
                    "Level",
                    "How much of the singer to remove: below 1 leaves a guide vocal, and 0 is the input",
                    Controllably,
                )
                .number(0.0..=1.0, 1.0),
            ),
            Property::new(
                |s| &mut s.low_frequency,
                About(
                    "low-frequency",
                    "Low frequency",
                    "Bottom of the voice band, in Hz (spectral and band)",
                    Controllably,
                )
                .number(0.0..=96_000.0, DEFAULT_LOW_FREQUENCY),
            ),
            Property::new(
                |s| &mut s.high_frequency,
                About(
                    "high-frequency",
                    "High frequency",
                    "Top of the voice band, in Hz (spectral and band)",
                    Controllably,
                )
                .number(0.0..=96_000.0, DEFAULT_HIGH_FREQUENCY),
            ),
            Property::new(
                |s| &mut s.pan,
                About(
                    "pan",
                    "Pan",
                    "Where the singer stands, from -1 (left) to 1 (right), by the constant-power law",
                    Controllably,
                )
                .number(-1.0..=1.0, 0.0),
            ),
            Property::new(|s| &mut s.output, Output::spec()),
            Property::new(|s| &mut s.bypass, common::bypass_spec()),
        ]
    }

    fn processor(&self, input: Format, _output: Speakers) -> Option<Box<dyn Processor<Tuning>>> {
        Some(match self.method {
            _ if self.warning(input.speakers).is_some() => return None,
            Method::Spectral => Box::new(vocal::spectral(input)),
            Method::Band => Box::new(vocal::Band::new(input)),
            Method::Difference => Box::new(vocal::Difference::new(input)),
        })
    }

    fn tuning(&self) -> Tuning {
        Tuning { low: self.low_frequency as f32, high: self.high_frequency as f32, pan: self.pan as f32 }
    }

    fn mix(&self, input: Speakers, _output: Speakers) -> Mix {
        self.output.mix(input, self.level, self.bypass)
    }

    fn warning(&self, input: Speakers) -> Option<&'static str> {
        match (input.count(), input.pair(), input.center()) {
            (1, ..) => Some("The input has one channel, so the singer cannot be removed; it passes untouched"),
            (_, None, None) => {
                Some("The input has no front channels, so the singer cannot be removed; it passes untouched")
            }
            _ => None,
        }
    }
}

define_element!(VocalCancel, "GstVocalCancel");
