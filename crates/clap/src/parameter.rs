//! A setting as a slider or a list.
//!
//! Hosts store automation by a parameter's ID and position, so both are promises. The ID is the
//! setting's place in its filter's list, and the position runs from 0 to 1.

use stagehand_core::{FilterType, Mutability, Setting, Unit, Values};

/// A host keeps a position in an `f32`, and so misses the default by up to this much.
const TOLERANCE: f64 = 1e-6;

#[derive(Clone, Copy)]
pub struct Parameter {
    pub id: u32,
    pub setting: Setting,
}

impl Parameter {
    /// Lists a filter's parameters.
    pub fn all(filter: &'static FilterType) -> impl Iterator<Item = Self> {
        filter.live_settings().map(|(index, setting)| Self {
            id: index as u32,
            setting,
        })
    }

    /// Finds the one that a host names.
    pub fn with_id(filter: &'static FilterType, id: u32) -> Option<Self> {
        Self::all(filter).find(|parameter| parameter.id == id)
    }

    /// Returns the setting's place in its filter's list.
    pub fn index(self) -> usize {
        self.id as usize
    }

    /// Returns true if a change takes a new engine, and may change the latency.
    pub fn needs_restart(self) -> bool {
        self.setting.mutability == Mutability::Stopped
    }

    /// Returns true if the host should tie it to its own bypass button.
    pub fn is_bypass(self) -> bool {
        self.setting.name == "bypass"
    }

    /// Returns the number of steps from the first choice to the last, or 0 for a slider.
    pub fn steps(self) -> u32 {
        match self.setting.values {
            values @ (Values::Switch { .. } | Values::Choice(_)) => *values.range().end() as u32,
            _ => 0,
        }
    }

    /// Returns the slider's lowest value, its span, and the power that gives small values more of its length.
    fn scale(self) -> (f64, f64, f64) {
        let (lowest, highest) = self.setting.values.range().into_inner();
        let skew = match self.setting.values {
            Values::Angle => return (-180.0, 360.0, 1.0),
            Values::Number {
                unit: Unit::Hertz | Unit::Gain,
                ..
            }
            | Values::Frames { .. } => 4.0,
            _ => 1.0,
        };
        (lowest, highest - lowest, skew)
    }

    /// Returns the setting's value at a position.
    pub fn value_at(self, position: f64) -> f64 {
        let (lowest, span, skew) = self.scale();
        let value = match position {
            _ if (position - self.default_position()).abs() < TOLERANCE => {
                self.setting.values.default_value()
            }
            _ => lowest + span * position.clamp(0.0, 1.0).powf(skew),
        };
        self.setting.values.nearest(value).number()
    }

    /// Returns the position of a value.
    pub fn position_of(self, value: f64) -> f64 {
        let (lowest, span, skew) = self.scale();
        let turns = match self.setting.values {
            Values::Angle if value.abs() > span / 2.0 => value.signum(),
            _ => 0.0,
        };
        ((value - lowest) / span - turns)
            .clamp(0.0, 1.0)
            .powf(skew.recip())
    }

    /// Returns the position of the setting's default.
    pub fn default_position(self) -> f64 {
        self.position_of(self.setting.values.default_value())
    }

    /// Returns the value at a position, with its unit.
    pub fn text_at(self, position: f64) -> String {
        self.setting.values.display(self.value_at(position).into())
    }

    /// Returns the position of a value that the user has typed.
    pub fn position_of_text(self, text: &str) -> Option<f64> {
        Some(self.position_of(self.setting.values.parse(text)?.number()))
    }
}

#[test]
fn every_position_survives_being_shown_and_typed() {
    for parameter in stagehand_core::filters::ALL
        .into_iter()
        .flat_map(Parameter::all)
    {
        let default = parameter.default_position() as f32;
        assert_eq!(
            parameter.value_at(default.into()),
            parameter.setting.values.default_value()
        );
        for position in [0.0, 0.13, 0.5, 0.87, 1.0] {
            let text = parameter.text_at(position);
            assert_eq!(
                parameter.text_at(parameter.position_of_text(&text).unwrap()),
                text
            );
        }
        assert_eq!(parameter.position_of_text("loud"), None);
    }
}
