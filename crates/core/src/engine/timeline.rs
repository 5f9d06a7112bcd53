//! What a stream's timestamps mean: jitter is ignored, drift is followed, a short hole becomes
//! silence, and anything else is a jump. Times are in nanoseconds.
//!
//! `GstAudioStreamAlign` tells jitter from jumps too, but it lets drift build up until that is a
//! jump.

use std::collections::VecDeque;

const SECOND: u64 = 1_000_000_000;
const MILLISECOND: f64 = 1e6;

const LARGEST_JITTER: f64 = 40.0 * MILLISECOND;
/// Containers round timestamps by up to this much.
const ROUNDING: f64 = 0.5 * MILLISECOND;
/// Errors are averaged over this much audio, to tell drift from jitter.
const AVERAGING: f64 = 1_000.0 * MILLISECOND;

/// The jitter is judged from this many timestamps.
const HISTORY: usize = 16;
/// The jitter that a single timestamp leaves possible. The doubt shrinks with each further one.
const UNKNOWN_JITTER: f64 = 30.0 * MILLISECOND;

/// Which steps forward in the timestamps are bridged with silence.
#[derive(Clone, Copy)]
pub struct Holes {
    /// Without a flag, a hole has to be this much longer than the jitter.
    pub shortest: u64,
    pub longest: u64,
}

impl Holes {
    /// In a live stream, a drain would push all buffered audio at once into a sink that blocks.
    pub const LIVE: Self = Self {
        shortest: 3_000_000,
        longest: 100_000_000,
    };
}

/// A host's buffer, or silence of a known length.
pub struct Chunk<T> {
    pub audio: Option<T>,
    pub frames: u64,
    pub time: Option<u64>,
    /// This is true if the sender has flagged a discontinuity, so that a step in the times is no
    /// jitter.
    pub discontinuous: bool,
}

impl<T> Chunk<T> {
    fn silence(frames: u64) -> Self {
        Self {
            audio: None,
            frames,
            time: None,
            discontinuous: false,
        }
    }
}

/// How late recent timestamps were, against the anchor and the frame count.
#[derive(Default)]
struct Latenesses {
    recent: VecDeque<f64>,
    usual: f64,
    worst: f64,
    /// Half of their range.
    jitter: f64,
}

impl Latenesses {
    fn push(&mut self, newest: f64) {
        if self.recent.len() == HISTORY {
            self.recent.pop_front();
        }
        let mut sum = newest;
        let mut least = newest;
        self.worst = newest;
        for &lateness in &self.recent {
            sum += lateness;
            if lateness < least {
                least = lateness;
            }
            if lateness > self.worst {
                self.worst = lateness;
            }
        }
        self.recent.push_back(newest);
        self.usual = sum / self.recent.len() as f64;
        self.jitter = (self.worst - least) / 2.0;
    }
}

/// One unbroken run of audio. Chunks are pushed as they arrive, and popped in order, with silence
/// for the holes.
pub struct Timeline<T> {
    rate: u32,
    anchor: u64,
    holes: Holes,
    reverse: bool,
    /// This counts the frames of all accepted chunks.
    frames: u64,
    /// This is added to every time, to follow the sender's clock.
    correction: f64,
    mean_error: f64,
    latenesses: Latenesses,
    /// A chunk that came late. Only the next timestamp tells whether it follows a hole.
    late: Option<Chunk<T>>,
    accepted: VecDeque<Chunk<T>>,
}

/// Converts frames to the nearest nanosecond.
pub fn duration_of(frames: u64, rate: u32) -> u64 {
    let nanoseconds =
        (u128::from(frames) * u128::from(SECOND) + u128::from(rate / 2)) / u128::from(rate);
    nanoseconds.try_into().unwrap_or(u64::MAX)
}

/// Converts nanoseconds to the nearest frame.
pub fn frames_of(nanoseconds: u64, rate: u32) -> u64 {
    let frames =
        (u128::from(nanoseconds) * u128::from(rate) + u128::from(SECOND / 2)) / u128::from(SECOND);
    frames.try_into().unwrap_or(u64::MAX)
}

impl<T> Timeline<T> {
    /// In `reverse` playback, audio comes as short forward runs, and no two are ever joined.
    pub fn new(rate: u32, anchor: u64, holes: Holes, reverse: bool) -> Self {
        Self {
            rate,
            anchor,
            holes,
            reverse,
            frames: 0,
            correction: 0.0,
            mean_error: 0.0,
            latenesses: Latenesses::default(),
            late: None,
            accepted: VecDeque::with_capacity(4),
        }
    }

    /// The number of frames accepted so far.
    pub fn frames(&self) -> u64 {
        self.frames
    }

    /// Returns a frame's time in nanoseconds.
    pub fn time_of(&self, frame: u64) -> u64 {
        // GStreamer keeps the largest value for "none".
        self.nominal_time_of(frame)
            .saturating_add_signed(self.correction as i64)
            .min(u64::MAX - 1)
    }

    /// How far the sender's clock has run ahead of the frame count.
    pub fn drift(&self) -> i64 {
        self.correction as i64
    }

    fn nominal_time_of(&self, frame: u64) -> u64 {
        self.anchor.saturating_add(duration_of(frame, self.rate))
    }

    /// Gives the chunk back if it starts a new run. The host then pops the rest, drains, and makes
    /// a new timeline.
    pub fn push(&mut self, chunk: Chunk<T>) -> Result<(), Chunk<T>> {
        if let Some(late) = self.late.take() {
            let next = chunk
                .time
                .map(|time| self.lateness(time, self.frames + late.frames));
            match next {
                Some(lateness) if lateness < self.hole_threshold() => self.accept_outlier(late),
                _ => self.accept_after_hole(late),
            }
        }
        let is_first = self.latenesses.recent.is_empty() && self.frames == 0;
        let Some(time) = chunk.time.filter(|_| !is_first) else {
            if chunk.discontinuous && !is_first {
                return Err(chunk);
            }
            self.accept(chunk);
            return Ok(());
        };

        let lateness = self.lateness(time, self.frames);
        let step = lateness - self.latenesses.usual;
        let tolerance = self.latenesses.jitter + 2.0 * ROUNDING;
        let jumps = if self.reverse {
            let half_chunk = duration_of(chunk.frames, self.rate) as f64 / 2.0;
            chunk.discontinuous || step.abs() > half_chunk.min(LARGEST_JITTER)
        } else {
            let furthest_back = if chunk.discontinuous {
                tolerance
            } else {
                LARGEST_JITTER
            };
            step < -furthest_back || step > self.holes.longest as f64 + 2.0 * ROUNDING
        };

        if jumps {
            return Err(chunk);
        } else if chunk.discontinuous && step > tolerance {
            self.accept_after_hole(chunk);
        } else if lateness >= self.hole_threshold() && !self.reverse {
            self.late = Some(chunk);
        } else {
            self.accept(chunk);
        }
        Ok(())
    }

    /// Stops waiting for the next timestamp: a late chunk is taken to follow a hole.
    pub fn settle(&mut self) {
        if let Some(late) = self.late.take() {
            self.accept_after_hole(late);
        }
    }

    /// The oldest chunk that has been accepted.
    pub fn pop(&mut self) -> Option<Chunk<T>> {
        self.accepted.pop_front()
    }

    fn lateness(&self, time: u64, frame: u64) -> f64 {
        (i128::from(time) - i128::from(self.nominal_time_of(frame))) as f64
    }

    /// The lateness from which a chunk may follow a hole.
    fn hole_threshold(&self) -> f64 {
        let doubt = UNKNOWN_JITTER / self.latenesses.recent.len().max(1) as f64;
        self.latenesses.worst + self.latenesses.jitter + doubt + self.holes.shortest as f64
    }

    /// A timestamp that is wildly wrong says nothing about the jitter or the drift.
    fn accept_outlier(&mut self, mut chunk: Chunk<T>) {
        chunk.time.take_if(|time| {
            self.lateness(*time, self.frames) - self.latenesses.usual > LARGEST_JITTER
        });
        self.accept(chunk);
    }

    fn accept_after_hole(&mut self, chunk: Chunk<T>) {
        if let Some(time) = chunk.time {
            let hole = self.lateness(time, self.frames) - self.latenesses.usual;
            self.accept(Chunk::silence(frames_of(hole as u64, self.rate)));
        }
        self.accept(chunk);
    }

    fn accept(&mut self, chunk: Chunk<T>) {
        if let Some(time) = chunk.time {
            let lateness = self.lateness(time, self.frames);
            self.latenesses.push(lateness);
            self.follow_drift(lateness - self.correction, chunk.frames);
        }
        self.frames += chunk.frames;
        self.accepted.push_back(chunk);
    }

    fn follow_drift(&mut self, error: f64, frames: u64) {
        let weight = (duration_of(frames, self.rate) as f64 / AVERAGING).min(1.0);
        self.mean_error += (error - self.mean_error) * weight;

        let excess = self.mean_error - self.mean_error.clamp(-ROUNDING, ROUNDING);
        self.correction += excess;
        self.mean_error -= excess;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays 20 ms chunks whose times are off by `errors`, in milliseconds. Returns where silence
    /// came, and how much.
    fn holes(errors: impl Iterator<Item = f64>) -> Vec<(usize, u64)> {
        let mut timeline = None;
        let mut holes = Vec::new();
        let mut popped = 0;
        for (index, error) in errors.enumerate() {
            let time = ((1_000.0 + 20.0 * index as f64 + error) * MILLISECOND) as u64;
            let timeline =
                timeline.get_or_insert_with(|| Timeline::new(1_000, time, Holes::LIVE, false));
            assert!(
                timeline
                    .push(Chunk {
                        audio: Some(()),
                        frames: 20,
                        time: Some(time),
                        discontinuous: false
                    })
                    .is_ok()
            );
            while let Some(chunk) = timeline.pop() {
                match chunk.audio {
                    Some(()) => popped += 1,
                    None => holes.push((popped, chunk.frames)),
                }
            }
        }
        holes
    }

    #[test]
    fn a_lasting_step_is_a_hole_in_its_own_place() {
        for step in [6.0, 10.0, 20.0, 32.0, 100.0] {
            assert_eq!(
                holes((0..60).map(|i| if i < 30 { 0.0 } else { step })),
                [(30, step as u64)]
            );
        }
        assert_eq!(
            holes((0..60).map(|i| 20.0 * f64::from(i.clamp(29, 31) - 29))),
            [(30, 20), (31, 20)]
        );
    }

    #[test]
    fn jitter_is_no_hole() {
        assert_eq!(holes((0..60).map(|i| if i == 30 { 60.0 } else { 0.0 })), []);
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let size = [1.0, 5.0, 15.0][seed as usize % 3];
            assert_eq!(
                holes((0..500).map(|_| size * (2.0 * random.f64() - 1.0))),
                [],
                "seed {seed}"
            );
        }
    }

    #[test]
    fn a_hole_is_found_amid_jitter() {
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let found =
                holes((0..60).map(|i| 8.0 * random.f64() + if i < 30 { 0.0 } else { 20.0 }));
            assert!(
                matches!(found[..], [(30, 14..=26)]),
                "seed {seed}: {found:?}"
            );
        }
    }
}
