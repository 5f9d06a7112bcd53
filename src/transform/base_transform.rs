//! `BaseTransform`'s virtual methods, for any filter.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{ClockTime, EventView, glib};
use gst_audio::AudioInfo;
use gst_base::BaseTransform;
use gst_base::prelude::*;

use stagehand_core::{ChannelLayout, Engine, EngineError, Format};

use super::context::Context;
use super::messages::Reporter;
use super::planar::Planar;
use super::run::Ending;
use super::settings::{SharedSettings, lock};
use super::stream::Stream;
use super::subclass::Class;
use super::{caps, properties};

/// What latency is reported for, before there are caps.
const USUAL_FORMAT: Format = Format {
    rate: 48_000,
    layout: ChannelLayout::STEREO,
};

pub struct Transform {
    class: &'static Class,
    settings: SharedSettings,
    reporter: Reporter,
    stream: Mutex<Option<Box<Stream>>>,
    latency: Mutex<Option<ClockTime>>,
    position: Mutex<Option<ClockTime>>,
    last_warning: Mutex<Option<&'static str>>,
    /// A flush and a stop wait for the streaming thread, so this breaks off a large model's chunk.
    is_flushing: Arc<AtomicBool>,
}

impl Transform {
    pub fn new(class: &'static Class) -> Self {
        Self {
            class,
            settings: SharedSettings::new(class.filter),
            reporter: Reporter::new(class.filter),
            stream: Mutex::default(),
            latency: Mutex::default(),
            position: Mutex::default(),
            last_warning: Mutex::default(),
            is_flushing: Arc::default(),
        }
    }

    /// GObject has checked the value's type, and a panic in a setter would abort the context.
    pub fn set_property(
        &self,
        element: &BaseTransform,
        spec: &glib::ParamSpec,
        value: &glib::Value,
    ) {
        let Some(index) = self.class.filter.index_of(spec.name()) else {
            return self
                .reporter
                .post_messages
                .store(value.get().unwrap_or_default(), Ordering::Relaxed);
        };
        let value = properties::from_glib(&self.class.filter.settings[index], value);
        if value.is_some_and(|value| !self.settings.set(index, value)) {
            gst::warning!(
                self.class.category,
                obj = element,
                "{} takes effect after the next stop",
                spec.name()
            );
        }
    }

    /// The value that was last set, even if it waits for a restart.
    pub fn property(&self, spec: &glib::ParamSpec) -> glib::Value {
        let filter = self.class.filter;
        match filter.index_of(spec.name()) {
            Some(index) => properties::to_glib(
                &filter.settings[index],
                spec,
                self.settings.requested().value(index),
            ),
            None if spec.name() == properties::POST_MESSAGES => self
                .reporter
                .post_messages
                .load(Ordering::Relaxed)
                .to_value(),
            None => self.reporter.stats().to_value(),
        }
    }

    /// The sink pad's stream lock already lets one caller in at a time. Taking the state out of its
    /// mutex means that no lock of ours is held while pushing, posting or reading controllers.
    fn with_stream<R>(
        &self,
        element: &BaseTransform,
        work: impl FnOnce(&mut Stream, &Context<'_>) -> R,
    ) -> R {
        let mut stream = lock(&self.stream).take().unwrap_or_default();
        let result = work(
            &mut stream,
            &Context {
                element,
                category: self.class.category,
                settings: &self.settings,
                reporter: &self.reporter,
                position: &self.position,
            },
        );
        *lock(&self.stream) = Some(stream);
        result
    }

    /// Starts the statistics and the warnings afresh.
    pub fn start(&self) {
        self.set_flushing(false);
        self.reporter.reset_stats();
        *lock(&self.last_warning) = None;
    }

    /// While this is set, slow work on the streaming thread gives up.
    pub fn set_flushing(&self, is_flushing: bool) {
        self.is_flushing.store(is_flushing, Ordering::Relaxed);
    }

    /// Drops the stream, and lets settings that were waiting take effect.
    pub fn stop(&self, element: &BaseTransform) {
        gst::debug!(
            self.class.category,
            obj = element,
            "Stopping, and discarding all audio"
        );
        *lock(&self.stream) = None;
        *lock(&self.latency) = None;
        *lock(&self.position) = None;
        self.settings.thaw();
    }

    /// The caps that the other pad may have.
    pub fn transform_caps(
        &self,
        element: &BaseTransform,
        direction: gst::PadDirection,
        caps: &gst::Caps,
        filter: Option<&gst::Caps>,
    ) -> gst::Caps {
        let other = caps::transform(&self.settings.active(), direction, caps);
        let other = match filter {
            Some(filter) => filter.intersect_with_mode(&other, gst::CapsIntersectMode::First),
            None => other,
        };
        gst::debug!(
            self.class.category,
            obj = element,
            "{caps} on the {direction:?} pad allow {other}"
        );
        other
    }

    /// With no peer, the base class proposes the input's own caps, which may be no possible output.
    pub fn fixate_caps(
        &self,
        element: &BaseTransform,
        direction: gst::PadDirection,
        caps: &gst::Caps,
        proposed: &gst::Caps,
    ) -> gst::Caps {
        let possible = self.transform_caps(element, direction, caps, None);
        let agreed = proposed.intersect_with_mode(&possible, gst::CapsIntersectMode::First);
        let mut fixed = if agreed.is_empty() { possible } else { agreed };
        // Downstream may list planes first and take either.
        let interleaved =
            fixed.intersect_with_mode(&caps::interleaved(), gst::CapsIntersectMode::First);
        if !interleaved.is_empty() {
            fixed = interleaved;
        }
        if !fixed.is_empty() {
            fixed.fixate();
        }
        gst::debug!(
            self.class.category,
            obj = element,
            "Chose {fixed} from {proposed}"
        );
        fixed
    }

    /// Starts a stream of this format.
    pub fn set_caps(
        &self,
        element: &BaseTransform,
        input_caps: &gst::Caps,
        output_caps: &gst::Caps,
    ) -> Result<(), gst::LoggableError> {
        let category = self.class.category;
        let refusal =
            || gst::loggable_error!(category, "Cannot make {output_caps} from {input_caps}");
        let input_info = AudioInfo::from_caps(input_caps).map_err(|_| refusal())?;
        let output_info = AudioInfo::from_caps(output_caps).map_err(|_| refusal())?;
        let format = caps::format_of(&input_info);
        let output_layout = caps::format_of(&output_info).layout;
        let sample_format = caps::sample_format_of(&input_info).ok_or_else(refusal)?;
        let settings = self.settings.freeze();

        let started = self.with_stream(element, |stream, context| {
            let is_same = |engine: &Engine| {
                (
                    engine.format(),
                    engine.sample_format(),
                    engine.output_layout(),
                ) == (format, sample_format, output_layout)
            };
            if !stream.engine.as_ref().is_some_and(is_same) {
                stream.drain(context, Ending::NewFormat);
                stream.engine = None;
                let mut engine = Engine::new(settings, format, sample_format, output_layout)?;
                engine.abort.stop = Arc::clone(&self.is_flushing);
                stream.engine = Some(engine);
            }
            stream.planar_input = Planar::of(&input_info);
            stream.set_planar_output(Planar::of(&output_info));
            Ok(())
        });
        if let Err(error) = started {
            // The other errors only fail this negotiation.
            if let EngineError::Filter(reason) = &error {
                gst::element_error!(element, gst::LibraryError::Settings, ("{reason}"));
            }
            return Err(gst::loggable_error!(category, "{error}"));
        }
        let latency = latency_of(settings.latency(format), format.rate);
        gst::debug!(
            category,
            obj = element,
            "Turning {input_caps} into {output_caps}, holding {latency}"
        );

        let previous = lock(&self.latency).replace(latency);
        if previous.unwrap_or_default() != latency {
            let _ = element.post_message(gst::message::Latency::builder().src(element).build());
        }
        if let Some(warning) = settings.warning(format) {
            let previous = lock(&self.last_warning).replace(warning);
            if previous != Some(warning) {
                gst::element_warning!(element, gst::StreamError::Format, ("{warning}"));
            }
        }
        Ok(())
    }

    /// Takes a buffer, and pushes what is ready.
    pub fn process(
        &self,
        element: &BaseTransform,
        buffer: gst::Buffer,
    ) -> Result<(), gst::FlowError> {
        self.with_stream(element, |stream, context| stream.process(context, buffer))
    }

    /// `forward` hands an event to the base class, which sends it on at once.
    pub fn sink_event(
        &self,
        element: &BaseTransform,
        event: gst::Event,
        forward: impl Fn(gst::Event) -> bool,
    ) -> bool {
        match event.view() {
            EventView::FlushStart(_) => self.set_flushing(true),
            _ if !event.is_serialized() => {}
            // `set_caps` drains if they have changed.
            EventView::Caps(_) => {}
            EventView::Eos(_) | EventView::SegmentDone(_) => {
                self.with_stream(element, Stream::finish)
            }
            EventView::StreamStart(_) | EventView::StreamGroupDone(_) => {
                self.with_stream(element, |stream, context| {
                    stream.drain(context, Ending::NextTrack)
                });
            }
            EventView::Segment(new) => {
                let segment = self.with_stream(element, |stream, context| {
                    stream.begin_segment(context, new.segment())
                });
                if new.segment().format() != gst::Format::Time {
                    return forward(
                        gst::event::Segment::builder(&segment)
                            .seqnum(event.seqnum())
                            .build(),
                    );
                }
            }
            EventView::Gap(gap) => {
                let (time, duration) = gap.get();
                if self.with_stream(element, |stream, context| {
                    stream.fill_gap(context, time, duration)
                }) {
                    return true;
                }
            }
            EventView::FlushStop(_) => {
                self.set_flushing(false);
                let sticky_events = self.with_stream(element, Stream::flush);
                let forwarded = forward(event);
                for event in sticky_events.into_iter() {
                    element.src_pad().push_event(event);
                }
                return forwarded;
            }
            _ => {
                return self
                    .with_stream(element, |stream, context| {
                        stream.queue_event(context, event)
                    })
                    .is_none_or(forward);
            }
        }
        forward(event)
    }

    /// Drains, answers for the position, and adds its latency to what `forward` finds.
    pub fn query(
        &self,
        element: &BaseTransform,
        direction: gst::PadDirection,
        query: &mut gst::QueryRef,
        forward: impl FnOnce(&mut gst::QueryRef) -> bool,
    ) -> bool {
        match query.view_mut() {
            gst::QueryViewMut::Drain(_) if direction == gst::PadDirection::Sink => {
                self.with_stream(element, |stream, context| {
                    stream.drain(context, Ending::DrainQuery)
                });
            }
            gst::QueryViewMut::Position(query) if query.format() == gst::Format::Time => {
                if let Some(position) = *lock(&self.position) {
                    query.set(position);
                    return true;
                }
            }
            _ => {}
        }
        let answered = forward(query);
        if answered && let gst::QueryViewMut::Latency(query) = query.view_mut() {
            let (live, min, max) = query.result();
            let own = self.latency();
            query.set(
                live,
                min.saturating_add(own),
                max.map(|max| max.saturating_add(own)),
            );
        }
        answered
    }

    /// A guess is remembered, so that caps which prove it wrong post a latency message.
    fn latency(&self) -> ClockTime {
        *lock(&self.latency).get_or_insert_with(|| {
            latency_of(
                self.settings.active().latency(USUAL_FORMAT),
                USUAL_FORMAT.rate,
            )
        })
    }
}

fn latency_of(frames: usize, rate: u32) -> ClockTime {
    ClockTime::SECOND
        .mul_div_ceil(frames as u64, rate.into())
        .unwrap_or(ClockTime::MAX)
}
