//! The sample formats, and their conversion between interleaved bytes and planes.

use std::ops::{Add, Mul, Sub};

use multiversion::multiversion;

use crate::processor::{LOUDEST, QUIETEST};
use crate::signal::{Planes, math};

/// Interleaved, in the machine's byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleFormat {
    S16,
    S24,
    /// The sample fills the low 24 bits of 32.
    S24In32,
    S32,
    F32,
    F64,
}

impl SampleFormat {
    /// The room that one sample takes.
    pub fn bytes(self) -> usize {
        match self {
            Self::S16 => 2,
            Self::S24 => 3,
            Self::S24In32 | Self::S32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// A smaller sample counts as zero under a gain, as its product might be denormal.
pub const SMALLEST_FACTOR: f32 = 1e-25;

/// A float that holds a format's samples exactly, with full scale at 1.
pub trait Wide:
    Copy
    + Default
    + PartialOrd
    + Send
    + From<f32>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + 'static
{
    /// Returns the sample, or zero if it is too small or too large for a processor.
    fn sanitized(self) -> f32;
    /// Rounds the sample to an `f32`.
    fn narrowed(self) -> f32;
    /// Zero where multiplying would be slow.
    fn without_denormals(self) -> Self;
}

macro_rules! wide {
    ($float:ty) => {
        impl Wide for $float {
            #[inline(always)]
            fn sanitized(self) -> f32 {
                let size = self.abs();
                (if (size >= QUIETEST.into()) & (size <= LOUDEST.into()) {
                    self
                } else {
                    0.0
                }) as f32
            }

            #[inline(always)]
            fn narrowed(self) -> f32 {
                self as f32
            }

            #[inline(always)]
            fn without_denormals(self) -> Self {
                if self.abs() > SMALLEST_FACTOR.into() {
                    self
                } else {
                    0.0
                }
            }
        }
    };
}
wide!(f32);
wide!(f64);

/// A format of `BYTES` bytes a sample, in the machine's byte order.
pub trait Sample<const BYTES: usize>: 'static {
    type Wide: Wide;
    /// An integer format has a lowest and a highest value that round into it.
    const RANGE: Option<[Self::Wide; 2]> = None;
    fn decode(bytes: [u8; BYTES]) -> Self::Wide;
    fn encode(value: Self::Wide) -> [u8; BYTES];

    /// The same values, if the format is `f32`.
    fn as_f32(_values: &[Self::Wide]) -> Option<&[f32]> {
        None
    }
}

macro_rules! float_sample {
    ($float:ty, $bytes:literal $(, $method:item)?) => {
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

            $($method)?
        }
    };
}
float_sample!(
    f32,
    4,
    fn as_f32(values: &[f32]) -> Option<&[f32]> {
        Some(values)
    }
);
float_sample!(f64, 8);

impl Sample<2> for i16 {
    type Wide = f32;
    const RANGE: Option<[f32; 2]> = Some([-32_768.5 / 32_768.0, 32_767.5 / 32_768.0]);

    #[inline(always)]
    fn decode(bytes: [u8; 2]) -> f32 {
        f32::from(Self::from_ne_bytes(bytes)) / 32_768.0
    }

    #[inline(always)]
    fn encode(value: f32) -> [u8; 2] {
        (math::round(math::min(math::max(value * 32_768.0, -32_768.0), 32_767.0)) as Self)
            .to_ne_bytes()
    }
}

const FULL_SCALE_24: f64 = (1 << 23) as f64;
const FULL_SCALE_32: f64 = (1_u32 << 31) as f64;

const fn range_of(full_scale: f64) -> Option<[f64; 2]> {
    Some([-1.0 - 0.5 / full_scale, 1.0 - 0.5 / full_scale])
}

/// Rounds and saturates.
#[inline(always)]
fn to_integer(value: f64, full_scale: f64) -> i32 {
    // Adding this leaves the rounded value in the low bits.
    const SHIFT: f64 = (3_u64 << 51) as f64;
    let scaled = (value * full_scale).clamp(-full_scale, full_scale - 1.0);
    (scaled + SHIFT).to_bits() as i32
}

impl Sample<4> for i32 {
    type Wide = f64;
    const RANGE: Option<[f64; 2]> = range_of(FULL_SCALE_32);

    #[inline(always)]
    fn decode(bytes: [u8; 4]) -> f64 {
        f64::from(Self::from_ne_bytes(bytes)) / FULL_SCALE_32
    }

    #[inline(always)]
    fn encode(value: f64) -> [u8; 4] {
        to_integer(value, FULL_SCALE_32).to_ne_bytes()
    }
}

pub struct S24In32;

impl Sample<4> for S24In32 {
    type Wide = f64;
    const RANGE: Option<[f64; 2]> = range_of(FULL_SCALE_24);

    #[inline(always)]
    fn decode(bytes: [u8; 4]) -> f64 {
        // Some devices leave the top byte empty instead of extending the sign.
        f64::from(i32::from_ne_bytes(bytes) << 8) / FULL_SCALE_32
    }

    #[inline(always)]
    fn encode(value: f64) -> [u8; 4] {
        to_integer(value, FULL_SCALE_24).to_ne_bytes()
    }
}

pub struct S24;

impl Sample<3> for S24 {
    type Wide = f64;
    const RANGE: Option<[f64; 2]> = range_of(FULL_SCALE_24);

    #[inline(always)]
    fn decode([a, b, c]: [u8; 3]) -> f64 {
        S24In32::decode(if cfg!(target_endian = "little") {
            [a, b, c, 0]
        } else {
            [0, a, b, c]
        })
    }

    #[inline(always)]
    fn encode(value: f64) -> [u8; 3] {
        let [a, b, c, d] = S24In32::encode(value);
        if cfg!(target_endian = "little") {
            [a, b, c]
        } else {
            [b, c, d]
        }
    }
}

/// Calls a function whose last generic argument is the channel count. Loops with a known stride
/// vectorise.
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

/// Picks one channel out of interleaved frames.
pub fn decode_channel<S: Sample<BYTES>, const BYTES: usize>(
    bytes: &[u8],
    channels: usize,
    channel: usize,
    plane: &mut [S::Wide],
) {
    for_channels!(channels, decode_strided(bytes, channel, plane));
}

/// Interleaves the planes into `bytes`.
pub fn encode<S: Sample<BYTES>, const BYTES: usize>(planes: &Planes<S::Wide>, bytes: &mut [u8]) {
    match planes.channels() {
        2 => interleave_pair::<S, BYTES>(&planes[0], &planes[1], bytes),
        channels => for_channels!(channels, interleave(planes, bytes)),
    }
}

/// Both channels of stereo, in one pass.
#[multiversion(targets = "simd")]
pub fn decode_pair<S: Sample<BYTES>, const BYTES: usize>(
    bytes: &[u8],
    left: &mut [S::Wide],
    right: &mut [S::Wide],
) {
    let frames = bytes.as_chunks::<BYTES>().0.as_chunks::<2>().0;
    for ((left, right), frame) in left.iter_mut().zip(right).zip(frames) {
        *left = S::decode(frame[0]);
        *right = S::decode(frame[1]);
    }
}

#[multiversion(targets = "simd")]
fn interleave_pair<S: Sample<BYTES>, const BYTES: usize>(
    left: &[S::Wide],
    right: &[S::Wide],
    bytes: &mut [u8],
) {
    for ((frame, &left), &right) in bytes
        .as_chunks_mut::<BYTES>()
        .0
        .as_chunks_mut::<2>()
        .0
        .iter_mut()
        .zip(left)
        .zip(right)
    {
        frame[0] = S::encode(left);
        frame[1] = S::encode(right);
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

#[multiversion(targets("x86_64+avx2"))]
fn interleave<S: Sample<BYTES>, const BYTES: usize, const CHANNELS: usize>(
    planes: &Planes<S::Wide>,
    bytes: &mut [u8],
) {
    let frames = bytes
        .as_chunks_mut::<BYTES>()
        .0
        .as_chunks_mut::<CHANNELS>()
        .0;
    let planes: [&[S::Wide]; CHANNELS] =
        std::array::from_fn(|channel| &planes[channel][..frames.len()]);
    for (i, frame) in frames.iter_mut().enumerate() {
        for channel in 0..CHANNELS {
            frame[channel] = S::encode(planes[channel][i]);
        }
    }
}
