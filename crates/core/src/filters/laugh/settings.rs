//! `laughremove`: takes the laugh track out of a show.

use gst::{ClockTime, glib};

use super::common::{self, About, Changes, DEFAULT_SENSITIVITY, Output};
use crate::dsp::laugh::{self, Removal, Tuning};
use crate::dsp::{Format, Processor, mix::Mix, speakers::Speakers};
use crate::stream::{Filter, Property, define_element};

const DEFAULT_ATTENUATION: f64 = 60.0;
const DEFAULT_RISE_THRESHOLD: f64 = 0.02;
const DEFAULT_FALL_THRESHOLD: f64 = 0.008;
const DEFAULT_MIN_DURATION: u64 = 800_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstLaughRemoveMethod")]
enum Method {
    #[enum_value(name = "A neural mask takes out the laughter and leaves dialogue and music", nick = "separate")]
    Separate,
    #[enum_value(name = "The same detector fades the whole signal", nick = "duck")]
    Duck,
    #[enum_value(name = "Classic: fades whatever stays loud for min-duration", nick = "envelope")]
    Envelope,
}

#[derive(Clone, Copy, PartialEq)]
struct LaughRemove {
    method: Method,
    attenuation: f64,
    sensitivity: f64,
    remove_applause: bool,
    rise_threshold: f64,
    fall_threshold: f64,
    min_duration: u64,
    output: Output,
    bypass: bool,
    post_messages: bool,
}

impl Default for LaughRemove {
    fn default() -> Self {
        Self {
            method: Method::Separate,
            attenuation: DEFAULT_ATTENUATION,
            sensitivity: DEFAULT_SENSITIVITY,
            remove_applause: false,
            rise_threshold: DEFAULT_RISE_THRESHOLD,
            fall_threshold: DEFAULT_FALL_THRESHOLD,
            min_duration: DEFAULT_MIN_DURATION,
            output: Output::Kept,
            bypass: false,
            post_messages: false,
        }
    }
}

impl Filter for LaughRemove {
    const NAME: &'static str = "laughremove";
    const LONG_NAME: &'static str = "Laugh track remover";
    const DESCRIPTION: &'static str = "Takes an audience's laughter out of a show";
    const EVENTS: Option<&'static str> = Some("laughs");

    type Tuning = Tuning;

    fn properties() -> Vec<Property<Self>> {
        use Changes::{Controllably, WhenReady, WhilePlaying};
        vec![
            Property::new(
                |s| &mut s.method,
                About("method", "Method", "How laughter is found and removed", WhenReady).choice(Method::Separate),
            ),
            Property::new(
                |s| &mut s.attenuation,
                About("attenuation", "Attenuation", "The most that laughter is lowered, in dB", Controllably)
                    .number(0.0..=120.0, DEFAULT_ATTENUATION),
            ),
            Property::new(
                |s| &mut s.sensitivity,
                common::sensitivity_spec("Higher catches more laughter, and more that is not"),
            ),
            Property::new(
                |s| &mut s.remove_applause,
                About(
                    "remove-applause",
                    "Remove applause",
                    "Also remove applause without laughter (separate and duck)",
                    WhilePlaying,
                )
                .switch(false),
            ),
            Property::new(
                |s| &mut s.rise_threshold,
                About(
                    "rise-threshold",
                    "Rise threshold",
                    "Mean level, as a share of full scale, at which a laugh may start (envelope)",
                    Controllably,
                )
                .number(0.0..=1.0, DEFAULT_RISE_THRESHOLD),
            ),
            Property::new(
                |s| &mut s.fall_threshold,
                About(
                    "fall-threshold",
                    "Fall threshold",
                    "Mean level, as a share of full scale, below which a laugh ends (envelope)",
                    Controllably,
                )
                .number(0.0..=1.0, DEFAULT_FALL_THRESHOLD),
            ),
            Property::new(
                |s| &mut s.min_duration,
                About(
                    "min-duration",
                    "Minimum duration",
                    "The shortest laugh, in nanoseconds; it adds to the latency (envelope)",
                    WhenReady,
                )
                .time(ClockTime::ZERO..=ClockTime::from_seconds(10), DEFAULT_MIN_DURATION),
            ),
            Property::new(|s| &mut s.output, Output::spec()),
            Property::new(|s| &mut s.bypass, common::bypass_spec()),
            Property::new(
                |s| &mut s.post_messages,
                common::post_messages_spec(
                    "Post a message after each laugh, with its timestamp, stream-time, running-time and duration",
                ),
            ),
        ]
    }

    fn processor(&self, input: Format, _output: Speakers) -> Option<Box<dyn Processor<Tuning>>> {
        Some(match self.method {
            Method::Separate => Box::new(laugh::learned(input, Removal::Separate)),
            Method::Duck => Box::new(laugh::learned(input, Removal::Duck)),
            Method::Envelope => {
                Box::new(laugh::envelope(input, ClockTime::from_nseconds(self.min_duration).seconds_f64()))
            }
        })
    }

    fn tuning(&self) -> Tuning {
        Tuning {
            sensitivity: self.sensitivity as f32,
            remove_applause: self.remove_applause,
            rise_threshold: self.rise_threshold as f32,
            fall_threshold: self.fall_threshold as f32,
        }
    }

    fn mix(&self, input: Speakers, _output: Speakers) -> Mix {
        self.output.mix(input, 1.0 - 10_f64.powf(-self.attenuation / 20.0), self.bypass)
    }

    fn posts_messages(&self) -> bool {
        self.post_messages
    }
}

define_element!(LaughRemove, "GstLaughRemove");
