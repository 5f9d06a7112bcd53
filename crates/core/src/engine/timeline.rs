//! Timestamps for one unbroken run of audio.
//!
//! `gst_audio::AudioStreamAlign` tells jitter from jumps too, but it lets drift build up until that is
//! a jump, and each jump would cost a drain.

use gst::ClockTime;
use gst::prelude::*;

/// A timestamp further than this from where it is expected starts a new run.
const JUMP: ClockTime = ClockTime::from_mseconds(40);
/// Errors are averaged over this many nanoseconds of audio, to tell drift from jitter.
const AVERAGING: f64 = 1e9;
/// A mean error within this many nanoseconds is rounding by a container.
const DEAD_BAND: f64 = 0.5e6;

pub struct Timeline {
    rate: u32,
    anchor: ClockTime,
    first_offset: Option<u64>,
    /// Nanoseconds added to every time, to follow the sender's clock.
    correction: f64,
    mean_error: f64,
    /// Where the last output ended.
    stamped_until: ClockTime,
}

pub fn duration_of(frames: u64, rate: u32) -> ClockTime {
    ClockTime::SECOND.mul_div_round(frames, rate.into()).unwrap_or(ClockTime::MAX)
}

impl Timeline {
    pub fn new(rate: u32, anchor: ClockTime, first_offset: Option<u64>) -> Self {
        Self { rate, anchor, first_offset, correction: 0.0, mean_error: 0.0, stamped_until: anchor }
    }

    pub fn time_of(&self, frame: u64) -> ClockTime {
        let nominal = self.anchor.saturating_add(duration_of(frame, self.rate));
        ClockTime::from_nseconds(
            nominal.nseconds().saturating_add_signed(self.correction as i64).min(ClockTime::MAX.nseconds()),
        )
    }

    /// Whether `frames` stamped `time` carry on from `frame`. If so, their time is taken into account.
    pub fn continues_with(&mut self, time: ClockTime, frame: u64, frames: u64, reverse: bool) -> bool {
        let expected = self.time_of(frame);
        let duration = duration_of(frames, self.rate);
        // In reverse, a step back by a short buffer is no jitter.
        if time.absdiff(expected) > if reverse { JUMP.min(duration / 2) } else { JUMP } {
            return false;
        }
        let error = time.nseconds().wrapping_sub(expected.nseconds()) as i64 as f64;
        self.mean_error += (error - self.mean_error) * (duration.nseconds() as f64 / AVERAGING).min(1.0);
        let excess = self.mean_error - self.mean_error.clamp(-DEAD_BAND, DEAD_BAND);
        self.correction += excess;
        self.mean_error -= excess;
        true
    }

    /// Each buffer starts where the last one ended.
    pub fn stamp(&mut self, buffer: &mut gst::BufferRef, frames: std::ops::Range<u64>) {
        let (start, end) = (self.stamped_until, self.time_of(frames.end).max(self.stamped_until));
        self.stamped_until = end;
        buffer.set_pts(start);
        buffer.set_duration(end - start);
        if let Some(first) = self.first_offset {
            buffer.set_offset(first.saturating_add(frames.start));
            buffer.set_offset_end(first.saturating_add(frames.end));
        }
        if frames.start == 0 {
            buffer.set_flags(gst::BufferFlags::DISCONT);
        }
    }
}
