//! `declick`: repairs records.

use gst::{ClockTime, glib};

use super::common::{self, About, Changes, DEFAULT_SENSITIVITY, Output};
use crate::dsp::declick::{self, Tuning};
use crate::dsp::{Format, Processor, mix::Mix, speakers::Speakers};
use crate::stream::{Filter, Property, define_element};

const DEFAULT_MAX_LENGTH: u64 = 5_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstDeclickMethod")]
enum Method {
    #[enum_value(name = "Adaptive detection, and repair by linear prediction", nick = "interpolate")]
    Interpolate,
    #[enum_value(name = "Classic: a fixed threshold, and a patch from the audio before", nick = "patch")]
    Patch,
}

#[derive(Clone, Copy, PartialEq)]
struct Declick {
    method: Method,
    sensitivity: f64,
    max_length: u64,
    output: Output,
    bypass: bool,
    post_messages: bool,
}

impl Default for Declick {
    fn default() -> Self {
        Self {
            method: Method::Interpolate,
            sensitivity: DEFAULT_SENSITIVITY,
            max_length: DEFAULT_MAX_LENGTH,
            output: Output::Kept,
            bypass: false,
            post_messages: false,
        }
    }
}

impl Filter for Declick {
    const NAME: &'static str = "declick";
    const LONG_NAME: &'static str = "Declicker";
    const DESCRIPTION: &'static str = "Repairs the clicks and crackle of records";
    const EVENTS: Option<&'static str> = Some("clicks");

    type Tuning = Tuning;

    fn properties() -> Vec<Property<Self>> {
        let lengths = ClockTime::from_useconds(50)..=ClockTime::from_seconds_f64(declick::LONGEST_SECONDS);
        vec![
            Property::new(
                |s| &mut s.method,
                About("method", "Method", "How clicks are found and repaired", Changes::WhenReady)
                    .choice(Method::Interpolate),
            ),
            Property::new(
                |s| &mut s.sensitivity,
                common::sensitivity_spec("Higher repairs fainter clicks, and risks softening attacks"),
            ),
            Property::new(
                |s| &mut s.max_length,
                About(
                    "max-length",
                    "Maximum length",
                    "The longest damage that is repaired, in nanoseconds",
                    Changes::WhilePlaying,
                )
                .time(lengths, DEFAULT_MAX_LENGTH),
            ),
            Property::new(|s| &mut s.output, Output::spec()),
            Property::new(|s| &mut s.bypass, common::bypass_spec()),
            Property::new(
                |s| &mut s.post_messages,
                common::post_messages_spec(
                    "Post a message for each click, with its timestamp, stream-time, running-time and duration",
                ),
            ),
        ]
    }

    fn processor(&self, input: Format, _output: Speakers) -> Option<Box<dyn Processor<Tuning>>> {
        Some(match self.method {
            Method::Interpolate => Box::new(declick::interpolate(input)),
            Method::Patch => Box::new(declick::patch(input)),
        })
    }

    fn tuning(&self) -> Tuning {
        Tuning {
            sensitivity: self.sensitivity as f32,
            max_seconds: ClockTime::from_nseconds(self.max_length).seconds_f64(),
        }
    }

    fn mix(&self, input: Speakers, _output: Speakers) -> Mix {
        self.output.mix(input, 1.0, self.bypass)
    }

    fn posts_messages(&self) -> bool {
        self.post_messages
    }
}

define_element!(Declick, "GstDeclick");
