//! Settings as data, so that every host offers the same names, ranges, defaults and descriptions.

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

/// What a setting may be. Every value is held as an `f64`: a switch as 0 or 1, and a choice as its
/// index.
#[derive(Clone, Copy, Debug)]
pub enum Values {
    Switch {
        default: bool,
    },
    Number {
        min: f64,
        max: f64,
        default: f64,
    },
    /// In degrees, and 0 by default. One that lies outside the range wraps into it.
    Angle,
    Count {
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
    /// As a number: a switch is 0 or 1, and a choice is its place.
    pub fn default_value(self) -> f64 {
        match self {
            Self::Switch { default } => default.into(),
            Self::Number { default, .. } => default,
            Self::Count { default, .. } => default.into(),
            Self::Nanoseconds { default, .. } => default as f64,
            Self::Angle | Self::Choice(_) => 0.0,
        }
    }

    /// The numbers that are allowed.
    pub fn range(self) -> std::ops::RangeInclusive<f64> {
        match self {
            Self::Switch { .. } => 0.0..=1.0,
            Self::Number { min, max, .. } => min..=max,
            Self::Angle => -TURN..=TURN,
            Self::Count { max, .. } => 0.0..=max.into(),
            Self::Nanoseconds { min, max, .. } => min as f64..=max as f64,
            Self::Choice(choices) => 0.0..=(choices.len() - 1) as f64,
        }
    }

    /// The allowed value that is nearest to `value`.
    pub(crate) fn nearest(self, value: f64) -> f64 {
        if value.is_nan() {
            return self.default_value();
        }
        let within = value.clamp(*self.range().start(), *self.range().end());
        match self {
            Self::Angle if value != within && value.is_finite() => value % TURN,
            Self::Angle | Self::Number { .. } => within,
            _ => within.round(),
        }
    }
}

/// A filter's settings as a struct, which [`settings!`] defines.
pub(crate) trait Typed {
    const SETTINGS: &'static [Setting];

    fn from_values(values: &[f64]) -> Self;
}

/// The type of a field of such a struct.
pub(crate) trait Field {
    fn from_value(value: f64) -> Self;
}

impl Field for bool {
    fn from_value(value: f64) -> Self {
        value != 0.0
    }
}

impl Field for f64 {
    fn from_value(value: f64) -> Self {
        value
    }
}

impl Field for f32 {
    fn from_value(value: f64) -> Self {
        value as Self
    }
}

impl Field for usize {
    fn from_value(value: f64) -> Self {
        value as Self
    }
}

impl Field for Duration {
    fn from_value(nanoseconds: f64) -> Self {
        Self::from_nanos(nanoseconds as u64)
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

        #[expect(non_camel_case_types, dead_code, reason = "they are the fields' names, and only some are looked up")]
        pub enum Place {
            $($field,)*
        }

        impl $crate::settings::Typed for $name {
            const SETTINGS: &'static [$crate::Setting] = &[$($setting),*];

            fn from_values(values: &[f64]) -> Self {
                let mut values = values.iter();
                Self { $($field: $crate::settings::Field::from_value(*values.next().expect("a value for each")),)* }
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

        impl $crate::settings::Field for $name {
            fn from_value(index: f64) -> Self {
                [$(Self::$variant),*][index as usize]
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
            for (index, setting) in filter.settings.iter().enumerate() {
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
