//! Caps: the templates, and which output goes with which input.
//!
//! Their order is a preference, and decoders such as a52dec downmix to the first structure that
//! they are offered. So upstream is never offered fewer channels first.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use gst_audio::{AUDIO_FORMAT_F32, AUDIO_FORMAT_F64, AUDIO_FORMAT_S16, AUDIO_FORMAT_S32};
use gst_audio::{AUDIO_FORMAT_S24, AUDIO_FORMAT_S2432};
use gst_audio::{AudioCapsBuilder, AudioChannelPosition, AudioFormat, AudioInfo};
use stagehand_core::{
    ChannelLayout, Format, MAX_INPUT_CHANNELS, MAX_OUTPUT_CHANNELS, SampleFormat, Settings,
};

const FORMATS: [(AudioFormat, SampleFormat); 6] = [
    (AUDIO_FORMAT_F32, SampleFormat::F32),
    (AUDIO_FORMAT_F64, SampleFormat::F64),
    (AUDIO_FORMAT_S32, SampleFormat::S32),
    (AUDIO_FORMAT_S16, SampleFormat::S16),
    (AUDIO_FORMAT_S2432, SampleFormat::S24In32),
    (AUDIO_FORMAT_S24, SampleFormat::S24),
];
/// Either may turn into the other. Interleaved comes first, since some decoders give planes
/// whenever they may, and a sink that takes anything would write those out as they are.
const LAYOUTS: [&str; 2] = ["interleaved", "non-interleaved"];

/// What is offered when downstream limits the channels, but names no positions. Caps cannot say
/// "with a centre".
const MASKS_WITH_CENTER: [u64; 16] = [
    0x7, 0x107, 0xf, 0x37, 0xc07, 0x10f, 0x3f, 0xc0f, 0x137, 0xd07, 0x13f, 0xd0f, 0xc37, 0xc3f,
    0xff, 0xccf,
];

/// Audio in every format that the elements take. playbin stops at a refused rate, so none is
/// refused.
pub fn with_channels(channels: RangeInclusive<usize>) -> gst::Caps {
    let caps = AudioCapsBuilder::new()
        .format_list(FORMATS.map(|(format, _)| format))
        .build();
    caps.iter()
        .map(|structure| with_counts(structure, channels.clone()))
        .collect()
}

/// Any raw audio that is interleaved.
pub fn interleaved() -> gst::Caps {
    gst::Caps::builder("audio/x-raw")
        .field("layout", LAYOUTS[0])
        .build()
}

/// Every format and rate, from mono to 7.1.
pub fn up_to_7_1() -> gst::Caps {
    with_channels(1..=MAX_INPUT_CHANNELS)
}

/// Every format and rate, in these layouts.
pub fn with_layouts(layouts: &[ChannelLayout]) -> gst::Caps {
    let any = up_to_7_1();
    layouts
        .iter()
        .flat_map(|layout| any.iter().map(|structure| with_layout(structure, *layout)))
        .collect()
}

/// Returns `None` for a format that the engine does not take.
pub fn sample_format_of(info: &AudioInfo) -> Option<SampleFormat> {
    FORMATS
        .into_iter()
        .find(|(format, _)| *format == info.format())
        .map(|(_, sample_format)| sample_format)
}

/// The rate and the channels, in the engine's terms.
pub fn format_of(info: &AudioInfo) -> Format {
    let mask = info
        .positions()
        .and_then(|positions| AudioChannelPosition::positions_to_mask(positions, false).ok());
    Format {
        rate: info.rate(),
        layout: ChannelLayout::new(info.channels() as usize, mask.unwrap_or(0)),
    }
}

/// What the other pad can carry when the pad facing `direction` carries `caps`.
pub fn transform(settings: &Settings, direction: gst::PadDirection, caps: &gst::Caps) -> gst::Caps {
    if caps.is_any() {
        return caps.clone();
    }
    let mut caps = caps.clone();
    caps.make_mut().set("layout", gst::List::new(LAYOUTS));
    if settings.output_layouts(ChannelLayout::STEREO).is_none() {
        return caps;
    }
    let mut structures: Vec<_> = match direction {
        gst::PadDirection::Sink => caps
            .iter()
            .flat_map(|input| outputs_for(settings, input))
            .collect(),
        _ => caps
            .iter()
            .flat_map(|output| inputs_for(settings, output))
            .collect(),
    };
    if direction == gst::PadDirection::Src {
        structures.sort_by_cached_key(|structure| Reverse(counts_in(structure).last()));
    }
    let mut result = gst::Caps::new_empty();
    for structure in structures.into_iter() {
        result.merge_structure(structure);
    }
    result
}

fn outputs_for(settings: &Settings, input: &gst::StructureRef) -> Vec<gst::Structure> {
    let mut structures = Vec::new();
    for count in counts_in(input).filter(|&count| count <= MAX_INPUT_CHANNELS) {
        let outputs_of = |mask| {
            settings
                .output_layouts(ChannelLayout::new(count, mask))
                .unwrap_or_default()
        };
        let unpositioned = outputs_of(0);
        let centered = outputs_of((1 << count) - 1);
        match mask_in(input) {
            Some(mask) => structures.extend(
                outputs_of(mask)
                    .into_iter()
                    .map(|output| with_layout(input, output)),
            ),
            None if unpositioned == centered => {
                structures.extend(
                    unpositioned
                        .into_iter()
                        .map(|output| with_layout(input, output)),
                );
            }
            // The output follows positions that are not known yet, and may add all three fronts.
            None => structures.push(with_counts(
                input,
                count..=MAX_OUTPUT_CHANNELS.min(count + 3),
            )),
        }
    }
    structures
}

fn inputs_for(settings: &Settings, output: &gst::StructureRef) -> Vec<gst::Structure> {
    let is_taken = |layout: &ChannelLayout| {
        let has_positions =
            layout.count() == 1 || mask_in(output).is_none_or(|mask| mask == layout.mask());
        has_positions && counts_in(output).any(|count| count == layout.count())
    };
    let fits = |input: &ChannelLayout| {
        settings
            .output_layouts(*input)
            .unwrap_or_default()
            .iter()
            .any(is_taken)
    };

    // Where even channels without positions fit, any do, and a range lets a decoder keep the
    // channels that it has.
    let unpositioned: Vec<_> = (1..=MAX_INPUT_CHANNELS)
        .map(|count| ChannelLayout::new(count, 0))
        .filter(fits)
        .collect();
    let is_free = |count: &usize| {
        let centered = ChannelLayout::positioned((1 << count) - 1);
        fits(&centered)
            && (*count == MAX_INPUT_CHANNELS
                || unpositioned.iter().any(|layout| layout.count() == *count))
    };
    let free = (1..=MAX_INPUT_CHANNELS).take_while(is_free).last();

    // The others are the output itself, or the output less some of the three fronts.
    let outputs = mask_in(output).map_or(MASKS_WITH_CENTER.to_vec(), |mask| vec![mask]);
    let positioned = outputs
        .into_iter()
        .flat_map(|mask| [0, 4, 3, 7, 1, 2, 5, 6].map(|fronts| mask & !fronts));
    let positioned = positioned
        .map(ChannelLayout::positioned)
        .filter(|layout| (2..=MAX_INPUT_CHANNELS).contains(&layout.count()));
    let others = positioned
        .filter(fits)
        .chain(unpositioned.iter().copied())
        .filter(|layout| Some(layout.count()) > free);

    let free = free.map(|most| with_counts(output, 1..=most));
    free.into_iter()
        .chain(others.map(|layout| with_layout(output, layout)))
        .collect()
}

fn mask_in(structure: &gst::StructureRef) -> Option<u64> {
    structure
        .get::<gst::Bitmask>("channel-mask")
        .ok()
        .map(|mask| mask.0)
}

/// The numbers of channels that the structure allows, in rising order.
fn counts_in(structure: &gst::StructureRef) -> impl Iterator<Item = usize> {
    (1..=MAX_OUTPUT_CHANNELS).filter(|&count| {
        structure.can_intersect(
            &gst::Structure::builder(structure.name())
                .field("channels", count as i32)
                .build(),
        )
    })
}

fn with_counts(structure: &gst::StructureRef, counts: RangeInclusive<usize>) -> gst::Structure {
    let mut structure = structure.to_owned();
    structure.remove_field("channel-mask");
    match (*counts.start() as i32, *counts.end() as i32) {
        (fewest, most) if fewest == most => structure.set("channels", most),
        (fewest, most) => structure.set("channels", gst::IntRange::new(fewest, most)),
    }
    structure
}

fn with_layout(structure: &gst::StructureRef, layout: ChannelLayout) -> gst::Structure {
    let mut structure = with_counts(structure, layout.count()..=layout.count());
    if layout.count() > 1 {
        structure.set("channel-mask", gst::Bitmask::new(layout.mask()));
    }
    structure
}
