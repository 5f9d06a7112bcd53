//! Masks of speakers, as FFmpeg and WAV number them.

pub const FRONT_PAIR: u64 = 0x3;
pub const FRONT_CENTER: u64 = 0x4;
pub const LFE: u64 = 0x8;
pub const BACK_PAIR: u64 = 0x30;
pub const FRONT_OF_CENTER_PAIR: u64 = 0xc0;
pub const BACK_CENTER: u64 = 0x100;
pub const SIDE_PAIR: u64 = 0x600;

pub const MONO: u64 = FRONT_CENTER;
pub const STEREO: u64 = FRONT_PAIR;
pub const THREE_FRONTS: u64 = FRONT_PAIR | FRONT_CENTER;
pub const QUAD: u64 = FRONT_PAIR | BACK_PAIR;
pub const SURROUND_5_0: u64 = THREE_FRONTS | BACK_PAIR;
pub const SURROUND_5_1: u64 = SURROUND_5_0 | LFE;
pub const SURROUND_6_1: u64 = THREE_FRONTS | LFE | BACK_CENTER | SIDE_PAIR;
pub const SURROUND_7_1: u64 = SURROUND_5_1 | SIDE_PAIR;

/// What FLAC and WAV take one to eight channels for.
pub const USUAL: [u64; 8] = [
    MONO,
    STEREO,
    THREE_FRONTS,
    QUAD,
    SURROUND_5_0,
    SURROUND_5_1,
    SURROUND_6_1,
    SURROUND_7_1,
];
