//! The streaming thread's state: which buffers and events carry a run on, and which end it with a
//! drain.

use super::context::Context;

use gst::{ClockTime, FlowError};
use stagehand_core::{Chunk, Engine, Holes, frames_of};

use super::metas;
use super::planar::Planar;
use super::run::{Ending, Run};
use super::settings::lock;

#[derive(Default)]
pub struct Stream {
    pub engine: Option<Engine>,
    /// Present if that pad's audio is not interleaved.
    pub planar_input: Option<Planar>,
    planar_output: Option<Planar>,
    segment: gst::FormattedSegment<ClockTime>,
    /// Present from a run's first frame until it is drained.
    run: Option<Run>,
    /// Where the last run of this segment ended.
    resume_at: Option<ClockTime>,
    /// The start of a frame that the last buffer cut in two.
    partial_frame: Option<gst::Buffer>,
    /// What upstream was last told.
    last_failure: Option<FlowError>,
    /// Events have no flow return, so a push that failed during one waits for a buffer or for the
    /// end.
    unreported_failure: Option<FlowError>,
}

impl Stream {
    /// Interleaved output has none.
    pub fn set_planar_output(&mut self, planar: Option<Planar>) {
        if let Some(run) = &mut self.run {
            run.planar_output.clone_from(&planar);
        }
        self.planar_output = planar;
    }

    /// Takes a buffer, and pushes what is ready.
    pub fn process(&mut self, context: &Context<'_>, buffer: gst::Buffer) -> Result<(), FlowError> {
        let earlier_failure = self
            .unreported_failure
            .take()
            .filter(|&failure| is_fatal(failure));
        let frames_pushed = self.engine.as_ref().map(Engine::frames_out);
        let result = self
            .chunk_of(context, buffer)
            .and_then(|chunk| self.push_chunk(context, chunk));
        let result = earlier_failure.map_or(result, Err);
        if result.is_err() || frames_pushed != self.engine.as_ref().map(Engine::frames_out) {
            self.last_failure = result.err();
        }
        result
    }

    /// The whole frames that the buffer completes.
    fn chunk_of(
        &mut self,
        context: &Context<'_>,
        mut buffer: gst::Buffer,
    ) -> Result<Chunk<gst::Buffer>, FlowError> {
        let width = self
            .engine
            .as_ref()
            .ok_or(FlowError::NotNegotiated)?
            .input_frame_bytes();
        let time = buffer.pts();
        let discontinuous = buffer.flags().contains(gst::BufferFlags::DISCONT);

        if let Some(planar) = &self.planar_input {
            buffer = planar
                .interleave(&buffer)
                .ok_or_else(|| context.unreadable_buffer())?;
        }

        let partial_frame = self.partial_frame.take().filter(|_| !discontinuous);
        if partial_frame.is_some() || !buffer.size().is_multiple_of(width) {
            let metas = metas::of(&buffer);
            if buffer.flags().contains(gst::BufferFlags::GAP) {
                buffer = gst::Buffer::from_mut_slice(vec![0; buffer.size()]);
            }
            let mut joined = partial_frame.unwrap_or_default();
            joined.append(buffer);
            let part = |bytes| {
                joined
                    .copy_region(gst::BufferCopyFlags::MEMORY, bytes)
                    .map_err(|_| context.unreadable_buffer())
            };
            let whole = joined.size() - joined.size() % width;
            self.partial_frame = (whole < joined.size())
                .then(|| part(whole..joined.size()))
                .transpose()?;
            buffer = if whole == 0 {
                gst::Buffer::new()
            } else {
                part(0..whole)?
            };
            if let Some(metas) = metas {
                metas::copy(&metas, buffer.make_mut());
            }
        }
        let frames = (buffer.size() / width) as u64;
        Ok(Chunk {
            audio: Some(buffer),
            frames,
            time: time.map(ClockTime::nseconds),
            discontinuous,
        })
    }

    fn push_chunk(
        &mut self,
        context: &Context<'_>,
        chunk: Chunk<gst::Buffer>,
    ) -> Result<(), FlowError> {
        let (refused, drained) = match self.run.as_mut() {
            Some(run) => match run.timeline.push(chunk) {
                Ok(()) => (None, Ok(())),
                Err(chunk) => (Some(chunk), self.end_run(context, Ending::Jump)),
            },
            None => (Some(chunk), Ok(())),
        };
        let engine = self.engine.as_mut().ok_or(FlowError::NotNegotiated)?;
        if let Some(chunk) = refused {
            let time = chunk.time.map(ClockTime::from_nseconds);
            let start = time
                .or(self.resume_at)
                .or(self.segment.start())
                .unwrap_or_default();
            let offset = chunk
                .audio
                .as_ref()
                .filter(|_| time.is_some())
                .map(|buffer| buffer.offset());
            let offset = offset.filter(|&offset| offset != gst::format::Buffers::OFFSET_NONE);
            let run = self
                .run
                .insert(Run::new(engine.format().rate, &self.segment, start, offset));
            run.planar_output.clone_from(&self.planar_output);
            gst::debug!(
                context.category,
                obj = context.element,
                "Starting a run at {start}"
            );
            // A timeline takes any first chunk.
            let _ = run.timeline.push(chunk);
        }
        drained.and(
            self.run
                .as_mut()
                .map_or(Ok(()), |run| run.process(context, engine)),
        )
    }

    /// Returns whether the gap was filled with silence, or must go downstream.
    pub fn fill_gap(
        &mut self,
        context: &Context<'_>,
        time: ClockTime,
        duration: Option<ClockTime>,
    ) -> bool {
        let short = duration.filter(|duration| {
            duration.nseconds() <= Holes::LIVE.longest && self.segment.rate() > 0.0
        });
        if let (Some(duration), Some(run), Some(engine)) = (short, &mut self.run, &mut self.engine)
        {
            let frames = frames_of(duration.nseconds(), engine.format().rate);
            let silence = Chunk {
                audio: None,
                frames,
                time: Some(time.nseconds()),
                discontinuous: true,
            };
            if run.timeline.push(silence).is_ok() {
                let result = run.process(context, engine);
                self.remember(result);
                return true;
            }
        }
        self.drain(context, Ending::Gap);
        self.resume_at = Some(time.saturating_add(duration.unwrap_or_default()));
        false
    }

    /// Gives the event back if there is no audio for it to wait for.
    pub fn queue_event(&mut self, context: &Context<'_>, event: gst::Event) -> Option<gst::Event> {
        let (Some(run), Some(engine)) = (&mut self.run, &mut self.engine) else {
            return Some(event);
        };
        let result = run.queue_event(context, engine, event);
        self.remember(result);
        None
    }

    /// Pushes all held audio, for an event or a query. That goes on even if the push fails.
    pub fn drain(&mut self, context: &Context<'_>, ending: Ending) {
        self.partial_frame = None;
        let result = self.end_run(context, ending);
        self.remember(result);
    }

    /// Drains where no buffer need follow, and so reports a failure as a source would.
    pub fn finish(&mut self, context: &Context<'_>) {
        self.drain(context, Ending::End);
        // Upstream may have its reasons to go on after a failure that it knows of, such as an
        // unlinked track.
        let failure = self
            .unreported_failure
            .take()
            .filter(|&failure| Some(failure) != self.last_failure);
        if let Some(failure) =
            failure.filter(|&failure| is_fatal(failure) || failure == FlowError::NotLinked)
        {
            gst::element_error!(
                context.element,
                gst::StreamError::Failed,
                ("The last of the audio could not be sent on"),
                ["streaming stopped, reason {}", flow_name(failure)]
            );
        }
    }

    fn end_run(&mut self, context: &Context<'_>, ending: Ending) -> Result<(), FlowError> {
        let (Some(run), Some(engine)) = (self.run.take(), &mut self.engine) else {
            return Ok(());
        };
        let (end, result) = run.drain(context, engine, ending);
        self.resume_at = Some(end);
        result
    }

    fn remember(&mut self, result: Result<(), FlowError>) {
        self.unreported_failure = self.unreported_failure.or(result.err());
    }

    /// Drops all held audio. Returns the waiting events that should still go downstream.
    pub fn flush(&mut self, context: &Context<'_>) -> Vec<gst::Event> {
        gst::debug!(
            context.category,
            obj = context.element,
            "Resetting after a flush"
        );
        let sticky_events = self
            .run
            .take()
            .into_iter()
            .flat_map(Run::into_sticky_events)
            .collect();
        if let Some(engine) = &mut self.engine {
            engine.reset();
        }
        *self = Self {
            engine: self.engine.take(),
            planar_input: self.planar_input.take(),
            planar_output: self.planar_output.take(),
            ..Self::default()
        };
        *lock(context.position) = None;
        sticky_events
    }

    /// Returns the segment to send on. One in bytes becomes one in time, from zero.
    pub fn begin_segment(
        &mut self,
        context: &Context<'_>,
        segment: &gst::Segment,
    ) -> gst::FormattedSegment<ClockTime> {
        self.drain(context, Ending::NextTrack);
        self.segment = segment
            .downcast_ref::<ClockTime>()
            .cloned()
            .unwrap_or_default();
        self.resume_at = None;
        *lock(context.position) = None;
        self.segment.clone()
    }
}

/// Uses the words of GStreamer's own elements, which are what people search for.
fn flow_name(failure: FlowError) -> &'static str {
    match failure {
        FlowError::NotLinked => "not-linked",
        FlowError::NotNegotiated => "not-negotiated",
        FlowError::NotSupported => "not-supported",
        _ => "error",
    }
}

fn is_fatal(failure: FlowError) -> bool {
    !matches!(
        failure,
        FlowError::Flushing | FlowError::Eos | FlowError::NotLinked
    )
}
