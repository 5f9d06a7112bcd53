//! Encodes one AAC track on several cores, since FFmpeg's encoder takes far longer than any filter.
//!
//! Twin encoders take a segment each. An AAC packet can be decoded after any other whose window
//! fits its own, and the encoder chooses windows from the last few frames alone. So each twin
//! starts early and stops late, and the packets outside its segment are dropped.

use std::ops::Range;

use av::{Codec, Encoder, Packet, Result};

const MOST_ENCODERS: usize = 4;
/// The encoders share this much audio at a time. A muxer waits ten seconds for a late track.
const ROUND_SECONDS: usize = 6;
/// These many packets' worth of audio come before a segment, and after it.
const PRE_ROLL: usize = 6;
const POST_ROLL: usize = 3;

/// Any other codec goes straight to its one encoder.
pub struct ParallelEncoder {
    twins: Vec<Twin>,
    /// The input from `PRE_ROLL` before the next segment on, or from the track's start.
    waiting: Vec<u8>,
    /// These are where `waiting` and the next segment start in the track, in packets.
    waiting_start: usize,
    next_segment: usize,
}

struct Twin {
    encoder: Encoder,
    frames_pushed: i64,
}

impl Twin {
    /// Encodes `samples`, which start at frame `start` of the track. Returns the packets whose
    /// times in the track are `kept`.
    fn encode(&mut self, samples: &[u8], start: i64, kept: Range<i64>) -> Result<Vec<Packet>> {
        let offset = start - self.frames_pushed;
        self.frames_pushed += (samples.len() / self.encoder.input().frame_bytes()) as i64;
        let mut packets = Vec::new();
        self.encoder.push(samples, &mut packets)?;
        if kept.end == i64::MAX {
            self.encoder.finish(&mut packets)?;
        }
        packets.retain_mut(|packet| {
            packet.set_pts(packet.pts().map(|time| time + offset));
            packet.pts().is_some_and(|time| kept.contains(&time))
        });
        Ok(packets)
    }
}

impl ParallelEncoder {
    /// Opens a twin of `first` for each further core.
    pub fn new(first: Encoder) -> Result<Self> {
        // After a resampler, the segments would not start on whole packets.
        let can_split = first.codec() == Codec::AAC && first.input().rate == first.pcm().rate;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self::with_count(
            first,
            if can_split {
                cores.min(MOST_ENCODERS)
            } else {
                1
            },
        )
    }

    fn with_count(first: Encoder, count: usize) -> Result<Self> {
        let others = (1..count)
            .map(|_| first.twin())
            .collect::<Result<Vec<_>>>()?;
        let twin = |encoder| Twin {
            encoder,
            frames_pushed: 0,
        };
        Ok(Self {
            twins: [first].into_iter().chain(others).map(twin).collect(),
            waiting: Vec::new(),
            waiting_start: 0,
            next_segment: 0,
        })
    }

    /// Returns the encoder that stands for them all.
    pub fn first(&self) -> &Encoder {
        &self.twins[0].encoder
    }

    /// Changes an option that the encoders read anew for each frame.
    pub fn set_option(&mut self, name: &str, value: &str) -> Result<()> {
        self.twins
            .iter_mut()
            .try_for_each(|twin| twin.encoder.set_option(name, value))
    }

    /// Takes audio, as [`Encoder::push`] does.
    pub fn push(&mut self, samples: &[u8], packets: &mut Vec<Packet>) -> Result<()> {
        if let [only] = &mut self.twins[..] {
            return only.encoder.push(samples, packets);
        }
        self.waiting.extend(samples);
        let input = self.first().input();
        if self.waiting.len() >= ROUND_SECONDS * input.rate as usize * input.frame_bytes() {
            self.catch_up(packets)?;
        }
        Ok(())
    }

    /// Encodes what is waiting, but for the last few packets.
    pub fn catch_up(&mut self, packets: &mut Vec<Packet>) -> Result<()> {
        let (frames, bytes) = (self.first().frame_size(), self.packet_bytes());
        let end = (self.waiting_start + self.waiting.len() / bytes).saturating_sub(POST_ROLL);
        let length = end.saturating_sub(self.next_segment) / self.twins.len();
        if length < PRE_ROLL {
            return Ok(());
        }
        let (waiting, waiting_start) = (&self.waiting, self.waiting_start);
        let starts = (self.next_segment..).step_by(length);
        std::thread::scope(|scope| {
            let mut threads = Vec::new();
            for (twin, start) in self.twins.iter_mut().zip(starts) {
                let first = start.saturating_sub(PRE_ROLL);
                let samples = &waiting[(first - waiting_start) * bytes..]
                    [..(start + length + POST_ROLL - first) * bytes];
                let kept = first_kept(start, frames)..((start + length) * frames) as i64;
                threads
                    .push(scope.spawn(move || twin.encode(samples, (first * frames) as i64, kept)));
            }
            threads.into_iter().try_for_each(|thread| -> Result<()> {
                packets.extend(
                    thread
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
                );
                Ok(())
            })
        })?;
        self.next_segment += length * self.twins.len();
        self.waiting_start = self.next_segment - PRE_ROLL;
        self.waiting
            .drain(..(self.waiting_start - waiting_start) * bytes);
        Ok(())
    }

    /// Brings out the last packets.
    pub fn finish(&mut self, packets: &mut Vec<Packet>) -> Result<()> {
        if let [only] = &mut self.twins[..] {
            return only.encoder.finish(packets);
        }
        self.catch_up(packets)?;
        let frames = self.first().frame_size();
        let kept = first_kept(self.next_segment, frames)..i64::MAX;
        packets.extend(self.twins[0].encode(
            &self.waiting,
            (self.waiting_start * frames) as i64,
            kept,
        )?);
        Ok(())
    }

    fn packet_bytes(&self) -> usize {
        self.first().frame_size() * self.first().input().frame_bytes()
    }
}

/// The track's first segment also keeps the encoder's priming, which has negative times.
fn first_kept(segment: usize, packet_frames: usize) -> i64 {
    if segment == 0 {
        i64::MIN
    } else {
        (segment * packet_frames) as i64
    }
}
