//! For training/crackle: runs declick over stereo floats at 44.1 kHz on stdin. Its `training` module writes the cases.

use std::io::Read;

use stagehand_core::{ChannelLayout, Engine, Format, Input, SampleFormat, Settings, filters};

fn main() -> std::io::Result<()> {
    let (settings, layout) = (Settings::defaults(&filters::DECLICK), ChannelLayout::STEREO);
    let mut engine = Engine::new(settings, Format { rate: 44_100, layout }, SampleFormat::F32, layout).expect("stereo");
    let mut audio = Vec::new();
    std::io::stdin().read_to_end(&mut audio)?;
    let mut output = vec![0; engine.output_frames(Input::Audio(&audio)) * engine.output_frame_bytes()];
    engine.process(Input::Audio(&audio), &mut output, settings, None);
    Ok(())
}
