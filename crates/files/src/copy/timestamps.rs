//! Moves the input's timestamps to where the output needs them: from zero, and without a
//! broadcast's jumps.

use av::{Format, Kind, Packet, StreamInfo};

use crate::container::Container;
use crate::source::Source;

/// In a broadcast, a step of these many seconds in all tracks is a new clock, not a gap.
const FURTHEST_BACK: f64 = 0.5;
const FURTHEST_AHEAD: f64 = 10.0;

/// A whole copy in the same format has the same times. Any other starts at zero.
pub fn keeps_times(source: &Source, container: &Container) -> bool {
    let is_whole_copy =
        source.format() == container.format() && source.excerpt.is_none() && !container.is_sidecar;
    is_whole_copy && container.is_multiplex() && container.format() != Format::ProgramStream
}

/// How far all timestamps move in the output.
pub fn shift_seconds(source: &Source, container: &Container) -> f64 {
    if keeps_times(source, container) {
        0.0
    } else {
        source.start_seconds()
    }
}

/// All in seconds.
pub struct Retimer {
    follows_jumps: bool,
    /// Of the newest clock.
    offset: f64,
    /// How far any track of sound or pictures has come.
    reached: f64,
    tracks: Vec<TrackClock>,
}

#[derive(Clone)]
struct TrackClock {
    offset: f64,
    /// Where its last packet ended.
    end: Option<f64>,
}

impl Retimer {
    /// `shift` is taken off every time.
    pub fn new(source: &Source, shift: f64) -> Self {
        // The programmes of a multiplex each have a clock of their own.
        let follows_jumps =
            source.format().has_broadcast_times() && source.demuxer.programs().len() <= 1;
        let tracks = vec![
            TrackClock {
                offset: -shift,
                end: None
            };
            source.streams.len()
        ];
        Self {
            follows_jumps,
            offset: -shift,
            reached: f64::NEG_INFINITY,
            tracks,
        }
    }

    /// Gives a copied packet its time in the output.
    pub fn retime(&mut self, packet: &mut Packet, stream: &StreamInfo) {
        let index = packet.stream();
        if let Some(time) = packet.dts().or(packet.pts()).filter(|_| self.follows_jumps) {
            let time = stream.time_base.seconds(time);
            let offset = self.offset_for(index, time);
            self.tracks[index].offset = offset;
            if matches!(stream.kind(), Kind::Audio | Kind::Video) {
                let end = time + offset + stream.time_base.seconds(packet.duration());
                self.tracks[index].end = Some(end);
                self.reached = self.reached.max(end);
            }
        }
        let ticks = stream.time_base.ticks(self.tracks[index].offset);
        packet.set_pts(packet.pts().map(|time| time + ticks));
        packet.set_dts(packet.dts().map(|time| time + ticks));
    }

    /// The first track to meet a new clock sets its offset, and the others take the same, which
    /// keeps them in sync.
    fn offset_for(&mut self, index: usize, time: f64) -> f64 {
        let TrackClock {
            offset,
            end: Some(end),
        } = self.tracks[index]
        else {
            return self.offset;
        };
        // A track that has dropped out comes back where the others are by then.
        let has_dropped_out = self.reached - end > FURTHEST_AHEAD / 2.0;
        let latest = if has_dropped_out { self.reached } else { end };
        let fits =
            |offset: f64| (end - FURTHEST_BACK..latest + FURTHEST_AHEAD).contains(&(time + offset));
        if fits(offset) && !has_dropped_out {
            return offset;
        }
        if !fits(self.offset) {
            self.offset = latest - time;
        }
        self.offset
    }
}
