//! The format of decoded audio, and how FFmpeg's names for channels meet the core's.

use ffmpeg::ffi::{self, AVChannelLayout, AVChannelOrder, AVSampleFormat};
use stagehand_core::{ChannelLayout, Format};

/// Bits of FFmpeg's mask. The first nine are the core's too, which has its sides one bit further up.
const SHARED: u64 = 0x1ff;
const BACKS: u64 = 0x30;
const SIDES: u64 = 0x600;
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
    pub(super) fn holding(format: AVSampleFormat) -> Self {
        match format {
            AVSampleFormat::U8 | AVSampleFormat::U8P | AVSampleFormat::S16 | AVSampleFormat::S16P => Self::S16,
            AVSampleFormat::S32 | AVSampleFormat::S32P => Self::S32,
            AVSampleFormat::FLT | AVSampleFormat::FLTP => Self::F32,
            _ => Self::F64,
        }
    }

    pub(super) fn to_ffmpeg(self, planar: bool) -> AVSampleFormat {
        let (packed_format, planar_format) = match self {
            Self::U8 => (AVSampleFormat::U8, AVSampleFormat::U8P),
            Self::S16 => (AVSampleFormat::S16, AVSampleFormat::S16P),
            Self::S32 => (AVSampleFormat::S32, AVSampleFormat::S32P),
            Self::F32 => (AVSampleFormat::FLT, AVSampleFormat::FLTP),
            Self::F64 => (AVSampleFormat::DBL, AVSampleFormat::DBLP),
        };
        if planar { planar_format } else { packed_format }
    }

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
pub struct Sound {
    pub rate: u32,
    pub channels: usize,
    /// FFmpeg's, or 0 if the channels have no positions.
    pub mask: u64,
    pub depth: Depth,
}

impl Sound {
    pub(super) fn of(frame: &ffi::AVFrame) -> Self {
        // SAFETY: in native order, the union holds the mask.
        let mask = if frame.ch_layout.order == AVChannelOrder::NATIVE { unsafe { frame.ch_layout.u.mask } } else { 0 };
        let (rate, channels) = (frame.sample_rate as u32, frame.ch_layout.nb_channels as usize);
        Self { rate, channels, mask, depth: Depth::holding(AVSampleFormat(frame.format)) }
    }

    pub(super) fn ffmpeg_layout(self) -> AVChannelLayout {
        AVChannelLayout {
            order: if self.mask == 0 { AVChannelOrder::UNSPEC } else { AVChannelOrder::NATIVE },
            nb_channels: self.channels as i32,
            u: ffi::AVChannelLayout__bindgen_ty_1 { mask: self.mask },
            opaque: std::ptr::null_mut(),
        }
    }

    pub fn frame_bytes(self) -> usize {
        self.channels * self.depth.bytes()
    }

    pub fn with_mask(self, mask: u64) -> Self {
        Self { channels: mask.count_ones() as usize, mask, ..self }
    }

    /// Channels without positions get the ones that FLAC and WAV give that many.
    pub fn positioned(self) -> Self {
        const USUAL: [u64; 8] = [0x4, 0x3, 0x7, 0x33, 0x37, 0x3f, 0x70f, 0x63f];
        let usual = USUAL.get(self.channels.wrapping_sub(1)).copied().unwrap_or(0);
        if self.mask == 0 { Self { mask: usual, ..self } } else { self }
    }

    /// With its one pair of surrounds named by the other of their two names, which codecs disagree about.
    pub fn with_surrounds_renamed(self) -> Self {
        let surrounds = self.mask & (BACKS | SIDES);
        if surrounds == BACKS || surrounds == SIDES { self.with_mask(self.mask ^ (BACKS | SIDES)) } else { self }
    }

    pub fn core_format(self) -> Format {
        // 5.1 and 7.1 are often stored without positions; other numbers of channels could be anything.
        let mask = match self.channels {
            2 => 0x3,
            6 | 8 => self.positioned().mask,
            _ => self.mask,
        };
        let mask = mask & SHARED | (mask & SIDES) << 1 | (mask & !(SHARED | SIDES)) << OTHERS_SHIFT;
        Format { rate: self.rate, layout: ChannelLayout::new(self.channels, mask) }
    }

    pub fn with_core_layout(self, layout: ChannelLayout) -> Self {
        if layout == self.core_format().layout {
            return self;
        }
        let mask = layout.mask();
        let mask = mask & SHARED | mask >> 1 & SIDES | mask >> OTHERS_SHIFT & !(SHARED | SIDES);
        Self { channels: layout.count(), mask: if layout.count() == 1 { 0x4 } else { mask }, ..self }
    }
}
