//! Lays a track's frames end to end, with silence for its gaps, so that it stays in sync.

use av::{Codec, PcmFormat, TimeBase};
use stagehand_core::{Chunk, Holes, Timeline, frames_of};

use crate::source::Source;

pub const SECOND: u64 = 1_000_000_000;
/// A file's times may be negative, and a timeline's may not.
const EPOCH: i64 = 1 << 52;
/// Beside video, audio that overlaps what came before by up to this much is cut, to stay in sync.
const LONGEST_OVERLAP: u64 = 10 * SECOND;
/// A longer gap is taken for a wrong timestamp, unless the file says that it is that long itself.
const LONGEST_GAP: u64 = 3_600 * SECOND;
/// These codecs' frames differ in length, and their timestamps are off by the difference.
const IMPRECISE_CODECS: [Codec; 13] = [
    Codec::WMAV1,
    Codec::WMAV2,
    Codec::WMAPRO,
    Codec::WMAVOICE,
    Codec::WMALOSSLESS,
    Codec::VORBIS,
    Codec::COOK,
    Codec::SIPR,
    Codec::QDM2,
    Codec::QDMC,
    Codec::ATRAC1,
    Codec::ATRAC3,
    Codec::ATRAC3P,
];

/// What was wrong with a track's times, in seconds.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    pub missing: f64,
    pub overlapping: f64,
    /// This sums the steps that nothing could bridge.
    pub jumped: f64,
}

pub struct TrackTiming {
    pub faults: Faults,
    /// Only audio that plays beside video has to keep its times.
    pub keeps_sync: bool,
    pub starts_at_zero: bool,
    time_base: TimeBase,
    holes: Holes,
    /// This is added to the track's times, since one jumped where nothing could bridge it.
    time_shift: i64,
    timeline: Option<Timeline<Vec<u8>>>,
}

impl TrackTiming {
    pub fn new(source: &Source, index: usize) -> Self {
        let stream = &source.streams[index];
        let stated_length = (source.demuxer.stated_seconds().unwrap_or(0.0) * SECOND as f64) as u64;
        let is_imprecise = IMPRECISE_CODECS.contains(&stream.codec());
        Self {
            faults: Faults::default(),
            keeps_sync: source.has_video(),
            starts_at_zero: false,
            time_base: stream.time_base,
            holes: Holes {
                shortest: if is_imprecise {
                    SECOND / 5
                } else {
                    Holes::LIVE.shortest
                },
                longest: LONGEST_GAP.max(if source.has_video() { stated_length } else { 0 }),
            },
            time_shift: 0,
            timeline: None,
        }
    }

    pub fn has_started(&self) -> bool {
        self.timeline.is_some()
    }

    /// Takes a frame's samples, with their time in ticks. For the track's first frame, it returns
    /// the time at which the output starts, in nanoseconds.
    pub fn push(
        &mut self,
        samples: Vec<u8>,
        pcm: PcmFormat,
        ticks: Option<i64>,
        follows_damage: bool,
    ) -> Option<i64> {
        let time = ticks.map(|ticks| self.time_base.convert(ticks, TimeBase::NANOSECOND));
        let time = time.map(|time| time.saturating_add(EPOCH + self.time_shift).max(0) as u64);
        let start =
            (!self.has_started()).then(|| self.start(time.unwrap_or(EPOCH as u64), pcm.rate));
        let frames = (samples.len() / pcm.frame_bytes()) as u64;
        self.place(
            Chunk {
                audio: Some(samples),
                frames,
                time,
                discontinuous: follows_damage,
            },
            pcm,
        );
        start
    }

    /// Returns the next audio or silence whose place is settled.
    pub fn pop(&mut self, rate: u32) -> Option<Chunk<Vec<u8>>> {
        let chunk = self.timeline.as_mut()?.pop()?;
        if chunk.audio.is_none() {
            self.faults.missing += chunk.frames as f64 / f64::from(rate);
        }
        Some(chunk)
    }

    /// Settles every chunk that is still waiting.
    pub fn settle(&mut self) {
        self.timeline.iter_mut().for_each(Timeline::settle);
    }

    /// Returns the nanoseconds by which the track's clock has run ahead of its samples.
    pub fn drift(&self) -> i64 {
        self.timeline
            .as_ref()
            .filter(|_| self.keeps_sync)
            .map_or(0, Timeline::drift)
    }

    /// Counts frames anew from the end of the audio so far, and returns that time.
    pub fn restart(&mut self, pcm: PcmFormat) -> i64 {
        let end = self
            .timeline
            .take()
            .map_or(0, |timeline| timeline.time_of(timeline.frames()));
        self.starts_at_zero = false;
        let start = self.start(end, pcm.rate);
        // With a time of its own, the timeline will measure the next frame's against it.
        self.place(silence(0, end), pcm);
        start
    }

    fn start(&mut self, time: u64, rate: u32) -> i64 {
        let start = if self.starts_at_zero {
            time.min(EPOCH as u64)
        } else {
            time
        };
        let timeline = self
            .timeline
            .insert(Timeline::new(rate, start, self.holes, false));
        if start < time {
            let frames = frames_of(time - start, rate);
            let _ = timeline.push(silence(frames, start));
            // This silence is no fault.
            self.faults.missing -= frames as f64 / f64::from(rate);
        }
        start as i64 - EPOCH
    }

    /// A file has no discontinuities, so a chunk that the timeline refuses is cut or moved to fit.
    fn place(&mut self, chunk: Chunk<Vec<u8>>, pcm: PcmFormat) {
        let Some(timeline) = &mut self.timeline else {
            return;
        };
        let Err(mut chunk) = timeline.push(chunk) else {
            return;
        };
        let expected = timeline.time_of(timeline.frames());
        let time = chunk.time.take().unwrap_or(expected);
        if self.keeps_sync && time < expected && expected - time <= LONGEST_OVERLAP {
            let overlap = frames_of(expected - time, pcm.rate).min(chunk.frames);
            if let Some(samples) = &mut chunk.audio {
                samples.drain(..overlap as usize * pcm.frame_bytes());
            }
            chunk.frames -= overlap;
            self.faults.overlapping += overlap as f64 / f64::from(pcm.rate);
        } else {
            self.time_shift += expected as i64 - time as i64;
            if self.keeps_sync && expected.abs_diff(time) > self.holes.shortest {
                self.faults.jumped += expected.abs_diff(time) as f64 / SECOND as f64;
            }
        }
        let _ = timeline.push(Chunk {
            discontinuous: false,
            ..chunk
        });
    }
}

fn silence(frames: u64, time: u64) -> Chunk<Vec<u8>> {
    Chunk {
        audio: None,
        frames,
        time: Some(time),
        discontinuous: false,
    }
}
