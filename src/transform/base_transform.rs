//! `BaseTransform`'s virtual methods, for any filter.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::{ClockTime, EventView, glib};
use gst_audio::AudioInfo;
use gst_base::BaseTransform;

use super::flow::{Flow, Host};
use super::shared::{Shared, lock};
use super::{Filter, PropertyTable, caps, engine::Engine, report::Stats};
use crate::dsp::{Format, speakers::Speakers};

/// What latency is reported for, before there are caps.
const USUAL_FORMAT: Format = Format { rate: 48_000, speakers: Speakers::STEREO };

pub struct Driver<F: Filter> {
    shared: Shared<F>,
    flow: Mutex<Option<Box<Flow<F>>>>,
    latency: Mutex<Option<ClockTime>>,
    warned: AtomicBool,
}

impl<F: Filter> Driver<F> {
    pub fn new(properties: &'static PropertyTable<F>) -> Self {
        Self {
            shared: Shared::new(properties),
            flow: Mutex::default(),
            latency: Mutex::default(),
            warned: AtomicBool::new(false),
        }
    }

    pub fn set_property(&self, element: &BaseTransform, spec: &glib::ParamSpec, value: &glib::Value) {
        self.shared.set_property(element, spec, value);
    }

    pub fn property(&self, spec: &glib::ParamSpec) -> glib::Value {
        self.shared.property(spec)
    }

    /// The sink pad's stream lock already lets one caller in at a time. Taking the state out of its
    /// mutex means that no lock of ours is held while pushing, posting or reading controllers.
    fn with_flow<R>(&self, element: &BaseTransform, work: impl FnOnce(&mut Flow<F>, &Host<'_, F>) -> R) -> R {
        let mut flow = lock(&self.flow).take().unwrap_or_default();
        let result = work(&mut flow, &Host { element, shared: &self.shared });
        *lock(&self.flow) = Some(flow);
        result
    }

    pub fn start(&self) {
        *self.shared.stats() = Stats::default();
        self.warned.store(false, Ordering::Relaxed);
    }

    pub fn stop(&self) {
        *lock(&self.flow) = None;
        *lock(&self.latency) = None;
        self.shared.release();
    }

    pub fn transform_caps(
        &self,
        direction: gst::PadDirection,
        caps: &gst::Caps,
        filter: Option<&gst::Caps>,
    ) -> gst::Caps {
        let other = caps::transform(&self.shared.settings(), direction, caps);
        filter.map_or_else(|| other.clone(), |filter| filter.intersect_with_mode(&other, gst::CapsIntersectMode::First))
    }

    pub fn set_caps(
        &self,
        element: &BaseTransform,
        input: &gst::Caps,
        output: &gst::Caps,
    ) -> Result<(), gst::LoggableError> {
        let category = self.shared.category;
        let parse =
            |caps| AudioInfo::from_caps(caps).map_err(|_| gst::loggable_error!(category, "Invalid caps {caps}"));
        let (input_info, output_info) = (parse(input)?, parse(output)?);
        let settings = self.shared.commit();
        let (rate, speakers) = (input_info.rate(), caps::speakers_of(&input_info));

        let delay = self.with_flow(element, |flow, host| {
            if flow.engine.as_ref().is_none_or(|old| old.input_info != input_info || old.output_info != output_info) {
                let _ = flow.drain(host);
                flow.engine = Engine::new(settings, input_info, output_info);
            }
            flow.engine.as_ref().map(Engine::delay)
        });
        let delay = delay.ok_or_else(|| gst::loggable_error!(category, "Cannot make {output} from {input}"))?;
        let latency = latency_of(delay, rate);
        gst::debug!(category, obj = element, "Turning {input} into {output}, holding {latency}");

        let previous = lock(&self.latency).replace(latency);
        if previous.unwrap_or_default() != latency {
            let _ = element.post_message(gst::message::Latency::builder().src(element).build());
        }
        if let Some(warning) = settings.warning(speakers).filter(|_| !self.warned.swap(true, Ordering::Relaxed)) {
            gst::element_warning!(element, gst::StreamError::Format, ("{warning}"));
        }
        Ok(())
    }

    pub fn process(
        &self,
        element: &BaseTransform,
        buffer: &gst::Buffer,
    ) -> Result<Option<gst::Buffer>, gst::FlowError> {
        self.with_flow(element, |flow, host| flow.process(host, buffer))
    }

    /// The event or query that asks for a drain goes on even if the push fails.
    fn drain(&self, element: &BaseTransform) {
        if let Err(error) = self.with_flow(element, Flow::drain) {
            gst::debug!(self.shared.category, obj = element, "Could not push the held audio: {error}");
        }
    }

    /// Returns what the base class should handle, if anything.
    pub fn sink_event(&self, element: &BaseTransform, event: gst::Event) -> Option<gst::Event> {
        match event.view() {
            EventView::Eos(_)
            | EventView::SegmentDone(_)
            | EventView::StreamStart(_)
            | EventView::StreamGroupDone(_) => {
                self.drain(element);
            }
            EventView::Segment(new) => {
                self.drain(element);
                let segment = self.with_flow(element, |flow, _| flow.begin_segment(new.segment()).clone());
                if new.segment().format() != gst::Format::Time {
                    return Some(gst::event::Segment::builder(&segment).seqnum(event.seqnum()).build());
                }
            }
            EventView::Gap(gap) => {
                let (time, duration) = gap.get();
                if self.with_flow(element, |flow, host| flow.gap(host, time, duration)) {
                    return None;
                }
            }
            EventView::FlushStop(_) => self.with_flow(element, |flow, _| flow.discard()),
            _ => {}
        }
        Some(event)
    }

    pub fn query(
        &self,
        element: &BaseTransform,
        direction: gst::PadDirection,
        query: &mut gst::QueryRef,
        forward: impl FnOnce(&mut gst::QueryRef) -> bool,
    ) -> bool {
        if direction == gst::PadDirection::Sink && matches!(query.view(), gst::QueryView::Drain(_)) {
            self.drain(element);
        }
        let answered = forward(query);
        if answered && let gst::QueryViewMut::Latency(query) = query.view_mut() {
            let ((live, min, max), own) = (query.result(), self.latency());
            query.set(live, min.saturating_add(own), max.map(|max| max.saturating_add(own)));
        }
        answered
    }

    /// A guess is remembered, so that caps which prove it wrong post a latency message.
    fn latency(&self) -> ClockTime {
        *lock(&self.latency).get_or_insert_with(|| {
            let processor = self.shared.settings().processor(USUAL_FORMAT, USUAL_FORMAT.speakers);
            latency_of(processor.map_or(0, |processor| processor.delay()), USUAL_FORMAT.rate)
        })
    }
}

fn latency_of(frames: usize, rate: u32) -> ClockTime {
    ClockTime::SECOND.mul_div_ceil(frames as u64, rate.into()).unwrap_or(ClockTime::MAX)
}
