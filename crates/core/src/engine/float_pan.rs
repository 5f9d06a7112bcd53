//! Mono floats into interleaved surround at steady gains, in one pass.
//!
//! The optimiser interleaves five or six planes slowly. Here each vector of the output is a
//! shuffle of a few samples of the source, times a pattern of gains.

use fearless_simd::{Level, dispatch, f32x4, f32x8, prelude::*, u8x32};
use fearless_simd_macros::simd;

use super::sample::SMALLEST_FACTOR;

/// This many frames fill a whole number of vectors.
const GROUP: usize = 8;
/// The samples that one shuffle picks from.
const WINDOW: usize = 4;
const BYTES: usize = size_of::<f32>();

/// `bytes` has room for as many frames as `source` has samples. No gain is above 1, so nothing
/// overflows.
pub fn pan<const CHANNELS: usize>(source: &[f32], gains: [f32; CHANNELS], bytes: &mut [u8]) {
    let (groups, rest) = source.as_chunks::<GROUP>();
    let (room, room_for_rest) = bytes.split_at_mut(size_of_val(groups) * CHANNELS);
    let pan_groups = |groups: &[[f32; GROUP]], room: &mut [u8]| {
        dispatch!(Level::new(), simd => pan_groups(simd, groups, gains, room));
    };
    pan_groups(groups, room);

    if !rest.is_empty() {
        let mut padded = [0.0; GROUP];
        padded[..rest.len()].copy_from_slice(rest);
        let mut output = [[0; GROUP * BYTES]; CHANNELS];
        pan_groups(&[padded], output.as_flattened_mut());
        room_for_rest.copy_from_slice(&output.as_flattened()[..room_for_rest.len()]);
    }
}

#[simd]
fn pan_groups<S: Simd, const CHANNELS: usize>(
    simd: S,
    groups: &[[f32; GROUP]],
    gains: [f32; CHANNELS],
    room: &mut [u8],
) {
    let window_start = |vector: usize| (vector * GROUP / CHANNELS).min(GROUP - WINDOW);
    let gains: [_; CHANNELS] = std::array::from_fn(|vector| {
        f32x8::from_fn(simd, |lane| gains[(vector * GROUP + lane) % CHANNELS])
    });
    let shuffles: [_; CHANNELS] = std::array::from_fn(|vector| {
        u8x32::from_fn(simd, |byte| {
            let frame = (vector * GROUP + byte / BYTES) / CHANNELS;
            ((frame - window_start(vector)) * BYTES + byte % BYTES) as u8
        })
    });
    let zeros = f32x8::splat(simd, 0.0);

    let vectors = room.as_chunks_mut::<{ GROUP * BYTES }>().0;
    for (group, rooms) in groups.iter().zip(vectors.as_chunks_mut::<CHANNELS>().0) {
        for (vector, room) in rooms.iter_mut().enumerate() {
            let window = f32x4::from_slice(simd, &group[window_start(vector)..][..WINDOW]);
            let samples = f32x8::block_splat(window).swizzle_dyn_within_blocks(shuffles[vector]);
            let samples = samples
                .abs()
                .simd_gt(SMALLEST_FACTOR)
                .select(samples, zeros);
            // Adding zero keeps negative zeros out of silent channels.
            let panned = samples.mul_add(gains[vector], zeros);
            panned.to_bytes().store_slice(room);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn panned_bits<const CHANNELS: usize>(source: &[f32], gains: [f32; CHANNELS]) -> Vec<u32> {
        let mut bytes = vec![0xff; size_of_val(source) * CHANNELS];
        pan(source, gains, &mut bytes);
        let samples = bytes.as_chunks().0.iter();
        samples.map(|&sample| u32::from_ne_bytes(sample)).collect()
    }

    fn assert_products<const CHANNELS: usize>(gains: [f32; CHANNELS]) {
        for frames in 0..=3 * GROUP {
            let source: Vec<f32> = (0..frames).map(|i| 0.37 - 0.05 * i as f32).collect();
            let products = source.iter().flat_map(|x| gains.map(|gain| x * gain));
            let expected: Vec<u32> = products.map(f32::to_bits).collect();
            assert_eq!(panned_bits(&source, gains), expected, "{frames} frames");
        }
    }

    #[test]
    fn any_number_of_frames_gets_each_channels_gain() {
        assert_products([0.1, 0.7, 1.0, 0.3, 0.2]);
        assert_products([0.1, 0.7, 1.0, 0.3, 0.2, 0.9]);
    }

    #[test]
    fn silent_channels_and_tiny_samples_are_plain_zeros() {
        assert_eq!(panned_bits(&[-0.5], [0.0; 5]), [0; 5]);
        assert_eq!(panned_bits(&[-1e-37], [0.01; 5]), [0; 5]);
    }
}
