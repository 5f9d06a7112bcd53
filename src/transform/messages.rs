//! What an element tells the application about laughs and clicks: messages on the bus, and `stats`.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::ClockTime;
use gst::prelude::*;
use gst_base::BaseTransform;

use super::settings::lock;

pub struct Reporter {
    /// Of the element, and of its messages.
    name: &'static str,
    pub post_messages: AtomicBool,
    stats: Mutex<Stats>,
}

#[derive(Default)]
struct Stats {
    count: u64,
    total_duration: ClockTime,
    processed_duration: ClockTime,
}

impl Reporter {
    pub fn new(name: &'static str) -> Self {
        Self { name, post_messages: AtomicBool::new(false), stats: Mutex::default() }
    }

    pub fn reset_stats(&self) {
        *lock(&self.stats) = Stats::default();
    }

    pub fn stats(&self) -> gst::Structure {
        let stats = lock(&self.stats);
        gst::Structure::builder(format!("application/x-{}-stats", self.name))
            .field("count", stats.count)
            .field("total-duration", stats.total_duration)
            .field("processed-duration", stats.processed_duration)
            .build()
    }

    pub fn add_processed(&self, duration: ClockTime) {
        lock(&self.stats).processed_duration += duration;
    }

    pub fn report(
        &self,
        element: &BaseTransform,
        segment: &gst::FormattedSegment<ClockTime>,
        time: ClockTime,
        duration: ClockTime,
    ) {
        let mut stats = lock(&self.stats);
        stats.count += 1;
        stats.total_duration += duration;
        drop(stats);

        if self.post_messages.load(Ordering::Relaxed) {
            let structure = gst::Structure::builder(self.name)
                .field("timestamp", time)
                .field("stream-time", segment.to_stream_time(time))
                .field("running-time", segment.to_running_time(time))
                .field("duration", duration)
                .build();
            // Without a bus there is nobody to tell.
            let _ = element.post_message(gst::message::Element::builder(structure).src(element).build());
        }
    }
}
