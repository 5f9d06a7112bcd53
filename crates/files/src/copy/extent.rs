//! How much of a track there is.

use av::{Packet, TimeBase};

#[derive(Clone, Default)]
pub struct Extent {
    pub packets: u64,
    /// MP4 fills the time between subtitles with packets of two bytes.
    pub tiny_packets: u64,
    pub bytes: u64,
    span: Option<(f64, f64)>,
    pub longest_packet: f64,
    /// This much audio went into the track's encoder.
    pub filtered_seconds: f64,
}

impl Extent {
    /// Counts one packet of the track.
    pub fn add(&mut self, packet: &Packet, time_base: TimeBase) {
        self.packets += u64::from(packet.size() > 0);
        self.tiny_packets += u64::from((1..=2).contains(&packet.size()));
        self.bytes += packet.size() as u64;
        if let Some(time) = packet.pts().or(packet.dts()) {
            let start = time_base.seconds(time);
            let duration = time_base.seconds(packet.duration());
            let (first, last) = self.span.unwrap_or((start, start));
            self.span = Some((first.min(start), last.max(start + duration)));
            self.longest_packet = self.longest_packet.max(duration);
        }
    }

    /// Returns the time from the first packet's start to the last one's end.
    pub fn seconds(&self) -> f64 {
        self.span.map_or(0.0, |(start, end)| end - start)
    }
}
