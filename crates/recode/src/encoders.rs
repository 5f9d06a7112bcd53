//! Opens an encoder for audio as close to a given format as the codec allows.

use av::{Encoder, EncoderSettings, Sound};

const STEREO: u64 = 0x3;
const MONO: u64 = 0x4;
/// 5.0, 5.1 and 7.1. Fewer channels fit into these with silence in the rest.
const SURROUND: [u64; 3] = [0x37, 0x3f, 0x63f];
const COMMON_RATES: [u32; 9] = [8_000, 11_025, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000];

/// With the rate and the channels of `settings.sound`, though perhaps under other names.
pub fn open_exact(settings: &EncoderSettings, input: Sound) -> Option<Encoder> {
    let sound = settings.sound;
    let (positioned, renamed) = (sound.positioned(), sound.positioned().with_surrounds_renamed());
    let candidates = match settings.encoder.as_str() {
        // With side surrounds it writes a rare kind of header, which many decoders cannot read.
        "aac" if renamed.mask < positioned.mask => [renamed, positioned, sound],
        // It guesses badly without positions.
        "aac" | "ac3" | "eac3" | "libopus" | "libvorbis" | "alac" => [positioned, renamed, sound],
        _ => [sound, positioned, renamed],
    };
    let mut candidates = candidates.into_iter().filter(|&sound| keeps_positions(&settings.encoder, sound));
    candidates.find_map(|sound| Encoder::open(&EncoderSettings { sound, ..settings.clone() }, input).ok())
}

/// These encoders only warn of a layout that they cannot store, and its channels then play from the wrong speakers.
fn keeps_positions(encoder: &str, sound: Sound) -> bool {
    let vorbis_order = Sound { mask: 0, ..sound }.positioned().mask;
    !["libvorbis", "libopus"].contains(&encoder) || sound.channels <= 2 || sound.mask == vorbis_order
}

/// Resamples if it has to, and only then mixes the channels.
pub fn open_nearest(settings: &EncoderSettings, input: Sound) -> Option<Encoder> {
    let sound = settings.sound;
    let has_all_channels =
        |mask: &u64| [sound, sound.with_surrounds_renamed()].iter().any(|own| own.positioned().mask & !mask == 0);
    let wider = SURROUND.into_iter().filter(|_| sound.channels > 2).filter(has_all_channels);
    let narrower =
        [SURROUND[1], STEREO, MONO].into_iter().filter(|mask| (mask.count_ones() as usize) < sound.channels.max(3));
    let layouts = [sound].into_iter().chain(wider.chain(narrower).map(|mask| sound.with_mask(mask)));

    let higher = COMMON_RATES.into_iter().filter(|&rate| rate > sound.rate);
    let lower = COMMON_RATES.into_iter().rev().filter(|&rate| rate < sound.rate);
    let rates = [sound.rate].into_iter().chain(higher).chain(lower);
    let mut sounds = layouts.flat_map(|layout| rates.clone().map(move |rate| Sound { rate, ..layout }));
    sounds.find_map(|sound| open_exact(&EncoderSettings { sound, ..settings.clone() }, input))
}
