//! Above the top of what the network hears, bins follow its highest bands. But an audience's
//! spectrum falls there, so what stands far above those bands is an alarm, glass or a cymbal, and
//! stays.

use std::ops::Range;

use crate::signal::masking::SpectralMasker;
use crate::signal::stft::power_of;

/// The network's bins from this share of its top on are the reference.
const REFERENCE_FROM: f32 = 0.7;
/// The audience has at most this many times their power.
const HEADROOM: f32 = 4.0;
/// The bins that are judged together: about 400 Hz.
const WIDTH: usize = 16;

/// Lowers the shares above the first `heard_bins`, in the decided frame of these channels.
pub fn spare_treble(masker: &mut SpectralMasker, channels: &[usize], heard_bins: usize) {
    let mean_power = |masker: &SpectralMasker, bins: Range<usize>| {
        let power_in = |&channel: &usize| power_of(&masker.decided(channel)[bins.clone()]);
        channels.iter().map(power_in).sum::<f32>() / bins.len() as f32
    };
    let reference = (REFERENCE_FROM * heard_bins as f32) as usize..heard_bins;
    let most_power = HEADROOM * mean_power(masker, reference);

    let all_bins = masker.shares.mid.len();
    for start in (heard_bins..all_bins).step_by(WIDTH) {
        let bins = start..all_bins.min(start + WIDTH);
        let power = mean_power(masker, bins.clone());
        if power > most_power {
            for shares in masker.shares.both_mut() {
                for share in &mut shares[bins.clone()] {
                    *share *= most_power / power;
                }
            }
        }
    }
}
