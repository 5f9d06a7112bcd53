//! Caps: the templates, and which output goes with which input.

use std::ops::RangeInclusive;

use gst_audio::{AUDIO_FORMAT_F32, AUDIO_FORMAT_F64, AUDIO_FORMAT_S16, AUDIO_FORMAT_S32};
use gst_audio::{AudioCapsBuilder, AudioChannelPosition, AudioFormat, AudioInfo};
use stagehand_core::{ChannelLayout, Format, MAX_OUTPUT_CHANNELS, SampleFormat, Settings};

const FORMATS: [(AudioFormat, SampleFormat); 4] = [
    (AUDIO_FORMAT_F32, SampleFormat::F32),
    (AUDIO_FORMAT_F64, SampleFormat::F64),
    (AUDIO_FORMAT_S32, SampleFormat::S32),
    (AUDIO_FORMAT_S16, SampleFormat::S16),
];

/// Interleaved audio in every format and at every rate that the elements take.
pub fn with_channels(channels: RangeInclusive<usize>) -> gst::Caps {
    let builder =
        AudioCapsBuilder::new_interleaved().format_list(FORMATS.map(|(format, _)| format)).rate_range(8_000..=192_000);
    let (fewest, most) = (*channels.start() as i32, *channels.end() as i32);
    if fewest == most { builder.channels(most).build() } else { builder.channels_range(fewest..=most).build() }
}

pub fn up_to_7_1() -> gst::Caps {
    with_channels(1..=8)
}

pub fn with_layouts(layouts: &[ChannelLayout]) -> gst::Caps {
    let any = up_to_7_1();
    layouts.iter().flat_map(|layout| any.iter().map(|structure| with_layout(structure, *layout, true))).collect()
}

pub fn sample_format_of(info: &AudioInfo) -> Option<SampleFormat> {
    FORMATS.into_iter().find(|(format, _)| *format == info.format()).map(|(_, sample_format)| sample_format)
}

pub fn format_of(info: &AudioInfo) -> Format {
    Format { rate: info.rate(), layout: layout_of(info) }
}

fn layout_of(info: &AudioInfo) -> ChannelLayout {
    let mask = info.positions().and_then(|positions| AudioChannelPosition::positions_to_mask(positions, false).ok());
    ChannelLayout::new(info.channels() as usize, mask.unwrap_or(0))
}

fn with_layout(structure: &gst::StructureRef, layout: ChannelLayout, with_mask: bool) -> gst::Structure {
    let mut structure = structure.to_owned();
    structure.set("channels", layout.count() as i32);
    structure.remove_field("channel-mask");
    if with_mask && layout.count() > 1 {
        structure.set("channel-mask", gst::Bitmask::new(layout.mask()));
    }
    structure
}

fn allows(structure: &gst::StructureRef, channels: usize) -> bool {
    structure.can_intersect(&gst::Structure::builder(structure.name()).field("channels", channels as i32).build())
}

/// What the other pad can carry when the pad facing `direction` carries `caps`.
pub fn transform(settings: &Settings, direction: gst::PadDirection, caps: &gst::Caps) -> gst::Caps {
    if caps.is_any() || settings.output_layouts(ChannelLayout::STEREO).is_none() {
        return caps.clone();
    }
    let mut result = gst::Caps::new_empty();
    for structure in caps.iter() {
        let from_input = direction == gst::PadDirection::Sink;
        let mask = structure.get::<gst::Bitmask>("channel-mask").ok().filter(|_| from_input);
        for channels in 1..MAX_OUTPUT_CHANNELS {
            let usual_mask = AudioChannelPosition::fallback_mask(channels as u32);
            let input = ChannelLayout::new(channels, mask.map_or(usual_mask, |mask| mask.0));
            for output in settings.output_layouts(input).unwrap_or_default() {
                if from_input && allows(structure, channels) {
                    result.merge_structure(with_layout(structure, output, mask.is_some() || channels <= 2));
                } else if !from_input && allows(structure, output.count()) {
                    result.merge_structure(with_layout(structure, input, false));
                }
            }
        }
    }
    result
}
