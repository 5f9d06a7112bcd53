//! What an element tells the application about laughs and clicks.

use gst::ClockTime;

#[derive(Clone, Copy, Default)]
pub struct Stats {
    pub count: u64,
    pub total_duration: ClockTime,
    pub processed_duration: ClockTime,
}

impl Stats {
    pub fn add(&mut self, duration: ClockTime) {
        self.count += 1;
        self.total_duration += duration;
    }

    pub fn to_structure(self, element: &str) -> gst::Structure {
        gst::Structure::builder(format!("application/x-{element}-stats"))
            .field("count", self.count)
            .field("total-duration", self.total_duration)
            .field("processed-duration", self.processed_duration)
            .build()
    }
}

pub fn event_structure(
    element: &str,
    segment: &gst::FormattedSegment<ClockTime>,
    time: ClockTime,
    duration: ClockTime,
) -> gst::Structure {
    gst::Structure::builder(element)
        .field("timestamp", time)
        .field("stream-time", segment.to_stream_time(time))
        .field("running-time", segment.to_running_time(time))
        .field("duration", duration)
        .build()
}
