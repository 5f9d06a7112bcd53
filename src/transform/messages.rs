//! What an element tells the application about laughs, clicks, noise and clipping: messages on the
//! bus, and `stats`.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::ClockTime;
use gst::prelude::*;
use gst_base::BaseTransform;
use stagehand_core::{EventKind, FilterType, Noise};

use super::settings::lock;

pub struct Reporter {
    filter: &'static FilterType,
    pub post_messages: AtomicBool,
    stats: Mutex<Stats>,
}

#[derive(Default)]
struct Stats {
    count: u64,
    total_duration: ClockTime,
    processed_duration: ClockTime,
    saturated_samples: u64,
    noise: Option<Noise>,
}

impl Reporter {
    /// It posts nothing until it is asked to.
    pub fn new(filter: &'static FilterType) -> Self {
        Self {
            filter,
            post_messages: AtomicBool::new(false),
            stats: Mutex::default(),
        }
    }

    pub fn reset_stats(&self) {
        *lock(&self.stats) = Stats::default();
    }

    /// The value of the `stats` property.
    pub fn stats(&self) -> gst::Structure {
        let has_events = self.filter.event_name.is_some();
        let stats = lock(&self.stats);
        let hum = stats.noise.and_then(|noise| noise.hum);
        gst::Structure::builder(format!("application/x-{}-stats", self.filter.name))
            .field_if("count", stats.count, has_events)
            .field_if("total-duration", stats.total_duration, has_events)
            .field("processed-duration", stats.processed_duration)
            .field("saturated-samples", stats.saturated_samples)
            .field_if_some(
                "noise-level",
                stats.noise.map(|noise| f64::from(noise.level)),
            )
            .field_if_some("hum-frequency", hum.map(|hum| f64::from(hum.hertz)))
            .field_if_some("hum-level", hum.map(|hum| f64::from(hum.level)))
            .build()
    }

    /// Keeps what the filter now knows of the noise, if it measures that.
    pub fn set_noise(&self, noise: Option<Noise>) {
        if noise.is_some() {
            lock(&self.stats).noise = noise;
        }
    }

    /// Counts audio that has gone through.
    pub fn add_processed(&self, duration: ClockTime) {
        lock(&self.stats).processed_duration += duration;
    }

    /// Warns of the first.
    pub fn add_saturated(&self, element: &BaseTransform, samples: u64) {
        if samples == 0 {
            return;
        }
        let mut stats = lock(&self.stats);
        let is_first = stats.saturated_samples == 0;
        stats.saturated_samples += samples;
        drop(stats);
        if is_first {
            gst::element_warning!(
                element,
                gst::StreamError::Format,
                ("The output clips. Lower the volume before this filter, or give it floats"),
                ["the stats property counts the saturated samples"]
            );
        }
    }

    /// Counts an event, and posts it if messages are wanted.
    pub fn report(
        &self,
        element: &BaseTransform,
        segment: &gst::FormattedSegment<ClockTime>,
        kind: EventKind,
        time: ClockTime,
        duration: ClockTime,
    ) {
        if kind == EventKind::Found {
            let mut stats = lock(&self.stats);
            stats.count += 1;
            stats.total_duration += duration;
        }

        if self.post_messages.load(Ordering::Relaxed) {
            let suffix = match kind {
                EventKind::Found => "",
                EventKind::Start => "-start",
                EventKind::Pause => "-pause",
            };
            let structure = gst::Structure::builder(format!("{}{suffix}", self.filter.name))
                .field("timestamp", time)
                .field("stream-time", segment.to_stream_time(time))
                .field("running-time", segment.to_running_time(time))
                .field_if("duration", duration, kind != EventKind::Start)
                .build();
            // Without a bus there is nobody to tell.
            let _ = element.post_message(
                gst::message::Element::builder(structure)
                    .src(element)
                    .build(),
            );
        }
    }
}
