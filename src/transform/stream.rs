//! The streaming thread's side of an element: buffers in and out, and when to drain.

use gst::ClockTime;
use gst::prelude::*;
use gst_base::BaseTransform;
use gst_base::prelude::*;

use super::engine::{Controller, Engine, Input};
use super::timeline::{Timeline, duration_of};
use super::{Filter, report, shared::Shared};

/// A gap up to this long is filled with silence, which spares a live stream a drain and a new priming.
const SHORT_GAP: ClockTime = ClockTime::from_mseconds(100);

type Output = Result<Option<gst::Buffer>, gst::FlowError>;

/// The element, as the streaming thread needs it.
pub struct Host<'a, F: 'static> {
    pub element: &'a BaseTransform,
    pub shared: &'a Shared<F>,
}

pub struct Flow<F: Filter> {
    pub engine: Option<Engine<F>>,
    segment: gst::FormattedSegment<ClockTime>,
    /// Whether the segment came in another format, such as bytes, and was replaced.
    untimed: bool,
    /// Present from a run's first frame until it is drained.
    timeline: Option<Timeline>,
    /// Where the last run of this segment ended.
    resume_at: Option<ClockTime>,
    /// The start of a frame that the last buffer cut in two.
    partial_frame: Vec<u8>,
}

impl<F: Filter> Default for Flow<F> {
    fn default() -> Self {
        let segment = gst::FormattedSegment::new();
        Self { engine: None, segment, untimed: false, timeline: None, resume_at: None, partial_frame: Vec::new() }
    }
}

impl<F: Filter> Flow<F> {
    pub fn process(&mut self, host: &Host<'_, F>, buffer: &gst::Buffer) -> Output {
        let info = &self.engine.as_ref().ok_or(gst::FlowError::NotNegotiated)?.input_info;
        let (rate, width) = (info.rate(), info.bpf() as usize);
        let time = buffer.pts().filter(|_| !self.untimed);
        let jumps = time
            .is_some_and(|time| self.timeline.is_some() && !self.continues_with(time, (buffer.size() / width) as u64));
        if jumps || buffer.flags().contains(gst::BufferFlags::DISCONT) {
            self.drain(host)?;
        }
        if self.timeline.is_none() {
            let anchor = time.or(self.resume_at).or(self.segment.start()).unwrap_or_default();
            let offset =
                Some(buffer.offset()).filter(|&offset| time.is_some() && offset != gst::format::Buffers::OFFSET_NONE);
            self.timeline = Some(Timeline::new(rate, anchor, offset));
        }

        let map = buffer.map_readable().map_err(|_| {
            gst::element_error!(host.element, gst::ResourceError::Read, ["Cannot read an input buffer"]);
            gst::FlowError::Error
        })?;
        let silent = buffer.flags().contains(gst::BufferFlags::GAP);
        if self.partial_frame.is_empty() && map.len() % width == 0 {
            return self.render(host, if silent { Input::Silence(map.len() / width) } else { Input::Audio(&map) });
        }
        let mut joined = std::mem::take(&mut self.partial_frame);
        joined.extend(map.iter().map(|&byte| if silent { 0 } else { byte }));
        let whole = joined.len() - joined.len() % width;
        let output = self.render(host, Input::Audio(&joined[..whole]));
        joined.drain(..whole);
        self.partial_frame = joined;
        output
    }

    fn continues_with(&mut self, time: ClockTime, frames: u64) -> bool {
        let reverse = self.segment.rate() < 0.0;
        let run = self.timeline.as_mut().zip(self.engine.as_ref());
        run.is_some_and(|(timeline, engine)| timeline.continues_with(time, engine.consumed(), frames, reverse))
    }

    /// Returns whether the gap was filled, or must go downstream.
    pub fn gap(&mut self, host: &Host<'_, F>, time: ClockTime, duration: Option<ClockTime>) -> bool {
        let rate = self.engine.as_ref().map_or(0, |engine| engine.input_info.rate());
        let short = duration.filter(|&duration| duration <= SHORT_GAP);
        let frames =
            short.and_then(|duration| duration.nseconds().mul_div_round(rate.into(), *ClockTime::SECOND)).unwrap_or(0);
        let fills = frames > 0 && self.continues_with(time, frames);
        // A failed push fails again with the next buffer, which can report it.
        if fills {
            let _ = self.render(host, Input::Silence(frames as usize)).and_then(|output| push(host, output));
        } else {
            let _ = self.drain(host);
            self.resume_at = Some(time.saturating_add(duration.unwrap_or_default()));
        }
        fills
    }

    /// Pushes all held audio, and ends the run.
    pub fn drain(&mut self, host: &Host<'_, F>) -> Result<(), gst::FlowError> {
        let run = self.timeline.as_ref().zip(self.engine.as_ref());
        let Some(end) = run.map(|(timeline, engine)| timeline.time_of(engine.consumed())) else {
            return Ok(());
        };
        let tail = self.render(host, Input::Drain);
        self.discard();
        self.resume_at = Some(end);
        push(host, tail?)
    }

    /// Drops all held audio.
    pub fn discard(&mut self) {
        self.engine.iter_mut().for_each(Engine::reset);
        (self.timeline, self.resume_at) = (None, None);
        self.partial_frame.clear();
    }

    /// Returns the segment to send on: audio without times is stamped from zero.
    pub fn begin_segment(&mut self, segment: &gst::Segment) -> &gst::FormattedSegment<ClockTime> {
        let timed = segment.downcast_ref::<ClockTime>();
        (self.untimed, self.resume_at) = (timed.is_none(), None);
        self.segment = timed.cloned().unwrap_or_default();
        &self.segment
    }

    fn render(&mut self, host: &Host<'_, F>, input: Input<'_>) -> Output {
        let (Some(engine), Some(timeline)) = (&mut self.engine, &mut self.timeline) else {
            return Ok(None);
        };
        let (consumed, produced, frames) = (engine.consumed(), engine.produced(), engine.yield_of(input));
        let stream_time = |frame| self.segment.to_stream_time(timeline.time_of(frame));
        let mut controlled =
            |input, output| host.shared.controlled(host.element, stream_time(input), stream_time(output));
        let controller = host.element.has_active_control_bindings().then_some(&mut controlled as Controller<'_, F>);
        let settings = host.shared.settings();

        let mut output = None;
        if frames == 0 {
            engine.run(input, &mut [], settings, controller);
        } else {
            let buffer = gst::Buffer::with_size(frames * engine.output_info.bpf() as usize)
                .map_err(|_| gst::FlowError::Error)?;
            let buffer = output.insert(buffer).make_mut();
            engine.run(input, &mut buffer.map_writable().map_err(|_| gst::FlowError::Error)?, settings, controller);
            timeline.stamp(buffer, produced..engine.produced());
        }

        if F::EVENTS.is_some() {
            let rate = engine.input_info.rate();
            if !matches!(input, Input::Drain) {
                host.shared.stats().processed_duration +=
                    duration_of(engine.consumed(), rate) - duration_of(consumed, rate);
            }
            for event in engine.events.drain(..) {
                let (time, duration) = (timeline.time_of(event.start), duration_of(event.frames, rate));
                gst::log!(host.shared.category, obj = host.element, "Found {duration} at {time}");
                host.shared.stats().add(duration);
                if settings.posts_messages() {
                    let structure = report::event_structure(F::NAME, &self.segment, time, duration);
                    // Without a bus there is nobody to tell.
                    let _ =
                        host.element.post_message(gst::message::Element::builder(structure).src(host.element).build());
                }
            }
        }
        Ok(output)
    }
}

fn push<F>(host: &Host<'_, F>, buffer: Option<gst::Buffer>) -> Result<(), gst::FlowError> {
    buffer.map_or(Ok(()), |buffer| host.element.src_pad().push(buffer).map(drop))
}
