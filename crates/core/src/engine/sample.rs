//! The four sample formats, and their conversion between interleaved bytes and planes.

use std::ops::{Add, Mul, Sub};

use multiversion::multiversion;

use super::processor::{LOUDEST, QUIETEST};
use crate::signal::{Planes, math};

/// Interleaved, in the machine's byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleFormat {
    S16,
    S32,
    F32,
    F64,
}

impl SampleFormat {
    pub fn bytes(self) -> usize {
        match self {
            Self::S16 => 2,
            Self::S32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// A float that holds a format's samples exactly, with full scale at 1.
pub trait Wide:
    Copy + Default + Send + From<f32> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + 'static
{
    /// As a processor may see it.
    fn sanitized(self) -> f32;
    /// Zero where multiplying would be slow.
    fn without_denormals(self) -> Self;
}

macro_rules! wide {
    ($float:ty) => {
        impl Wide for $float {
            #[inline(always)]
            fn sanitized(self) -> f32 {
                let size = self.abs();
                (if (size >= QUIETEST.into()) & (size <= LOUDEST.into()) { self } else { 0.0 }) as f32
            }

            #[inline(always)]
            fn without_denormals(self) -> Self {
                if self.abs() > 1e-25 { self } else { 0.0 }
            }
        }
    };
}
wide!(f32);
wide!(f64);

/// A format of `BYTES` bytes a sample, in the machine's byte order.
pub trait Sample<const BYTES: usize>: 'static {
    type Wide: Wide;
    fn decode(bytes: [u8; BYTES]) -> Self::Wide;
    fn encode(value: Self::Wide) -> [u8; BYTES];
}

macro_rules! float_sample {
    ($float:ty, $bytes:literal) => {
        impl Sample<$bytes> for $float {
            type Wide = Self;

            #[inline(always)]
            fn decode(bytes: [u8; $bytes]) -> Self {
                let value = Self::from_ne_bytes(bytes);
                if value.abs() <= Self::MAX { value } else { 0.0 }
            }

            #[inline(always)]
            fn encode(value: Self) -> [u8; $bytes] {
                // A gain can carry a huge sample to infinity, which counts as silence here too.
                Self::decode(value.to_ne_bytes()).to_ne_bytes()
            }
        }
    };
}
float_sample!(f32, 4);
float_sample!(f64, 8);

impl Sample<2> for i16 {
    type Wide = f32;

    #[inline(always)]
    fn decode(bytes: [u8; 2]) -> f32 {
        f32::from(Self::from_ne_bytes(bytes)) / 32_768.0
    }

    #[inline(always)]
    fn encode(value: f32) -> [u8; 2] {
        (math::round(math::min(math::max(value * 32_768.0, -32_768.0), 32_767.0)) as Self).to_ne_bytes()
    }
}

impl Sample<4> for i32 {
    type Wide = f64;

    #[inline(always)]
    fn decode(bytes: [u8; 4]) -> f64 {
        f64::from(Self::from_ne_bytes(bytes)) / 2_147_483_648.0
    }

    #[inline(always)]
    fn encode(value: f64) -> [u8; 4] {
        // Adding this leaves the rounded value in the low bits.
        const SHIFT: f64 = (3_u64 << 51) as f64;
        let scaled = (value * 2_147_483_648.0).clamp(Self::MIN.into(), Self::MAX.into());
        ((scaled + SHIFT).to_bits() as Self).to_ne_bytes()
    }
}

/// Calls a function whose last generic argument is the channel count. Loops with a known stride vectorise.
macro_rules! for_channels {
    ($channels:expr, $function:ident $arguments:tt) => {
        for_channels!($channels, $function $arguments, 1 2 3 4 5 6 7 8 9)
    };
    ($channels:expr, $function:ident $arguments:tt, $($count:literal)*) => {
        match $channels {
            $($count => $function::<S, BYTES, $count> $arguments,)*
            _ => unreachable!("the engine limits the channels"),
        }
    };
}

pub fn decode_channel<S: Sample<BYTES>, const BYTES: usize>(
    bytes: &[u8],
    channels: usize,
    channel: usize,
    plane: &mut [S::Wide],
) {
    match (channels, channel) {
        (2, 0) => decode_of_pair::<S, BYTES, 0>(bytes, plane),
        (2, _) => decode_of_pair::<S, BYTES, 1>(bytes, plane),
        _ => for_channels!(channels, decode_strided(bytes, channel, plane)),
    }
}

pub fn encode<S: Sample<BYTES>, const BYTES: usize>(planes: &Planes<S::Wide>, bytes: &mut [u8]) {
    match planes.channels() {
        2 => interleave_pair::<S, BYTES>(&planes[0], &planes[1], bytes),
        channels => for_channels!(channels, interleave(planes, bytes)),
    }
}

#[multiversion(targets = "simd")]
fn decode_of_pair<S: Sample<BYTES>, const BYTES: usize, const CHANNEL: usize>(bytes: &[u8], plane: &mut [S::Wide]) {
    for (value, frame) in plane.iter_mut().zip(bytes.as_chunks::<BYTES>().0.as_chunks::<2>().0) {
        *value = S::decode(frame[CHANNEL]);
    }
}

#[multiversion(targets = "simd")]
fn interleave_pair<S: Sample<BYTES>, const BYTES: usize>(left: &[S::Wide], right: &[S::Wide], bytes: &mut [u8]) {
    for ((frame, &left), &right) in
        bytes.as_chunks_mut::<BYTES>().0.as_chunks_mut::<2>().0.iter_mut().zip(left).zip(right)
    {
        (frame[0], frame[1]) = (S::encode(left), S::encode(right));
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn decode_strided<S: Sample<BYTES>, const BYTES: usize, const CHANNELS: usize>(
    bytes: &[u8],
    channel: usize,
    plane: &mut [S::Wide],
) {
    assert!(channel < CHANNELS);
    let frames = bytes.as_chunks::<BYTES>().0.as_chunks::<CHANNELS>().0;
    for (value, frame) in plane.iter_mut().zip(frames) {
        *value = S::decode(frame[channel]);
    }
}

#[multiversion(targets = "simd")]
fn interleave<S: Sample<BYTES>, const BYTES: usize, const CHANNELS: usize>(planes: &Planes<S::Wide>, bytes: &mut [u8]) {
    let frames = bytes.as_chunks_mut::<BYTES>().0.as_chunks_mut::<CHANNELS>().0;
    let planes: [&[S::Wide]; CHANNELS] = std::array::from_fn(|channel| &planes[channel][..frames.len()]);
    for (i, frame) in frames.iter_mut().enumerate() {
        for channel in 0..CHANNELS {
            frame[channel] = S::encode(planes[channel][i]);
        }
    }
}
