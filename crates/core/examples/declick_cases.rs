//! Runs declick for its trainers, over stereo floats on stdin, at the rate in
//! the first argument.
//!
//! The filter's `trace` module writes the cases.

use std::error::Error;
use std::io::Read;

use stagehand_core::{ChannelLayout, Engine, Format, Input, SampleFormat, Settings, filters};

fn main() -> Result<(), Box<dyn Error>> {
    let rate = std::env::args().nth(1).ok_or("no rate")?.parse()?;
    let settings = Settings::defaults(&filters::DECLICK);
    let layout = ChannelLayout::STEREO;
    let mut engine = Engine::new(settings, Format { rate, layout }, SampleFormat::F32, layout)?;
    let mut audio = Vec::new();
    std::io::stdin().read_to_end(&mut audio)?;
    for input in [Input::Audio(&audio), Input::Drain(engine.latency())] {
        let mut output = vec![0; engine.output_frames(input) * engine.output_frame_bytes()];
        engine.process(input, &mut output, settings, None);
    }
    Ok(())
}
