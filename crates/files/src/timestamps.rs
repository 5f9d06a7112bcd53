//! Moves the input's timestamps to where the output needs them: from zero, and without a broadcast's jumps.

use super::container::{Container, Family};
use super::source::Source;
use av::{Kind, Packet, StreamInfo};

/// In a broadcast, a step of these many seconds is a new clock, not a gap.
const FURTHEST_BACK: f64 = 0.5;
const FURTHEST_AHEAD: f64 = 10.0;

/// A copy in the same format has the same times. Another format starts at zero.
pub fn keeps_times(source: &Source, container: &Container) -> bool {
    let family = Family::of(source.demuxer.format_name());
    family == container.family() && !matches!(family, Family::Other | Family::ProgramStream)
}

pub fn shift_seconds(source: &Source, container: &Container) -> f64 {
    if keeps_times(source, container) { 0.0 } else { source.demuxer.start_seconds().max(0.0) }
}

/// All in seconds.
pub struct Retimer {
    follows_jumps: bool,
    /// Of the newest clock.
    offset: f64,
    tracks: Vec<Track>,
}

#[derive(Clone)]
struct Track {
    offset: f64,
    last_time: Option<f64>,
    step: f64,
}

impl Retimer {
    pub fn new(source: &Source, container: &Container) -> Self {
        let offset = -shift_seconds(source, container);
        // The programmes of a multiplex each have a clock of their own.
        let follows_jumps = source.demuxer.has_broadcast_times() && source.demuxer.programs().len() <= 1;
        Self { follows_jumps, offset, tracks: vec![Track { offset, last_time: None, step: 0.0 }; source.streams.len()] }
    }

    pub fn retime(&mut self, packet: &mut Packet, stream: &StreamInfo) {
        let track = &mut self.tracks[packet.stream()];
        if let Some(time) = packet.dts().or(packet.pts()).filter(|_| self.follows_jumps) {
            let time = stream.time_base.seconds(time);
            let expected = track
                .last_time
                .filter(|_| matches!(stream.kind(), Kind::Audio | Kind::Video))
                .map(|last| last + track.step);
            let fits = |offset: f64| {
                expected.is_none_or(|expected| (-FURTHEST_BACK..FURTHEST_AHEAD).contains(&(time + offset - expected)))
            };
            // The first track to meet a new clock sets its offset, and the others take the same, which keeps them in sync.
            if expected.is_none() || !fits(track.offset) {
                self.offset = expected.filter(|_| !fits(self.offset)).map_or(self.offset, |expected| expected - time);
                track.offset = self.offset;
            }
            (track.last_time, track.step) = (Some(time + track.offset), stream.time_base.seconds(packet.duration()));
        }
        let ticks = stream.time_base.ticks(track.offset);
        packet.set_pts(packet.pts().map(|time| time + ticks));
        packet.set_dts(packet.dts().map(|time| time + ticks));
    }
}
