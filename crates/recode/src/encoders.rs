//! Opens an encoder for audio as close to a given format as the codec allows.

use av::channels::{MONO, STEREO, SURROUND_5_0, SURROUND_5_1, SURROUND_7_1};
use av::{Encoder, EncoderSettings, PcmFormat};

use crate::policy::{Layouts, Policy};

/// Fewer channels fit into these with silence in the rest.
const SURROUND: [u64; 3] = [SURROUND_5_0, SURROUND_5_1, SURROUND_7_1];
const COMMON_RATES: [u32; 9] = [
    8_000, 11_025, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000,
];

/// Opens an encoder with the settings' rate and channels, though perhaps under other names.
pub fn open_exact(settings: &EncoderSettings, input: PcmFormat) -> Option<Encoder> {
    let pcm = settings.pcm;
    let positioned = pcm.positioned();
    let renamed = positioned.with_surrounds_renamed();
    let layouts = Policy::of_encoder(&settings.encoder).layouts;
    let candidates = match layouts {
        Layouts::Any => [pcm, positioned, renamed],
        Layouts::BackSurrounds if renamed.mask < positioned.mask => [renamed, positioned, pcm],
        _ => [positioned, renamed, pcm],
    };
    let vorbis_order = PcmFormat { mask: 0, ..pcm }.positioned().mask;
    let keeps_positions = |pcm: &PcmFormat| {
        layouts != Layouts::VorbisOrder || pcm.channels <= 2 || pcm.mask == vorbis_order
    };
    let mut candidates = candidates.into_iter().filter(keeps_positions);
    candidates.find_map(|pcm| open_as(settings, pcm, input))
}

/// Opens an encoder whose channels have no names.
pub fn open_unlabelled(settings: &EncoderSettings, input: PcmFormat) -> Option<Encoder> {
    let [pcm, input] = [settings.pcm, input].map(|pcm| PcmFormat { mask: 0, ..pcm });
    open_as(settings, pcm, input)
}

fn open_as(settings: &EncoderSettings, pcm: PcmFormat, input: PcmFormat) -> Option<Encoder> {
    Encoder::open(
        &EncoderSettings {
            pcm,
            ..settings.clone()
        },
        input,
    )
    .ok()
}

/// Resamples if it has to, and only then mixes the channels.
pub fn open_nearest(settings: &EncoderSettings, input: PcmFormat) -> Option<Encoder> {
    let pcm = settings.pcm;
    let has_all_channels = |mask: &u64| {
        [pcm, pcm.with_surrounds_renamed()]
            .iter()
            .any(|own| own.positioned().mask & !mask == 0)
    };
    let wider = SURROUND
        .into_iter()
        .filter(|_| pcm.channels > 2)
        .filter(has_all_channels);
    let narrower = [SURROUND_5_1, STEREO, MONO]
        .into_iter()
        .filter(|mask| (mask.count_ones() as usize) < pcm.channels.max(3));
    let layouts = [pcm]
        .into_iter()
        .chain(wider.chain(narrower).map(|mask| pcm.with_mask(mask)));

    let higher = COMMON_RATES.into_iter().filter(|&rate| rate > pcm.rate);
    let lower = COMMON_RATES
        .into_iter()
        .rev()
        .filter(|&rate| rate < pcm.rate);
    let rates = [pcm.rate].into_iter().chain(higher).chain(lower);
    let mut formats =
        layouts.flat_map(|layout| rates.clone().map(move |rate| PcmFormat { rate, ..layout }));
    formats.find_map(|pcm| {
        open_exact(
            &EncoderSettings {
                pcm,
                ..settings.clone()
            },
            input,
        )
    })
}
