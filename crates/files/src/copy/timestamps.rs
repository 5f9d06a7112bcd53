//! Moves the input's timestamps to where the output needs them: from zero, and without a
//! broadcast's jumps.

use av::{Format, Packet, StreamInfo};

use crate::container::{Container, Purpose};
use crate::source::Source;

/// In a broadcast, a step of these many seconds in all tracks is a new clock, not a gap.
const FURTHEST_BACK: f64 = 0.5;
const FURTHEST_AHEAD: f64 = 10.0;

/// A whole copy in the same format has the same times. Any other starts at zero.
pub fn keeps_times(source: &Source, container: &Container) -> bool {
    let is_whole_copy = source.format() == container.format()
        && source.excerpt.is_none()
        && container.purpose != Purpose::Sidecar;
    is_whole_copy && container.is_multiplex() && container.format() != Format::ProgramStream
}

/// Adds an offset to each packet's times. All its fields are in seconds.
pub struct Retimer {
    follows_jumps: bool,
    programmes: Vec<ProgrammeClock>,
    tracks: Vec<TrackClock>,
}

struct ProgrammeClock {
    /// The offset since the last jump.
    offset: f64,
    /// How far any of its audio and video has come.
    reached: f64,
}

struct TrackClock {
    programme: usize,
    offset: f64,
    /// Where its last packet ended.
    end: Option<f64>,
}

impl Retimer {
    /// Unless it `keeps_times`, each programme is moved to start at zero.
    pub fn new(source: &Source, keeps_times: bool) -> Self {
        let offset = |clock| {
            if keeps_times {
                0.0
            } else {
                -source.start_on(clock)
            }
        };
        let programme = |clock| ProgrammeClock {
            offset: offset(clock),
            reached: f64::NEG_INFINITY,
        };
        let track = |index| {
            let programme = source.clocks.of_stream(index);
            TrackClock {
                programme,
                offset: offset(programme),
                end: None,
            }
        };
        Self {
            follows_jumps: source.format().has_broadcast_times(),
            programmes: (0..source.clocks.count()).map(programme).collect(),
            tracks: (0..source.streams.len()).map(track).collect(),
        }
    }

    /// Gives a copied packet its time in the output.
    pub fn retime(&mut self, packet: &mut Packet, stream: &StreamInfo) {
        let index = packet.stream();
        if let Some(time) = packet.dts().or(packet.pts()).filter(|_| self.follows_jumps) {
            let time = stream.time_base.seconds(time);
            let offset = self.offset_for(index, time);
            self.tracks[index].offset = offset;
            if stream.kind().is_audio_or_video() {
                let end = time + offset + stream.time_base.seconds(packet.duration());
                self.tracks[index].end = Some(end);
                let clock = &mut self.programmes[self.tracks[index].programme];
                clock.reached = clock.reached.max(end);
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
            programme,
            offset,
            end,
        } = self.tracks[index];
        let clock = &mut self.programmes[programme];
        let Some(end) = end else {
            return clock.offset;
        };
        // A track that has dropped out comes back where the others are by then.
        let has_dropped_out = clock.reached - end > FURTHEST_AHEAD / 2.0;
        let latest = if has_dropped_out { clock.reached } else { end };
        let fits =
            |offset: f64| (end - FURTHEST_BACK..latest + FURTHEST_AHEAD).contains(&(time + offset));
        if fits(offset) && !has_dropped_out {
            return offset;
        }
        if !fits(clock.offset) {
            clock.offset = latest - time;
        }
        clock.offset
    }
}
