//! Timestamps for one unbroken run of audio, in nanoseconds.

const SECOND: u64 = 1_000_000_000;
/// A timestamp further than this from where it is expected starts a new run.
const JUMP: u64 = 40_000_000;
/// Errors are averaged over this much audio, to tell drift from jitter.
const AVERAGING: f64 = 1e9;
/// A mean error within this is rounding by a container.
const DEAD_BAND: f64 = 0.5e6;

pub struct Timeline {
    rate: u32,
    anchor: u64,
    /// Added to every time, to follow the sender's clock.
    correction: f64,
    mean_error: f64,
}

pub fn duration_of(frames: u64, rate: u32) -> u64 {
    let nanoseconds = (u128::from(frames) * u128::from(SECOND) + u128::from(rate / 2)) / u128::from(rate);
    nanoseconds.try_into().unwrap_or(u64::MAX)
}

impl Timeline {
    pub fn new(rate: u32, anchor: u64) -> Self {
        Self { rate, anchor, correction: 0.0, mean_error: 0.0 }
    }

    pub fn time_of(&self, frame: u64) -> u64 {
        let nominal = self.anchor.saturating_add(duration_of(frame, self.rate));
        nominal.saturating_add_signed(self.correction as i64).min(u64::MAX - 1)
    }

    /// Whether `frames` stamped `time` carry on from `frame`. If so, their time is taken into account.
    pub fn continues_with(&mut self, time: u64, frame: u64, frames: u64, reverse: bool) -> bool {
        let expected = self.time_of(frame);
        let duration = duration_of(frames, self.rate);
        // In reverse, a step back by a short buffer is no jitter.
        if time.abs_diff(expected) > if reverse { JUMP.min(duration / 2) } else { JUMP } {
            return false;
        }
        let error = time.wrapping_sub(expected) as i64 as f64;
        self.mean_error += (error - self.mean_error) * (duration as f64 / AVERAGING).min(1.0);
        let excess = self.mean_error - self.mean_error.clamp(-DEAD_BAND, DEAD_BAND);
        self.correction += excess;
        self.mean_error -= excess;
        true
    }
}
