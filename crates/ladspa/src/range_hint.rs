//! A control's range and default, in the little that LADSPA can say.
//!
//! A default is one of four numbers, or lies a whole number of quarters along the range. So the
//! range that a host is told may differ from the setting's own, to which every value is then
//! limited. It is never narrower, since FFmpeg refuses a value outside it. That rules out a
//! logarithmic range, which cannot reach zero.

use stagehand_core::Values;

const BOUNDED: i32 = 0x1 | 0x2;
const TOGGLED: i32 = 0x4;
const INTEGER: i32 = 0x20;
const DEFAULT_AT_QUARTER: [i32; 5] = [0x40, 0x80, 0xc0, 0x100, 0x140];
const DEFAULT_NUMBERS: [(f64, i32); 4] =
    [(0.0, 0x200), (1.0, 0x240), (100.0, 0x280), (440.0, 0x2c0)];

/// `LADSPA_PortRangeHint`.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct RangeHint {
    pub flags: i32,
    pub lower: f32,
    pub upper: f32,
}

impl RangeHint {
    /// SoX wants a default for every control port, even an output.
    pub const DEFAULT_ZERO: Self = Self {
        flags: DEFAULT_NUMBERS[0].1,
        lower: 0.0,
        upper: 0.0,
    };

    /// Returns the nearest that LADSPA's few defaults come to a setting's values.
    pub fn of(values: Values) -> Self {
        let default = values.default_value();
        let (min, max) = values.range().into_inner();
        let kind = match values {
            Values::Switch { .. } => TOGGLED,
            Values::Choice(_) | Values::Frames { .. } => BOUNDED | INTEGER,
            Values::Number { .. } | Values::Angle | Values::Nanoseconds { .. } | Values::Text => {
                BOUNDED
            }
        };
        let hint = |flags, lower: f64, upper: f64| Self {
            flags: kind | flags,
            lower: lower as f32,
            upper: upper as f32,
        };
        if let Some(&(_, flag)) = DEFAULT_NUMBERS
            .iter()
            .find(|(number, _)| *number == default)
        {
            return hint(flag, min, max);
        }

        let (quarters, lower, upper) = least_widened(min, max, default);
        hint(DEFAULT_AT_QUARTER[quarters], lower, upper)
    }
}

/// The narrowest range that covers the setting's, and has the default at one, two or three
/// quarters.
fn least_widened(min: f64, max: f64, default: f64) -> (usize, f64, f64) {
    let range = |quarters: usize| {
        let share = quarters as f64 / 4.0;
        let width = f64::max((default - min) / share, (max - default) / (1.0 - share));
        (
            quarters,
            default - share * width,
            default + (1.0 - share) * width,
        )
    };
    (1..=3)
        .map(range)
        .min_by(|a, b| (a.2 - a.1).total_cmp(&(b.2 - b.1)))
        .expect("three ranges")
}

#[cfg(test)]
mod tests {
    use stagehand_core::filters;

    use super::*;

    /// Works the default out as ladspa.h tells a host to.
    fn default_of(
        RangeHint {
            flags,
            lower,
            upper,
        }: RangeHint,
    ) -> f32 {
        let along = |share: f32| lower * (1.0 - share) + upper * share;
        match flags & 0x3c0 {
            flag @ 0x40..=0x140 => along((flag / 0x40 - 1) as f32 / 4.0),
            flag => [0.0, 1.0, 100.0, 440.0][(flag as usize - 0x200) / 0x40],
        }
    }

    #[test]
    fn hosts_arrive_at_every_default_and_can_reach_the_whole_range() {
        for setting in filters::ALL.iter().flat_map(|filter| filter.settings) {
            let hint = RangeHint::of(setting.values);
            let default = setting.values.default_value() as f32;
            let min = *setting.values.range().start() as f32;
            let max = *setting.values.range().end() as f32;
            assert!(
                (default_of(hint) - default).abs() <= 1e-5 * default.abs(),
                "{}: {hint:?}",
                setting.name
            );
            assert!(
                hint.lower <= min && hint.upper >= max,
                "{}: {hint:?}",
                setting.name
            );
        }
    }
}
