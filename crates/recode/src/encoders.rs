//! Opens an encoder for audio as close to a given format as the codec allows.

use av::channels::{MONO, STEREO, SURROUND_5_0, SURROUND_5_1, SURROUND_7_1};
use av::{Encoder, EncoderSettings, Sound};

use crate::policy::{Layouts, Policy};

/// Fewer channels fit into these with silence in the rest.
const SURROUND: [u64; 3] = [SURROUND_5_0, SURROUND_5_1, SURROUND_7_1];
const COMMON_RATES: [u32; 9] = [
    8_000, 11_025, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000,
];

/// Opens an encoder with the settings' rate and channels, though perhaps under other names.
pub fn open_exact(settings: &EncoderSettings, input: Sound) -> Option<Encoder> {
    let sound = settings.sound;
    let positioned = sound.positioned();
    let renamed = positioned.with_surrounds_renamed();
    let layouts = Policy::of_encoder(&settings.encoder).layouts;
    let candidates = match layouts {
        Layouts::Any => [sound, positioned, renamed],
        Layouts::BackSurrounds if renamed.mask < positioned.mask => [renamed, positioned, sound],
        _ => [positioned, renamed, sound],
    };
    let vorbis_order = Sound { mask: 0, ..sound }.positioned().mask;
    let keeps_positions = |sound: &Sound| {
        layouts != Layouts::VorbisOrder || sound.channels <= 2 || sound.mask == vorbis_order
    };
    let mut candidates = candidates.into_iter().filter(keeps_positions);
    candidates.find_map(|sound| {
        Encoder::open(
            &EncoderSettings {
                sound,
                ..settings.clone()
            },
            input,
        )
        .ok()
    })
}

/// Resamples if it has to, and only then mixes the channels.
pub fn open_nearest(settings: &EncoderSettings, input: Sound) -> Option<Encoder> {
    let sound = settings.sound;
    let has_all_channels = |mask: &u64| {
        [sound, sound.with_surrounds_renamed()]
            .iter()
            .any(|own| own.positioned().mask & !mask == 0)
    };
    let wider = SURROUND
        .into_iter()
        .filter(|_| sound.channels > 2)
        .filter(has_all_channels);
    let narrower = [SURROUND_5_1, STEREO, MONO]
        .into_iter()
        .filter(|mask| (mask.count_ones() as usize) < sound.channels.max(3));
    let layouts = [sound]
        .into_iter()
        .chain(wider.chain(narrower).map(|mask| sound.with_mask(mask)));

    let higher = COMMON_RATES.into_iter().filter(|&rate| rate > sound.rate);
    let lower = COMMON_RATES
        .into_iter()
        .rev()
        .filter(|&rate| rate < sound.rate);
    let rates = [sound.rate].into_iter().chain(higher).chain(lower);
    let mut sounds =
        layouts.flat_map(|layout| rates.clone().map(move |rate| Sound { rate, ..layout }));
    sounds.find_map(|sound| {
        open_exact(
            &EncoderSettings {
                sound,
                ..settings.clone()
            },
            input,
        )
    })
}
