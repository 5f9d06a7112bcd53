//! Settings as data, so that every host offers the same names, ranges, defaults and descriptions.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

const TURN: f64 = 360.0;

/// The description of one setting.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub name: &'static str,
    /// A title for a user interface.
    pub label: &'static str,
    pub description: &'static str,
    pub values: Values,
    pub mutability: Mutability,
}

/// What a setting may be.
#[derive(Clone, Copy, Debug)]
pub enum Values {
    Switch {
        default: bool,
    },
    Number {
        min: f64,
        max: f64,
        default: f64,
        unit: Unit,
    },
    /// An angle is in degrees, and 0 by default. One that lies outside the range wraps into it.
    Angle,
    Frames {
        max: u32,
        default: u32,
    },
    Nanoseconds {
        min: u64,
        max: u64,
        default: u64,
    },
    /// The first is the default.
    Choice(&'static [Choice]),
    /// Text, such as a file's path, is empty by default.
    Text,
}

/// What a number measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    None,
    /// A linear factor, which people read in decibels.
    Gain,
    /// A share from 0 to 1, which people read as a percentage.
    Share,
    Decibels,
    /// LUFS, by ITU-R BS.1770.
    Loudness,
    Hertz,
    Degrees,
}

/// A setting's value. A switch is the number 0 or 1, and a choice is its index.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Number(f64),
    Text(&'static str),
}

impl Value {
    /// Keeps one copy of each text for good, as GLib's quarks do, so that settings stay `Copy`.
    pub fn text(text: &str) -> Self {
        static KNOWN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        let text = known
            .get(text)
            .copied()
            .unwrap_or_else(|| String::from(text).leak());
        known.insert(text);
        Self::Text(text)
    }

    /// Returns NaN for text.
    pub fn number(self) -> f64 {
        match self {
            Self::Number(number) => number,
            Self::Text(_) => f64::NAN,
        }
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl std::fmt::Display for Value {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(formatter),
            Self::Text(text) => text.fmt(formatter),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub name: &'static str,
    pub description: &'static str,
}

/// When a setting may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mutability {
    /// It decides the output's channels or the latency, so it takes a new engine.
    Stopped,
    Playing,
    /// While playing, and from automation too.
    Controllable,
}

impl Values {
    /// Returns the default as a number.
    pub fn default_value(self) -> f64 {
        match self {
            Self::Switch { default } => default.into(),
            Self::Number { default, .. } => default,
            Self::Frames { default, .. } => default.into(),
            Self::Nanoseconds { default, .. } => default as f64,
            Self::Angle | Self::Choice(_) | Self::Text => 0.0,
        }
    }

    /// Returns the numbers that are allowed.
    pub fn range(self) -> std::ops::RangeInclusive<f64> {
        match self {
            Self::Switch { .. } => 0.0..=1.0,
            Self::Number { min, max, .. } => min..=max,
            Self::Angle => -TURN..=TURN,
            Self::Frames { max, .. } => 0.0..=max.into(),
            Self::Nanoseconds { min, max, .. } => min as f64..=max as f64,
            Self::Choice(choices) => 0.0..=(choices.len() - 1) as f64,
            Self::Text => 0.0..=0.0,
        }
    }

    /// Returns the nearest allowed value. NaN, or a value of the wrong kind, gives the default.
    pub fn nearest(self, value: impl Into<Value>) -> Value {
        let value = value.into();
        let number = value.number();
        let within = number.clamp(*self.range().start(), *self.range().end());
        Value::Number(match (self, value) {
            (Self::Text, Value::Text(_)) => return value,
            (Self::Text, Value::Number(_)) => return Value::Text(""),
            _ if number.is_nan() => self.default_value(),
            (Self::Angle, _) if number != within && number.is_finite() => number % TURN,
            (Self::Angle | Self::Number { .. }, _) => within,
            _ => within.round(),
        })
    }
}

/// A filter's settings as a struct, which [`settings!`] defines.
pub(crate) trait Typed {
    const SETTINGS: &'static [Setting];

    fn from_values(values: &[Value]) -> Self;
}

/// The type of a field of such a struct.
pub(crate) trait Field {
    fn from_value(value: Value) -> Self;
}

impl Field for bool {
    fn from_value(value: Value) -> Self {
        value.number() != 0.0
    }
}

impl Field for f64 {
    fn from_value(value: Value) -> Self {
        value.number()
    }
}

impl Field for f32 {
    fn from_value(value: Value) -> Self {
        value.number() as Self
    }
}

impl Field for usize {
    fn from_value(value: Value) -> Self {
        value.number() as Self
    }
}

impl Field for Duration {
    fn from_value(value: Value) -> Self {
        Self::from_nanos(value.number() as u64)
    }
}

impl Field for &'static str {
    fn from_value(value: Value) -> Self {
        match value {
            Value::Text(text) => text,
            Value::Number(_) => "",
        }
    }
}

/// Defines a struct with a [`Setting`] for each field, and an enum `Place` that numbers them.
///
/// Hosts keep the order, so new ones go at the end.
macro_rules! settings {
    (pub struct $name:ident { $($field:ident: $type:ty = $setting:expr,)* }) => {
        #[derive(Clone, Copy)]
        pub struct $name {
            $(pub $field: $type,)*
        }

        #[allow(non_camel_case_types, dead_code, reason = "they are the fields' names, and only some are looked up")]
        pub enum Place {
            $($field,)*
        }

        impl $crate::setting::Typed for $name {
            const SETTINGS: &'static [$crate::Setting] = &[$($setting),*];

            #[allow(unused, reason = "a filter may have no settings")]
            fn from_values(values: &[$crate::Value]) -> Self {
                let mut values = values.iter();
                Self { $($field: $crate::setting::Field::from_value(*values.next().expect("a value for each")),)* }
            }
        }
    };
}

/// Defines an enum with a name and a description for each variant. Their numbers are public, so new
/// ones go last.
macro_rules! choices {
    (pub enum $name:ident { $($variant:ident = $word:literal: $description:literal,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($variant,)*
        }

        impl $name {
            pub const VALUES: $crate::Values =
                $crate::Values::Choice(&[$($crate::Choice { name: $word, description: $description }),*]);
        }

        impl $crate::setting::Field for $name {
            fn from_value(index: $crate::Value) -> Self {
                [$(Self::$variant),*][index.number() as usize]
            }
        }
    };
}

pub(crate) use {choices, settings};

#[cfg(test)]
mod tests {
    use crate::{Settings, filters};

    #[test]
    fn any_number_becomes_an_allowed_value() {
        for filter in filters::ALL {
            let mut settings = Settings::defaults(filter);
            for (index, setting) in filter
                .settings
                .iter()
                .enumerate()
                .filter(|&(index, _)| filter.live_values(index).is_some())
            {
                assert!(
                    setting.values.range().contains(&settings.get(index)),
                    "{}",
                    setting.name
                );
                for value in [f64::NAN, f64::INFINITY, -1e30, 0.4] {
                    settings.set(index, value);
                    assert!(
                        setting.values.range().contains(&settings.get(index)),
                        "{}",
                        setting.name
                    );
                }
            }
        }
    }
}
