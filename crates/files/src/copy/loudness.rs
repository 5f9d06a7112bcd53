//! Measures a track before and after its filters (ITU-R BS.1770), to see whether its ReplayGain
//! still fits.

use av::{Depth, PcmFormat};
use ebur128::{EbuR128, Mode};

use crate::revision::Loudness;

/// A change of fewer decibels than this is not heard.
const TOLERANCE: f64 = 0.5;

pub struct Meter {
    state: EbuR128,
    depth: Depth,
}

impl Meter {
    /// Returns `None` for a format that cannot be measured.
    pub fn new(pcm: PcmFormat) -> Option<Self> {
        // With a histogram, its memory does not grow with the track.
        let state = EbuR128::new(
            pcm.channels as u32,
            pcm.rate,
            Mode::I | Mode::SAMPLE_PEAK | Mode::HISTOGRAM,
        );
        Some(Self {
            state: state.ok()?,
            depth: pcm.depth,
        })
    }

    /// Takes interleaved samples.
    pub fn push(&mut self, bytes: &[u8]) {
        fn samples<T, const BYTES: usize>(bytes: &[u8], decode: fn([u8; BYTES]) -> T) -> Vec<T> {
            bytes.as_chunks().0.iter().copied().map(decode).collect()
        }
        // It refuses only a part of a frame.
        let _ = match self.depth {
            Depth::U8 | Depth::S16 => self
                .state
                .add_frames_i16(&samples(bytes, i16::from_ne_bytes)),
            Depth::S32 => self
                .state
                .add_frames_i32(&samples(bytes, i32::from_ne_bytes)),
            Depth::F32 => self
                .state
                .add_frames_f32(&samples(bytes, f32::from_ne_bytes)),
            Depth::F64 => self
                .state
                .add_frames_f64(&samples(bytes, f64::from_ne_bytes)),
        };
    }

    fn lufs(&self) -> Option<f64> {
        self.state
            .loudness_global()
            .ok()
            .filter(|lufs| lufs.is_finite())
    }

    /// Returns `None` if the loudness is as good as that of `before`.
    pub fn change_from(&self, before: &Self) -> Option<Loudness> {
        let is_same = match (before.lufs(), self.lufs()) {
            (Some(before), Some(after)) => (after - before).abs() <= TOLERANCE,
            (before, after) => before == after,
        };
        let peaks =
            (0..self.state.channels()).filter_map(|channel| self.state.sample_peak(channel).ok());
        (!is_same).then(|| Loudness {
            lufs: self.lufs(),
            peak: peaks.fold(0.0, f64::max),
        })
    }
}
