//! Turns a decision on each hop into events: each laugh's start, its pauses, and the whole laugh.

use std::ops::Range;

use crate::processor::{Block, Event, EventKind};

#[derive(Clone, Copy, PartialEq)]
pub enum Heard {
    NoAudience,
    /// Perhaps with talk or an effect.
    Audience,
    AudienceAlone,
}

pub struct LaughEvents {
    latency: usize,
    /// A second, in frames.
    shortest_pause: u64,
    /// The frame at which the next hop starts. It is negative during the priming.
    position: i64,
    laugh: Span,
    pause: Span,
}

/// Where the span that is going on has started.
#[derive(Default)]
struct Span(Option<u64>);

impl Span {
    /// Returns the span if it ends before this hop, or with the stream.
    fn follow(&mut self, goes_on: bool, hop: &Range<u64>, stream_end: u64) -> Option<Range<u64>> {
        if !goes_on {
            return self.0.take().map(|start| start..hop.start);
        }
        self.0.get_or_insert(hop.start);
        // The last hop that a drain is sure to reach is the one that holds the stream's end.
        self.0
            .take_if(|_| hop.end == stream_end)
            .map(|start| start..hop.end)
    }
}

impl LaughEvents {
    /// The processor's decisions lag its input by `latency` frames.
    pub fn new(rate: u32, latency: usize) -> Self {
        Self {
            latency,
            shortest_pause: rate.into(),
            position: -(latency as i64),
            laugh: Span::default(),
            pause: Span::default(),
        }
    }

    /// Takes what one hop held, and reports what has begun or ended with it.
    pub fn push_hop(&mut self, heard: Heard, block: &mut Block<'_>) {
        let stream_end = block.end.unwrap_or(u64::MAX);
        let within_stream = |position: i64| (position.max(0) as u64).min(stream_end);
        let hop_start = within_stream(self.position);
        self.position += block.input.frames() as i64;
        let hop = hop_start..within_stream(self.position);
        let heard = if hop.is_empty() {
            Heard::NoAudience
        } else {
            heard
        };

        let mut report = |kind, frames: Range<u64>| {
            block.events.push(Event {
                kind,
                start: frames.start,
                frames: frames.end - frames.start,
            });
        };
        let is_laughing = heard != Heard::NoAudience;
        if is_laughing && self.laugh.0.is_none() {
            report(EventKind::Start, hop.start..hop.start);
        }
        let pause = self
            .pause
            .follow(heard == Heard::AudienceAlone, &hop, stream_end);
        if let Some(pause) = pause.filter(|pause| pause.end - pause.start >= self.shortest_pause) {
            report(EventKind::Pause, pause);
        }
        if let Some(laugh) = self.laugh.follow(is_laughing, &hop, stream_end) {
            report(EventKind::Found, laugh);
        }
    }

    pub fn reset(&mut self) {
        self.position = -(self.latency as i64);
        self.laugh = Span::default();
        self.pause = Span::default();
    }
}
