//! GObject properties, made from a filter's settings.

use gst::glib::{self, ParamFlags, ParamSpec};
use gst::prelude::*;
use stagehand_core::{FilterType, Mutability, Setting, Value, Values};

use super::enum_type;

pub const POST_MESSAGES: &str = "post-messages";

/// One for each setting, in their order. Then `post-messages` for a filter with events, and
/// `stats`.
pub fn param_specs(type_name: &str, filter: &FilterType) -> Vec<ParamSpec> {
    let mut specs: Vec<_> = filter
        .settings
        .iter()
        .map(|setting| param_spec(type_name, setting))
        .collect();
    let mut counts = String::new();
    if let Some(event) = filter.event_name {
        let blurb = format!(
            "Post messages about each {event}, with timestamp, stream-time, running-time and duration"
        );
        let post_messages = glib::ParamSpecBoolean::builder(POST_MESSAGES)
            .nick("Post messages")
            .blurb(&blurb);
        specs.push(post_messages.mutable_playing().build());
        counts = format!("count (of {event}s), total-duration (theirs, in ns), ");
    }
    let blurb = format!(
        "Since the element started: {counts}processed-duration (in ns) and saturated-samples"
    );
    let stats = glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
        .nick("Statistics")
        .blurb(&blurb);
    specs.push(stats.read_only().build());
    specs
}

fn param_spec(type_name: &str, setting: &Setting) -> ParamSpec {
    fn described<'a, B: ParamSpecBuilderExt<'a>>(builder: B, setting: &Setting) -> B {
        builder
            .nick(setting.label)
            .blurb(setting.description)
            .flags(flags(setting))
    }

    let name = setting.name;
    match setting.values {
        Values::Switch { default } => described(glib::ParamSpecBoolean::builder(name), setting)
            .default_value(default)
            .build(),
        Values::Number {
            min, max, default, ..
        } => described(glib::ParamSpecDouble::builder(name), setting)
            .minimum(min)
            .maximum(max)
            .default_value(default)
            .build(),
        // GObject refuses what lies outside the range, so only an endless one lets an angle wrap.
        Values::Angle => described(glib::ParamSpecDouble::builder(name), setting).build(),
        Values::Frames { max, default } => described(glib::ParamSpecUInt::builder(name), setting)
            .maximum(max)
            .default_value(default)
            .build(),
        Values::Nanoseconds { min, max, default } => {
            described(glib::ParamSpecUInt64::builder(name), setting)
                .minimum(min)
                .maximum(max)
                .default_value(default)
                .build()
        }
        Values::Text => described(glib::ParamSpecString::builder(name), setting).build(),
        Values::Choice(choices) => {
            // Three elements share `output`, and so its type.
            let owner = if name == "output" {
                "GstStagehand"
            } else {
                type_name
            };
            enum_type::param_spec(
                &format!("{owner}{}", setting.label),
                setting,
                choices,
                flags(setting),
            )
        }
    }
}

fn flags(setting: &Setting) -> ParamFlags {
    let mutability = match setting.mutability {
        Mutability::Stopped => gst::PARAM_FLAG_MUTABLE_READY,
        Mutability::Playing => gst::PARAM_FLAG_MUTABLE_PLAYING,
        Mutability::Controllable => gst::PARAM_FLAG_MUTABLE_PLAYING | gst::PARAM_FLAG_CONTROLLABLE,
    };
    ParamFlags::READWRITE | mutability
}

/// Converts a property's value for the core.
pub fn from_glib(setting: &Setting, value: &glib::Value) -> Option<Value> {
    let number = match setting.values {
        Values::Text => {
            return Some(Value::text(
                value.get::<Option<&str>>().ok()?.unwrap_or_default(),
            ));
        }
        Values::Switch { .. } => value.get::<bool>().ok().map(f64::from),
        Values::Number { .. } => value.get().ok(),
        Values::Angle => value.get().ok().map(|value| angle_of(value, setting)),
        Values::Frames { .. } => value.get::<u32>().ok().map(f64::from),
        Values::Nanoseconds { .. } => value
            .get::<u64>()
            .ok()
            .map(|nanoseconds| nanoseconds as f64),
        Values::Choice(_) => {
            glib::EnumValue::from_value(value).map(|(_, choice)| choice.value().into())
        }
    };
    number.map(Value::Number)
}

/// A control binding that is not absolute spreads 0 to 1 over the property's endless range, and
/// means the setting's own.
fn angle_of(value: f64, setting: &Setting) -> f64 {
    const BEYOND_ANY_FLIGHT: f64 = 1e100;
    if value.abs() > BEYOND_ANY_FLIGHT {
        value / f64::MAX * setting.values.range().end()
    } else {
        value
    }
}

/// Converts a setting's value to its property's type. Empty text becomes null.
pub fn to_glib(setting: &Setting, spec: &ParamSpec, value: Value) -> glib::Value {
    let number = value.number();
    match setting.values {
        Values::Text => Some(value.to_string())
            .filter(|text| !text.is_empty())
            .to_value(),
        Values::Switch { .. } => (number != 0.0).to_value(),
        Values::Number { .. } | Values::Angle => number.to_value(),
        Values::Frames { .. } => (number as u32).to_value(),
        Values::Nanoseconds { .. } => (number as u64).to_value(),
        Values::Choice(_) => glib::EnumClass::with_type(spec.value_type())
            .and_then(|class| class.to_value(number as i32))
            .unwrap_or_else(|| spec.default_value().clone()),
    }
}

#[test]
fn text_is_a_string_property_that_is_null_when_empty() {
    let setting = Setting {
        name: "location",
        label: "Location",
        description: "A file",
        values: Values::Text,
        mutability: Mutability::Stopped,
    };
    let spec = param_spec("Test", &setting);
    assert_eq!(spec.value_type(), String::static_type());
    for text in [Some("a b.onnx"), None] {
        let value = from_glib(&setting, &text.to_value()).unwrap();
        assert_eq!(to_glib(&setting, &spec, value).get(), Ok(text));
    }
}
