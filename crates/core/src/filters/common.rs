//! Properties that several elements have.

use std::ops::RangeInclusive;

use gst::glib::{self, ParamFlags, ParamSpec};
use gst::prelude::*;

use crate::dsp::{mix::Mix, speakers::Speakers};

/// When a property may change.
#[derive(Clone, Copy)]
pub enum Changes {
    /// It decides caps or latency.
    WhenReady,
    WhilePlaying,
    /// Also from a controller.
    Controllably,
}

/// What every property has: a name, a nick, a blurb, and when it may change.
pub struct About(pub &'static str, pub &'static str, pub &'static str, pub Changes);

impl About {
    fn build<'a, B: ParamSpecBuilderExt<'a>>(self, builder: B) -> B {
        let flags = match self.3 {
            Changes::WhenReady => gst::PARAM_FLAG_MUTABLE_READY,
            Changes::WhilePlaying => gst::PARAM_FLAG_MUTABLE_PLAYING,
            Changes::Controllably => gst::PARAM_FLAG_MUTABLE_PLAYING | gst::PARAM_FLAG_CONTROLLABLE,
        };
        builder.nick(self.1).blurb(self.2).flags(ParamFlags::READWRITE | flags)
    }

    pub fn switch(self, default: bool) -> ParamSpec {
        let builder = glib::ParamSpecBoolean::builder(self.0).default_value(default);
        self.build(builder).build()
    }

    pub fn number(self, range: RangeInclusive<f64>, default: f64) -> ParamSpec {
        let builder = glib::ParamSpecDouble::builder(self.0).minimum(*range.start()).maximum(*range.end());
        self.build(builder).default_value(default).build()
    }

    pub fn count(self, maximum: u32, default: u32) -> ParamSpec {
        let builder = glib::ParamSpecUInt::builder(self.0).maximum(maximum).default_value(default);
        self.build(builder).build()
    }

    pub fn time(self, range: RangeInclusive<gst::ClockTime>, default: u64) -> ParamSpec {
        let builder = glib::ParamSpecUInt64::builder(self.0).minimum(**range.start()).maximum(**range.end());
        self.build(builder).default_value(default).build()
    }

    pub fn choice<T>(self, default: T) -> ParamSpec
    where
        T: StaticType + glib::translate::FromGlib<i32> + glib::translate::IntoGlib<GlibType = i32>,
    {
        let builder = glib::ParamSpecEnum::builder_with_default(self.0, default);
        self.build(builder).build()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstStagehandOutput")]
pub enum Output {
    #[default]
    #[enum_value(name = "The input, less what was taken out", nick = "kept")]
    Kept,
    #[enum_value(name = "Only what was taken out", nick = "removed")]
    Removed,
}

impl Output {
    pub fn spec() -> ParamSpec {
        About("output", "Output", "Which part to hear; the two add up to the input", Changes::WhilePlaying)
            .choice(Self::Kept)
    }

    /// For an element that takes out `amount` times its extract.
    pub fn mix(self, speakers: Speakers, amount: f64, bypass: bool) -> Mix {
        let (input, extract) = match self {
            _ if bypass => (1.0, 0.0),
            Self::Kept => (1.0, -amount),
            Self::Removed => (0.0, amount),
        };
        Mix::per_channel(speakers.count(), input, extract as f32)
    }
}

pub fn bypass_spec() -> ParamSpec {
    About("bypass", "Bypass", "Crossfade to the input; the latency stays the same", Changes::Controllably).switch(false)
}

pub const DEFAULT_SENSITIVITY: f64 = 0.5;

pub fn sensitivity_spec(blurb: &'static str) -> ParamSpec {
    About("sensitivity", "Sensitivity", blurb, Changes::Controllably).number(0.0..=1.0, DEFAULT_SENSITIVITY)
}

pub fn post_messages_spec(blurb: &'static str) -> ParamSpec {
    About("post-messages", "Post messages", blurb, Changes::WhilePlaying).switch(false)
}
