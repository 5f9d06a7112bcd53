//! `BaseTransform`'s virtual methods, for any filter.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::{ClockTime, EventView, glib};
use gst_audio::AudioInfo;
use gst_base::BaseTransform;

use stagehand_core::{ChannelLayout, Engine, Format, SampleFormat};

use super::messages::Reporter;
use super::settings::{SharedSettings, lock};
use super::stream::{Context, Stream};
use super::{Class, caps, properties};

/// What latency is reported for, before there are caps.
const USUAL_FORMAT: Format = Format { rate: 48_000, layout: ChannelLayout::STEREO };

pub struct Transform {
    class: &'static Class,
    settings: SharedSettings,
    reporter: Reporter,
    stream: Mutex<Option<Box<Stream>>>,
    latency: Mutex<Option<ClockTime>>,
    warned: AtomicBool,
}

impl Transform {
    pub fn new(class: &'static Class) -> Self {
        Self {
            class,
            settings: SharedSettings::new(class.filter),
            reporter: Reporter::new(class.filter.name),
            stream: Mutex::default(),
            latency: Mutex::default(),
            warned: AtomicBool::new(false),
        }
    }

    /// GObject has checked the value's type, and a panic in a setter would abort the context.
    pub fn set_property(&self, element: &BaseTransform, spec: &glib::ParamSpec, value: &glib::Value) {
        let Some(index) = self.class.filter.index_of(spec.name()) else {
            return self.reporter.post_messages.store(value.get().unwrap_or_default(), Ordering::Relaxed);
        };
        let number = properties::to_number(&self.class.filter.settings[index], value);
        if number.is_some_and(|number| !self.settings.set(index, number)) {
            gst::warning!(self.class.category, obj = element, "{} takes effect after the next stop", spec.name());
        }
    }

    pub fn property(&self, spec: &glib::ParamSpec) -> glib::Value {
        let filter = self.class.filter;
        match filter.index_of(spec.name()) {
            Some(index) => properties::to_value(&filter.settings[index], spec, self.settings.requested().get(index)),
            None if spec.name() == properties::POST_MESSAGES => {
                self.reporter.post_messages.load(Ordering::Relaxed).to_value()
            }
            None => self.reporter.stats().to_value(),
        }
    }

    /// The sink pad's stream lock already lets one caller in at a time. Taking the state out of its
    /// mutex means that no lock of ours is held while pushing, posting or reading controllers.
    fn with_stream<R>(&self, element: &BaseTransform, work: impl FnOnce(&mut Stream, &Context<'_>) -> R) -> R {
        let mut stream = lock(&self.stream).take().unwrap_or_default();
        let result = work(
            &mut stream,
            &Context { element, category: self.class.category, settings: &self.settings, reporter: &self.reporter },
        );
        *lock(&self.stream) = Some(stream);
        result
    }

    pub fn start(&self) {
        self.reporter.reset_stats();
        self.warned.store(false, Ordering::Relaxed);
    }

    pub fn stop(&self) {
        *lock(&self.stream) = None;
        *lock(&self.latency) = None;
        self.settings.thaw();
    }

    pub fn transform_caps(
        &self,
        direction: gst::PadDirection,
        caps: &gst::Caps,
        filter: Option<&gst::Caps>,
    ) -> gst::Caps {
        let other = caps::transform(&self.settings.active(), direction, caps);
        filter.map_or_else(|| other.clone(), |filter| filter.intersect_with_mode(&other, gst::CapsIntersectMode::First))
    }

    pub fn set_caps(
        &self,
        element: &BaseTransform,
        input: &gst::Caps,
        output: &gst::Caps,
    ) -> Result<(), gst::LoggableError> {
        let category = self.class.category;
        let parse =
            |caps| AudioInfo::from_caps(caps).map_err(|_| gst::loggable_error!(category, "Invalid caps {caps}"));
        let (input_info, output_info) = (parse(input)?, parse(output)?);
        let settings = self.settings.freeze();
        let Format { rate, layout } = caps::format_of(&input_info);

        let delay = self.with_stream(element, |stream, context| {
            if stream.infos.as_ref() != Some(&(input_info.clone(), output_info.clone())) {
                let _ = stream.drain(context);
                stream.engine = caps::sample_format_of(&input_info).and_then(|sample_format| {
                    Engine::new(settings, Format { rate, layout }, sample_format, caps::format_of(&output_info).layout)
                });
                stream.infos = Some((input_info, output_info));
            }
            stream.engine.as_ref().map(Engine::latency)
        });
        let delay = delay.ok_or_else(|| gst::loggable_error!(category, "Cannot make {output} from {input}"))?;
        let latency = latency_of(delay, rate);
        gst::debug!(category, obj = element, "Turning {input} into {output}, holding {latency}");

        let previous = lock(&self.latency).replace(latency);
        if previous.unwrap_or_default() != latency {
            let _ = element.post_message(gst::message::Latency::builder().src(element).build());
        }
        if let Some(warning) = settings.warning(layout).filter(|_| !self.warned.swap(true, Ordering::Relaxed)) {
            gst::element_warning!(element, gst::StreamError::Format, ("{warning}"));
        }
        Ok(())
    }

    pub fn process(
        &self,
        element: &BaseTransform,
        buffer: &gst::Buffer,
    ) -> Result<Option<gst::Buffer>, gst::FlowError> {
        self.with_stream(element, |stream, context| stream.process(context, buffer))
    }

    /// The event or query that asks for a drain goes on even if the push fails.
    fn drain(&self, element: &BaseTransform) {
        if let Err(error) = self.with_stream(element, Stream::drain) {
            gst::debug!(self.class.category, obj = element, "Could not push the held audio: {error}");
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
                let segment = self.with_stream(element, |stream, _| stream.begin_segment(new.segment()).clone());
                if new.segment().format() != gst::Format::Time {
                    return Some(gst::event::Segment::builder(&segment).seqnum(event.seqnum()).build());
                }
            }
            EventView::Gap(gap) => {
                let (time, duration) = gap.get();
                if self.with_stream(element, |stream, context| stream.gap(context, time, duration)) {
                    return None;
                }
            }
            EventView::FlushStop(_) => self.with_stream(element, |stream, _| stream.discard()),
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
            let settings = self.settings.active();
            let output = settings.output_layouts(USUAL_FORMAT.layout).and_then(|layouts| layouts.first().copied());
            let engine = Engine::new(settings, USUAL_FORMAT, SampleFormat::F32, output.unwrap_or(USUAL_FORMAT.layout));
            latency_of(engine.map_or(0, |engine| engine.latency()), USUAL_FORMAT.rate)
        })
    }
}

fn latency_of(frames: usize, rate: u32) -> ClockTime {
    ClockTime::SECOND.mul_div_ceil(frames as u64, rate.into()).unwrap_or(ClockTime::MAX)
}
