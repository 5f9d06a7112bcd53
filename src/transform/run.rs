//! One unbroken run of audio on its way out: stamped, cut into buffers, and with the events and
//! metas that belong in it.

use std::collections::VecDeque;

use gst::ClockTime;
use gst::prelude::*;
use gst_base::prelude::*;
use stagehand_core::{Chunk, Controller, Engine, Holes, Input, Settings, Timeline, duration_of};

use super::context::Context;
use super::metas;
use super::planar::Planar;
use super::reuse;
use super::settings::lock;

/// More events than this, with no audio to bring them out, go on early.
const MAX_WAITING_EVENTS: usize = 4_096;

type Segment = gst::FormattedSegment<ClockTime>;
type FlowResult = Result<(), gst::FlowError>;

/// Why a run is drained.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// A new stream or segment, which may go on from this one without a gap.
    NextTrack,
    End,
    Gap,
    Jump,
    NewFormat,
    DrainQuery,
}

/// A frame at which the output is cut.
struct Mark {
    frame: u64,
    reason: Reason,
}

enum Reason {
    Event(gst::Event),
    /// An input buffer started here, whose metas this empty one holds.
    Metas(gst::Buffer),
    /// In reverse playback, an input buffer ended here.
    BufferEnd,
}

pub struct Run {
    pub timeline: Timeline<gst::Buffer>,
    segment: Segment,
    first_offset: Option<u64>,
    pub planar_output: Option<Planar>,
    marks: VecDeque<Mark>,
    waiting_events: usize,
    /// The next buffer gets these.
    metas: Option<gst::Buffer>,
    /// In reverse playback, the output since the last mark collects here.
    unfinished: Option<gst::Buffer>,
    frames_pushed: u64,
    /// Where the last buffer ended, and so the next one starts.
    pushed_until: ClockTime,
    /// These are the sizes of the last two input buffers. The last alone is often a short one.
    recent_frames: [u64; 2],
}

impl Run {
    /// Its first frame is at `start`.
    pub fn new(rate: u32, segment: &Segment, start: ClockTime, first_offset: Option<u64>) -> Self {
        Self {
            timeline: Timeline::new(rate, start.nseconds(), Holes::LIVE, segment.rate() < 0.0),
            segment: segment.clone(),
            first_offset,
            planar_output: None,
            marks: VecDeque::new(),
            waiting_events: 0,
            metas: None,
            unfinished: None,
            frames_pushed: 0,
            pushed_until: start,
            recent_frames: [1; 2],
        }
    }

    /// The timestamp of a frame of this run.
    pub fn time_of(&self, frame: u64) -> ClockTime {
        ClockTime::from_nseconds(self.timeline.time_of(frame))
    }

    /// Each buffer is then due before the last, so each has to come out whole, as it came in.
    fn is_reverse(&self) -> bool {
        self.segment.rate() < 0.0
    }

    /// Filters and pushes all that the timeline has accepted.
    pub fn process(&mut self, context: &Context<'_>, engine: &mut Engine) -> FlowResult {
        let mut result = Ok(());
        // The engine has to keep step with the timeline, so it gets all the audio even after a push
        // has failed.
        while let Some(chunk) = self.timeline.pop() {
            result = result.and(self.process_chunk(context, engine, chunk));
        }
        result
    }

    fn process_chunk(
        &mut self,
        context: &Context<'_>,
        engine: &mut Engine,
        chunk: Chunk<gst::Buffer>,
    ) -> FlowResult {
        let rate = engine.format().rate;
        let start = engine.frames_in();
        let end = engine.frames_in() + chunk.frames;
        context.reporter.add_processed(ClockTime::from_nseconds(
            duration_of(end, rate) - duration_of(start, rate),
        ));
        if let Some(metas) = chunk
            .audio
            .as_ref()
            .filter(|_| chunk.frames > 0)
            .and_then(|buffer| metas::of(buffer))
        {
            self.marks.push_back(Mark {
                frame: start,
                reason: Reason::Metas(metas),
            });
        }
        if self.is_reverse() {
            self.marks.push_back(Mark {
                frame: end,
                reason: Reason::BufferEnd,
            });
        }

        let Some(buffer) = chunk.audio else {
            return self.render(
                context,
                engine,
                Input::Silence(chunk.frames as usize),
                self.usual_frames(),
            );
        };
        if chunk.frames > 0 {
            self.recent_frames = [self.recent_frames[1], chunk.frames];
        }
        if buffer.flags().contains(gst::BufferFlags::GAP) {
            return self.render(
                context,
                engine,
                Input::Silence(chunk.frames as usize),
                usize::MAX,
            );
        }
        let needs_no_cut = chunk.frames > 0 && self.marks.is_empty();
        if needs_no_cut && engine.can_process_in_place() && reuse::is_possible(&buffer) {
            return self.render_in_place(context, engine, buffer);
        }
        let map = buffer
            .map_readable()
            .map_err(|_| context.unreadable_buffer())?;
        self.render(context, engine, Input::Audio(&map), usize::MAX)
    }

    /// Sinks with a fixed quantum dislike one huge buffer, so audio that no buffer brought leaves
    /// in ones like the rest.
    fn usual_frames(&self) -> usize {
        self.recent_frames[0].max(self.recent_frames[1]) as usize
    }

    /// Pushes all held audio. Returns where it ends.
    pub fn drain(
        mut self,
        context: &Context<'_>,
        engine: &mut Engine,
        ending: Ending,
    ) -> (ClockTime, FlowResult) {
        self.timeline.settle();
        let processed = self.process(context, engine);
        let held = engine.frames_in() - engine.frames_out();
        gst::debug!(
            context.category,
            obj = context.element,
            "Draining {held} frames and resetting: {ending:?}"
        );
        let drained = self.render(
            context,
            engine,
            Input::Drain(engine.latency()),
            self.usual_frames(),
        );
        match ending {
            Ending::NextTrack => engine.next_track(),
            _ => engine.reset(),
        }
        (self.time_of(self.timeline.frames()), processed.and(drained))
    }

    /// Sends the event on once the audio that came before it has left.
    pub fn queue_event(
        &mut self,
        context: &Context<'_>,
        engine: &mut Engine,
        event: gst::Event,
    ) -> FlowResult {
        self.timeline.settle();
        let processed = self.process(context, engine);
        if self.waiting_events == MAX_WAITING_EVENTS
            && let Some(oldest) = self
                .marks
                .iter()
                .position(|mark| matches!(mark.reason, Reason::Event(_)))
            && let Some(oldest) = self.marks.remove(oldest)
        {
            self.pass(context, oldest);
        }
        self.marks.push_back(Mark {
            frame: engine.frames_in(),
            reason: Reason::Event(event),
        });
        self.waiting_events += 1;
        processed.and(self.pass_marks(context, engine))
    }

    /// The waiting events that outlast a flush, such as tags.
    pub fn into_sticky_events(self) -> impl Iterator<Item = gst::Event> {
        self.marks.into_iter().filter_map(|mark| match mark.reason {
            Reason::Event(event) if event.is_sticky() => Some(event),
            _ => None,
        })
    }

    /// Runs the engine on `input`, in parts that end at the marks and bring out at most
    /// `most_frames`.
    fn render(
        &mut self,
        context: &Context<'_>,
        engine: &mut Engine,
        mut input: Input<'_>,
        most_frames: usize,
    ) -> FlowResult {
        let mut result = self.pass_marks(context, engine);
        while engine.input_frames(input) > 0 {
            let until_mark = self.marks.front().map_or(usize::MAX, |mark| {
                (mark.frame - engine.frames_out()) as usize
            });
            let part = engine.split_input(&mut input, until_mark.min(most_frames));
            result = result
                .and(self.render_part(context, engine, part))
                .and(self.pass_marks(context, engine));
        }
        result
    }

    fn render_part(
        &mut self,
        context: &Context<'_>,
        engine: &mut Engine,
        input: Input<'_>,
    ) -> FlowResult {
        let bytes = engine.output_frames(input) * engine.output_frame_bytes();
        if bytes == 0 {
            self.with_settings(context, |settings, controller| {
                engine.process(input, &mut [], settings, controller)
            });
            return Ok(());
        }
        let mut buffer = gst::Buffer::with_size(bytes).map_err(|_| gst::FlowError::Error)?;
        let mut map = buffer
            .make_mut()
            .map_writable()
            .map_err(|_| gst::FlowError::Error)?;
        self.with_settings(context, |settings, controller| {
            engine.process(input, &mut map, settings, controller)
        });
        drop(map);
        self.deliver(context, engine, buffer)
    }

    fn render_in_place(
        &mut self,
        context: &Context<'_>,
        engine: &mut Engine,
        mut buffer: gst::Buffer,
    ) -> FlowResult {
        let reused = buffer.make_mut();
        reuse::clear_labels(reused);
        let mut map = reused
            .map_writable()
            .map_err(|_| context.unreadable_buffer())?;
        self.with_settings(context, |settings, controller| {
            engine.process_in_place(&mut map, settings, controller)
        });
        drop(map);
        self.deliver(context, engine, buffer)
    }

    /// Gives `work` the element's settings, and a controller if any of them is automated.
    fn with_settings(
        &self,
        context: &Context<'_>,
        work: impl FnOnce(Settings, Option<Controller<'_>>),
    ) {
        let stream_time = |frame| self.segment.to_stream_time(self.time_of(frame));
        let mut controlled = |frame_in, frame_out| {
            context.settings.controlled(
                context.element,
                stream_time(frame_in),
                stream_time(frame_out),
            )
        };
        let controller = context
            .element
            .has_active_control_bindings()
            .then_some(&mut controlled as Controller<'_>);
        work(context.settings.active(), controller);
    }

    /// Reports what the engine has found, and sends on its latest output.
    fn deliver(
        &mut self,
        context: &Context<'_>,
        engine: &mut Engine,
        buffer: gst::Buffer,
    ) -> FlowResult {
        context.check(engine)?;
        self.report_events(context, engine);
        context.reporter.set_noise(engine.noise());
        context
            .reporter
            .add_saturated(context.element, engine.take_saturated_samples());

        if !self.is_reverse() {
            return self.push(context, buffer, engine.frames_out());
        }
        self.unfinished.get_or_insert_default().append(buffer);
        Ok(())
    }

    fn pass_marks(&mut self, context: &Context<'_>, engine: &Engine) -> FlowResult {
        let mut result = Ok(());
        while let Some(mark) = self
            .marks
            .pop_front_if(|mark| mark.frame <= engine.frames_out())
        {
            if let Some(buffer) = self.unfinished.take() {
                result = result.and(self.push(context, buffer, engine.frames_out()));
            }
            self.pass(context, mark);
        }
        result
    }

    fn pass(&mut self, context: &Context<'_>, mark: Mark) {
        match mark.reason {
            Reason::Event(event) => {
                self.waiting_events -= 1;
                context.element.src_pad().push_event(event);
            }
            Reason::Metas(metas) => self.metas = Some(metas),
            Reason::BufferEnd => {}
        }
    }

    fn report_events(&self, context: &Context<'_>, engine: &mut Engine) {
        let rate = engine.format().rate;
        for event in engine.events.drain(..) {
            let time = self.time_of(event.start);
            let duration = ClockTime::from_nseconds(duration_of(event.frames, rate));
            gst::log!(
                context.category,
                obj = context.element,
                "{:?}: {duration} at {time}",
                event.kind
            );
            context
                .reporter
                .report(context.element, &self.segment, event.kind, time, duration);
        }
    }

    /// The base class would copy an input buffer's DISCONT flag onto older audio, so all output is
    /// pushed here.
    fn push(
        &mut self,
        context: &Context<'_>,
        mut buffer: gst::Buffer,
        end_frame: u64,
    ) -> FlowResult {
        let start = self.pushed_until;
        let end = self.time_of(end_frame).max(self.pushed_until);
        if let Some(planar) = &self.planar_output {
            buffer = planar.separate(&buffer).ok_or(gst::FlowError::Error)?;
        }
        let stamped = buffer.make_mut();
        if let Some(metas) = self.metas.take() {
            metas::copy(&metas, stamped);
        }
        stamped.set_pts(start);
        stamped.set_duration(end - start);
        if let Some(first) = self.first_offset {
            stamped.set_offset(first.saturating_add(self.frames_pushed));
            stamped.set_offset_end(first.saturating_add(end_frame));
        }
        if self.frames_pushed == 0 {
            stamped.set_flags(gst::BufferFlags::DISCONT);
        }

        self.frames_pushed = end_frame;
        self.pushed_until = end;
        let clipped_end = self.segment.stop().map_or(end, |stop| stop.min(end));
        *lock(context.position) = self.segment.to_stream_time(clipped_end);
        context.element.src_pad().push(buffer).map(drop)
    }
}
