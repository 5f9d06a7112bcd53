//! Caps: the templates, and which output goes with which input.

use gst_audio::{AUDIO_FORMAT_F32, AUDIO_FORMAT_F64, AUDIO_FORMAT_S16, AUDIO_FORMAT_S32};
use gst_audio::{AudioCapsBuilder, AudioChannelPosition, AudioInfo};

use super::Filter;
use crate::dsp::{mix::MOST_CHANNELS, speakers::Speakers};

/// Interleaved audio in every format and at every rate that the elements take.
pub struct RawAudio(gst::Caps);

impl RawAudio {
    pub fn up_to(channels: i32) -> Self {
        let builder = AudioCapsBuilder::new_interleaved()
            .format_list([AUDIO_FORMAT_F32, AUDIO_FORMAT_F64, AUDIO_FORMAT_S32, AUDIO_FORMAT_S16])
            .rate_range(8_000..=192_000);
        Self(if channels == 1 { builder.channels(1).build() } else { builder.channels_range(1..=channels).build() })
    }

    pub fn one_of(layouts: &[Speakers]) -> Self {
        let any = Self::up_to(1).0;
        Self(layouts.iter().flat_map(|layout| any.iter().map(|s| with_speakers(s, *layout, true))).collect())
    }
}

pub fn pad_templates<F: Filter>() -> Vec<gst::PadTemplate> {
    let pads = [("sink", gst::PadDirection::Sink), ("src", gst::PadDirection::Src)];
    let template = |((name, direction), audio): (_, RawAudio)| {
        gst::PadTemplate::new(name, direction, gst::PadPresence::Always, &audio.0).expect("a valid template")
    };
    pads.into_iter().zip(F::pads()).map(template).collect()
}

pub fn speakers_of(info: &AudioInfo) -> Speakers {
    let mask = info.positions().and_then(|positions| AudioChannelPosition::positions_to_mask(positions, false).ok());
    Speakers::new(info.channels() as usize, mask.unwrap_or(0))
}

fn with_speakers(structure: &gst::StructureRef, speakers: Speakers, with_mask: bool) -> gst::Structure {
    let mut structure = structure.to_owned();
    structure.set("channels", speakers.count() as i32);
    structure.remove_field("channel-mask");
    if with_mask && speakers.count() > 1 {
        structure.set("channel-mask", gst::Bitmask::new(speakers.mask()));
    }
    structure
}

fn allows(structure: &gst::StructureRef, channels: usize) -> bool {
    structure.can_intersect(&gst::Structure::builder(structure.name()).field("channels", channels as i32).build())
}

/// What the other pad can carry when the pad facing `direction` carries `caps`.
pub fn transform<F: Filter>(settings: &F, direction: gst::PadDirection, caps: &gst::Caps) -> gst::Caps {
    if caps.is_any() || settings.outputs(Speakers::STEREO).is_none() {
        return caps.clone();
    }
    let mut result = gst::Caps::new_empty();
    for structure in caps.iter() {
        let from_input = direction == gst::PadDirection::Sink;
        let mask = structure.get::<gst::Bitmask>("channel-mask").ok().filter(|_| from_input);
        for channels in 1..MOST_CHANNELS {
            let usual_mask = AudioChannelPosition::fallback_mask(channels as u32);
            let input = Speakers::new(channels, mask.map_or(usual_mask, |mask| mask.0));
            for output in settings.outputs(input).unwrap_or_default() {
                if from_input && allows(structure, channels) {
                    result.merge_structure(with_speakers(structure, output, mask.is_some() || channels <= 2));
                } else if !from_input && allows(structure, output.count()) {
                    result.merge_structure(with_speakers(structure, input, false));
                }
            }
        }
    }
    result
}
