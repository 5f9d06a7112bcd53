//! Values as a user interface shows them, and as its user types them.

use crate::setting::{Unit, Value, Values};

impl Values {
    /// Returns the value as a user interface shows it, with its unit.
    pub fn display(self, value: Value) -> String {
        let number = value.number();
        let unit = match self {
            Self::Switch { .. } => return if number == 0.0 { "off" } else { "on" }.into(),
            Self::Choice(choices) => return choices[number as usize].name.into(),
            Self::Frames { .. } => return format!("{number} frames"),
            Self::Nanoseconds { .. } => return format!("{:.2} ms", number / 1e6),
            Self::Text => return value.to_string(),
            Self::Angle => Unit::Degrees,
            Self::Number { unit, .. } => unit,
        };
        match unit {
            Unit::None => format!("{number:.2}"),
            Unit::Gain => format!("{:.1} dB", 20.0 * number.log10()),
            Unit::Share => format!("{:.1}%", 100.0 * number),
            Unit::Decibels => format!("{number:.1} dB"),
            Unit::Loudness => format!("{number:.1} LUFS"),
            Unit::Hertz => format!("{number:.0} Hz"),
            Unit::Degrees => format!("{number:.1}°"),
        }
    }

    /// Reads what [`Self::display`] writes. The unit may be left out, and a comma may stand for the point.
    pub fn parse(self, text: &str) -> Option<Value> {
        let text = text
            .trim()
            .to_lowercase()
            .replace(',', ".")
            .replace('−', "-");
        let number = || match text.trim_end_matches(|c: char| !c.is_ascii_digit()) {
            "" => text.starts_with("-inf").then_some(f64::NEG_INFINITY),
            digits => digits.parse::<f64>().ok().filter(|number| !number.is_nan()),
        };
        let number = match self {
            Self::Switch { .. } => ["off", "on"].iter().position(|name| *name == text)? as f64,
            Self::Choice(choices) => choices.iter().position(|choice| choice.name == text)? as f64,
            Self::Nanoseconds { .. } => number()? * 1e6,
            Self::Number {
                unit: Unit::Gain, ..
            } => 10_f64.powf(number()? / 20.0),
            Self::Number {
                unit: Unit::Share, ..
            } => number()? / 100.0,
            Self::Number {
                unit: Unit::Hertz, ..
            } if text.contains('k') => number()? * 1e3,
            Self::Number { .. } | Self::Angle | Self::Frames { .. } => number()?,
            Self::Text => return None,
        };
        Some(self.nearest(number))
    }
}

#[cfg(test)]
mod tests {
    use crate::filters;

    #[test]
    fn values_are_shown_and_read_in_their_units() {
        for (filter, name, number, shown) in [
            (&filters::LAUGHREMOVE, "attenuation", 12.0, "12.0 dB"),
            (&filters::LAUGHREMOVE, "method", 1.0, "duck"),
            (&filters::CENTERCUT, "sides-gain", 0.5, "-6.0 dB"),
            (&filters::VOCALCANCEL, "level", 0.8, "80.0%"),
            (&filters::VOCALCANCEL, "low-frequency", 100.0, "100 Hz"),
            (&filters::SURROUNDPAN, "azimuth", -30.0, "-30.0°"),
            (&filters::DECLICK, "max-length", 5e4, "0.05 ms"),
            (&filters::DECLICK, "bypass", 1.0, "on"),
        ] {
            let setting = filter.settings[filter.index_of(name).unwrap()];
            assert_eq!(setting.values.display(number.into()), shown);
            let parsed = setting.values.parse(shown).unwrap().number();
            assert!((parsed - number).abs() <= 0.01 * number.abs(), "{shown}");
        }
    }
}
