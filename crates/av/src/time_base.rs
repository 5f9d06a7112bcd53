//! The unit of timestamps.

use ffmpeg::Rescale;
use ffmpeg::ffi::AVRational;

/// The length of a tick.
#[derive(Clone, Copy, Debug)]
pub struct TimeBase(pub(crate) AVRational);

impl TimeBase {
    pub const NANOSECOND: Self = Self::one_in(1_000_000_000);
    pub(crate) const MICROSECOND: Self = Self::one_in(1_000_000);

    /// Such as a sample's, from the rate.
    pub const fn one_in(ticks_per_second: u32) -> Self {
        Self(AVRational {
            num: 1,
            den: ticks_per_second as i32,
        })
    }

    /// Converts to the nearest tick of another time base.
    pub fn convert(self, ticks: i64, to: Self) -> i64 {
        ticks.rescale(self.0, to.0)
    }

    /// How long that many ticks are.
    pub fn seconds(self, ticks: i64) -> f64 {
        ticks as f64 * f64::from(self.0.num) / f64::from(self.0.den)
    }

    /// Rounds to the nearest tick.
    pub fn ticks(self, seconds: f64) -> i64 {
        (seconds * f64::from(self.0.den) / f64::from(self.0.num)).round() as i64
    }
}
