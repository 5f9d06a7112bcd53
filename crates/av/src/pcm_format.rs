//! The format of decoded audio, and how FFmpeg's names for channels meet the core's.

use ffmpeg::ffi::{self, AVChannelLayout, AVChannelOrder, AVSampleFormat};
use stagehand_core::{ChannelLayout, Format};

use crate::channels::{self, BACK_PAIR, SIDE_PAIR};

/// These bits are the core's too, which has its sides one bit further up.
const SHARED: u64 = channels::SURROUND_5_1 | channels::FRONT_OF_CENTER_PAIR | channels::BACK_CENTER;
/// The rest move by this much, to where the core takes them for no speaker in particular.
const OTHERS_SHIFT: u32 = 17;

/// A type of sample, from the coarsest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    U8,
    S16,
    S32,
    F32,
    F64,
}

impl Depth {
    pub const ALL: [Self; 5] = [Self::U8, Self::S16, Self::S32, Self::F32, Self::F64];

    /// The least that the filters can work in and that holds these samples.
    pub(crate) fn holding(format: AVSampleFormat) -> Self {
        match format {
            AVSampleFormat::U8
            | AVSampleFormat::U8P
            | AVSampleFormat::S16
            | AVSampleFormat::S16P => Self::S16,
            AVSampleFormat::S32 | AVSampleFormat::S32P => Self::S32,
            AVSampleFormat::FLT | AVSampleFormat::FLTP => Self::F32,
            _ => Self::F64,
        }
    }

    pub(crate) fn to_ffmpeg(self, planar: bool) -> AVSampleFormat {
        let (packed_format, planar_format) = match self {
            Self::U8 => (AVSampleFormat::U8, AVSampleFormat::U8P),
            Self::S16 => (AVSampleFormat::S16, AVSampleFormat::S16P),
            Self::S32 => (AVSampleFormat::S32, AVSampleFormat::S32P),
            Self::F32 => (AVSampleFormat::FLT, AVSampleFormat::FLTP),
            Self::F64 => (AVSampleFormat::DBL, AVSampleFormat::DBLP),
        };
        if planar { planar_format } else { packed_format }
    }

    /// Returns the size of one sample.
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 => 1,
            Self::S16 => 2,
            Self::S32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// Interleaved audio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PcmFormat {
    pub rate: u32,
    pub channels: usize,
    /// FFmpeg's, or 0 if the channels have no positions.
    pub mask: u64,
    pub depth: Depth,
}

impl PcmFormat {
    pub(crate) fn of(frame: &ffi::AVFrame) -> Self {
        let mask = if frame.ch_layout.order == AVChannelOrder::NATIVE {
            // SAFETY: in native order, the union holds the mask.
            unsafe { frame.ch_layout.u.mask }
        } else {
            0
        };
        let rate = frame.sample_rate as u32;
        let channels = frame.ch_layout.nb_channels as usize;
        Self {
            rate,
            channels,
            mask,
            depth: Depth::holding(AVSampleFormat(frame.format)),
        }
    }

    pub(crate) fn ffmpeg_layout(self) -> AVChannelLayout {
        AVChannelLayout {
            order: if self.mask == 0 {
                AVChannelOrder::UNSPEC
            } else {
                AVChannelOrder::NATIVE
            },
            nb_channels: self.channels as i32,
            u: ffi::AVChannelLayout__bindgen_ty_1 { mask: self.mask },
            opaque: std::ptr::null_mut(),
        }
    }

    /// Returns the size of one sample in each channel.
    pub fn frame_bytes(self) -> usize {
        self.channels * self.depth.bytes()
    }

    pub fn with_mask(self, mask: u64) -> Self {
        Self {
            channels: mask.count_ones() as usize,
            mask,
            ..self
        }
    }

    /// Channels without positions get the ones that FLAC and WAV give that many.
    pub fn positioned(self) -> Self {
        let usual = channels::USUAL
            .get(self.channels.wrapping_sub(1))
            .copied()
            .unwrap_or(0);
        if self.mask == 0 {
            Self {
                mask: usual,
                ..self
            }
        } else {
            self
        }
    }

    /// Calls side surrounds back ones, or the reverse. Codecs disagree about the name of a single
    /// pair.
    pub fn with_surrounds_renamed(self) -> Self {
        let surrounds = self.mask & (BACK_PAIR | SIDE_PAIR);
        if surrounds == BACK_PAIR || surrounds == SIDE_PAIR {
            self.with_mask(self.mask ^ (BACK_PAIR | SIDE_PAIR))
        } else {
            self
        }
    }

    pub fn core_format(self) -> Format {
        // 5.1 and 7.1 are often stored without positions; other numbers of channels could be
        // anything.
        let mask = match self.channels {
            2 => channels::STEREO,
            6 | 8 => self.positioned().mask,
            _ => self.mask,
        };
        let mask = mask & SHARED
            | (mask & SIDE_PAIR) << 1
            | (mask & !(SHARED | SIDE_PAIR)) << OTHERS_SHIFT;
        Format {
            rate: self.rate,
            layout: ChannelLayout::new(self.channels, mask),
        }
    }

    /// Returns this format with the channels that a filter gives.
    pub fn with_core_layout(self, layout: ChannelLayout) -> Self {
        if layout == self.core_format().layout {
            return self;
        }
        let mask = layout.mask();
        let mask =
            mask & SHARED | mask >> 1 & SIDE_PAIR | mask >> OTHERS_SHIFT & !(SHARED | SIDE_PAIR);
        Self {
            channels: layout.count(),
            mask: if layout.count() == 1 {
                channels::MONO
            } else {
                mask
            },
            ..self
        }
    }
}
