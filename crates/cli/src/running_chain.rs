//! A chain of filters at work on one track.

use anyhow::{Context, Result};
use stagehand_core::{ChannelLayout, Engine, Input, MAX_INPUT_CHANNELS, Settings, duration_of};

use crate::av::Sound;
use crate::chain::{Chain, Link};

/// A laugh or a click. Its times are nanoseconds from the first frame that was pushed.
pub struct Finding {
    pub link: Link,
    pub start: u64,
    pub duration: u64,
}

impl Finding {
    pub fn name(&self) -> &'static str {
        self.link.settings.filter().event_name.unwrap_or_default()
    }
}

struct Stage {
    link: Link,
    engine: Engine,
}

pub struct RunningChain {
    stages: Vec<Stage>,
    pub output: Sound,
    /// Why a filter cannot do its job on this audio.
    pub warnings: Vec<&'static str>,
    /// Since the caller last emptied it.
    pub findings: Vec<Finding>,
}

impl RunningChain {
    pub fn new(chain: &Chain, input: Sound) -> Result<Self> {
        let mut running = Self { stages: Vec::new(), output: input, warnings: Vec::new(), findings: Vec::new() };
        for &link in &chain.0 {
            let (sound, settings) = (running.output, link.settings);
            let format = sound.core_format();
            let layout = output_layout(settings, format.layout);
            let engine = sound.core_sample_format().and_then(|samples| Engine::new(settings, format, samples, layout));
            let refusal = || format!("the audio has {} channels, and the most is {MAX_INPUT_CHANNELS}", sound.channels);
            running.stages.push(Stage { link, engine: engine.with_context(refusal)? });
            running.warnings.extend(settings.warning(format));
            running.output = sound.with_core_layout(layout);
        }
        Ok(running)
    }

    /// The frames that are held back.
    pub fn latency(&self) -> usize {
        self.stages.iter().map(|stage| stage.engine.latency()).sum()
    }

    pub fn push(&mut self, input: Input<'_>) -> Vec<u8> {
        self.run_from(0, input)
    }

    /// Brings out all held audio. Nothing may be pushed after it.
    pub fn drain(&mut self) -> Vec<u8> {
        let stages = 0..self.stages.len();
        stages.flat_map(|first| self.run_from(first, Input::Drain(self.stages[first].engine.latency()))).collect()
    }

    fn run_from(&mut self, first: usize, input: Input<'_>) -> Vec<u8> {
        let mut samples = self.stages[first].run(input, &mut self.findings);
        for stage in &mut self.stages[first + 1..] {
            samples = stage.run(Input::Audio(&samples), &mut self.findings);
        }
        samples
    }
}

impl Stage {
    fn run(&mut self, input: Input<'_>, findings: &mut Vec<Finding>) -> Vec<u8> {
        let (engine, link) = (&mut self.engine, self.link);
        let mut output = vec![0; engine.output_frames(input) * engine.output_frame_bytes()];
        engine.process(input, &mut output, link.settings, None);

        let rate = engine.format().rate;
        for event in engine.events.drain(..) {
            findings.push(Finding {
                link,
                start: duration_of(event.start, rate),
                duration: duration_of(event.frames, rate),
            });
        }
        output
    }
}

/// The filter's first choice, with an LFE channel if anything is sent there.
fn output_layout(settings: Settings, input: ChannelLayout) -> ChannelLayout {
    let needs_lfe = settings.filter().index_of("lfe-gain").is_some_and(|index| settings.get(index) > 0.0);
    let layouts = settings.output_layouts(input).unwrap_or_default();
    layouts.into_iter().find(|layout| !needs_lfe || layout.lfe().is_some()).unwrap_or(input)
}
