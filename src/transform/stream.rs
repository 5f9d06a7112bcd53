//! The streaming thread's side of an element: buffers in and out, and when to drain.

use gst::ClockTime;
use gst::prelude::*;
use gst_base::BaseTransform;
use gst_base::prelude::*;

use stagehand_core::{Controller, Engine, Input, Timeline};

use super::{messages::Reporter, settings::SharedSettings};

fn duration_of(frames: u64, rate: u32) -> ClockTime {
    ClockTime::from_nseconds(stagehand_core::duration_of(frames, rate))
}

/// A gap up to this long is filled with silence, which spares a live stream a drain and a new priming.
const SHORT_GAP: ClockTime = ClockTime::from_mseconds(100);

type Output = Result<Option<gst::Buffer>, gst::FlowError>;

/// The element, as the streaming thread needs it.
pub struct Context<'a> {
    pub element: &'a BaseTransform,
    pub category: gst::DebugCategory,
    pub settings: &'a SharedSettings,
    pub reporter: &'a Reporter,
}

#[derive(Default)]
pub struct Stream {
    pub engine: Option<Engine>,
    pub infos: Option<(gst_audio::AudioInfo, gst_audio::AudioInfo)>,
    first_offset: Option<u64>,
    stamped_until: ClockTime,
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

impl Stream {
    pub fn process(&mut self, context: &Context<'_>, buffer: &gst::Buffer) -> Output {
        let engine = self.engine.as_ref().ok_or(gst::FlowError::NotNegotiated)?;
        let (rate, width) = (engine.format().rate, engine.input_frame_bytes());
        let time = buffer.pts().filter(|_| !self.untimed);
        let jumps = time
            .is_some_and(|time| self.timeline.is_some() && !self.continues_with(time, (buffer.size() / width) as u64));
        if jumps || buffer.flags().contains(gst::BufferFlags::DISCONT) {
            self.drain(context)?;
        }
        if self.timeline.is_none() {
            let anchor = time.or(self.resume_at).or(self.segment.start()).unwrap_or_default();
            let offset =
                Some(buffer.offset()).filter(|&offset| time.is_some() && offset != gst::format::Buffers::OFFSET_NONE);
            self.timeline = Some(Timeline::new(rate, *anchor));
            (self.first_offset, self.stamped_until) = (offset, anchor);
        }

        let map = buffer.map_readable().map_err(|_| {
            gst::element_error!(context.element, gst::ResourceError::Read, ["Cannot read an input buffer"]);
            gst::FlowError::Error
        })?;
        let silent = buffer.flags().contains(gst::BufferFlags::GAP);
        if self.partial_frame.is_empty() && map.len() % width == 0 {
            return self.render(context, if silent { Input::Silence(map.len() / width) } else { Input::Audio(&map) });
        }
        let mut joined = std::mem::take(&mut self.partial_frame);
        joined.extend(map.iter().map(|&byte| if silent { 0 } else { byte }));
        let whole = joined.len() - joined.len() % width;
        let output = self.render(context, Input::Audio(&joined[..whole]));
        joined.drain(..whole);
        self.partial_frame = joined;
        output
    }

    fn continues_with(&mut self, time: ClockTime, frames: u64) -> bool {
        let reverse = self.segment.rate() < 0.0;
        let run = self.timeline.as_mut().zip(self.engine.as_ref());
        run.is_some_and(|(timeline, engine)| timeline.continues_with(*time, engine.frames_in(), frames, reverse))
    }

    /// Returns whether the gap was filled, or must go downstream.
    pub fn gap(&mut self, context: &Context<'_>, time: ClockTime, duration: Option<ClockTime>) -> bool {
        let rate = self.engine.as_ref().map_or(0, |engine| engine.format().rate);
        let short = duration.filter(|&duration| duration <= SHORT_GAP);
        let frames =
            short.and_then(|duration| duration.nseconds().mul_div_round(rate.into(), *ClockTime::SECOND)).unwrap_or(0);
        let fills = frames > 0 && self.continues_with(time, frames);
        // A failed push fails again with the next buffer, which can report it.
        if fills {
            let _ = self.render(context, Input::Silence(frames as usize)).and_then(|output| push(context, output));
        } else {
            let _ = self.drain(context);
            self.resume_at = Some(time.saturating_add(duration.unwrap_or_default()));
        }
        fills
    }

    /// Pushes all held audio, and ends the run.
    pub fn drain(&mut self, context: &Context<'_>) -> Result<(), gst::FlowError> {
        let run = self.timeline.as_ref().zip(self.engine.as_ref());
        let Some(end) = run.map(|(timeline, engine)| ClockTime::from_nseconds(timeline.time_of(engine.frames_in())))
        else {
            return Ok(());
        };
        let tail = self.render(context, Input::Drain(self.engine.as_ref().map_or(0, Engine::latency)));
        self.discard();
        self.resume_at = Some(end);
        push(context, tail?)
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

    fn render(&mut self, context: &Context<'_>, input: Input<'_>) -> Output {
        let (Some(engine), Some(timeline)) = (&mut self.engine, &mut self.timeline) else {
            return Ok(None);
        };
        let (consumed, produced, frames) = (engine.frames_in(), engine.frames_out(), engine.output_frames(input));
        let time_of = |frame| ClockTime::from_nseconds(timeline.time_of(frame));
        let stream_time = |frame| self.segment.to_stream_time(time_of(frame));
        let mut controlled =
            |input, output| context.settings.controlled(context.element, stream_time(input), stream_time(output));
        let controller = context.element.has_active_control_bindings().then_some(&mut controlled as Controller<'_>);
        let settings = context.settings.active();

        let mut output = None;
        if frames == 0 {
            engine.process(input, &mut [], settings, controller);
        } else {
            let buffer =
                gst::Buffer::with_size(frames * engine.output_frame_bytes()).map_err(|_| gst::FlowError::Error)?;
            let buffer = output.insert(buffer).make_mut();
            engine.process(input, &mut buffer.map_writable().map_err(|_| gst::FlowError::Error)?, settings, controller);
            let (start, end) = (self.stamped_until, time_of(engine.frames_out()).max(self.stamped_until));
            self.stamped_until = end;
            buffer.set_pts(start);
            buffer.set_duration(end - start);
            if let Some(first) = self.first_offset {
                buffer.set_offset(first.saturating_add(produced));
                buffer.set_offset_end(first.saturating_add(engine.frames_out()));
            }
            if produced == 0 {
                buffer.set_flags(gst::BufferFlags::DISCONT);
            }
        }

        let rate = engine.format().rate;
        if !matches!(input, Input::Drain(_)) {
            context.reporter.add_processed(duration_of(engine.frames_in(), rate) - duration_of(consumed, rate));
        }
        for event in engine.events.drain(..) {
            let (time, duration) = (time_of(event.start), duration_of(event.frames, rate));
            gst::log!(context.category, obj = context.element, "Found {duration} at {time}");
            context.reporter.report(context.element, &self.segment, time, duration);
        }
        Ok(output)
    }
}

fn push(context: &Context<'_>, buffer: Option<gst::Buffer>) -> Result<(), gst::FlowError> {
    buffer.map_or(Ok(()), |buffer| context.element.src_pad().push(buffer).map(drop))
}
