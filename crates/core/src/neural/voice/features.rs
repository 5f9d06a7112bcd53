//! What the voice network sees of each band. None of it depends on the level. Twin of
//! training/voice/features.py.

use multiversion::multiversion;

use crate::channel_layout::MidSide;
use crate::neural::bands::{self, Bands, Resolution};
use crate::signal::aligned;
use crate::signal::math;
use crate::signal::stft::{Complex, Spectrum};

pub const BANDS: usize = 256;
/// Most layers work on groups of this many bands.
pub const GROUP: usize = 4;
pub const POSITIONS: usize = BANDS / GROUP;
pub const FEATURES: usize = 8;
const MEMORY_FRAMES: usize = 48;
/// The reference level may lie this many nepers of power below and above a frame's own.
const BELOW: f32 = 3.0;
const ABOVE: f32 = 6.0;

/// One feature, by a band's place in its group and then by group. That makes a strided convolution
/// contiguous.
pub type Feature = [[f32; POSITIONS]; GROUP];

/// The powers of mid and of side, their cross power, and the two parts of the phase's bend,
/// weighted by power.
type Sums = [f32; 5];

pub struct Features {
    pub bands: Bands,
    /// These unit vectors are each bin's phase in the last frame of mid, and how far that had
    /// advanced.
    phases: Spectrum,
    advances: Spectrum,
    bin_sums: Vec<Sums>,
    /// The count stops at `MEMORY_FRAMES`.
    frames_heard: usize,
    reference_level: f32,
    /// These are the bands' log powers in the last frame.
    previous: [f32; BANDS],
    mean: [f32; BANDS],
}

impl Features {
    pub fn new(resolution: &Resolution, rate: u32) -> Self {
        let bands = Bands::new(resolution, rate);
        Self {
            phases: aligned(bands.bins()),
            advances: aligned(bands.bins()),
            bin_sums: vec![[0.0; 5]; bands.bins()],
            bands,
            frames_heard: 0,
            reference_level: 0.0,
            previous: [0.0; BANDS],
            mean: [0.0; BANDS],
        }
    }

    /// Describes the newest frame.
    pub fn push(&mut self, spectra: &MidSide<Spectrum>, features: &mut [Feature; FEATURES]) {
        let mut sums = [[0.0; 5]; BANDS];
        measure(
            &spectra.mid,
            &spectra.side,
            &mut self.phases,
            &mut self.advances,
            &mut self.bin_sums,
        );
        self.bands.gather(&self.bin_sums, &mut sums);
        self.frames_heard = (self.frames_heard + 1).min(MEMORY_FRAMES);
        describe(self, &sums, features);
    }

    /// Forgets the earlier frames' phases.
    pub fn reset(&mut self) {
        self.phases.fill(Complex::ZERO);
        self.advances.fill(Complex::ZERO);
        self.frames_heard = 0;
        self.reference_level = 0.0;
        self.mean = [0.0; BANDS];
    }
}

/// A steady partial's phase advances by the same angle in every hop. A voice's does not: it bends.
#[multiversion(targets = "simd")]
fn measure(
    mid: &[Complex],
    side: &[Complex],
    phases: &mut [Complex],
    advances: &mut [Complex],
    sums: &mut [Sums],
) {
    let bins = sums.len();
    let mid = &mid[..bins];
    let side = &side[..bins];
    let phases = &mut phases[..bins];
    let advances = &mut advances[..bins];
    for bin in 0..bins {
        let power = mid[bin].norm_sqr();
        let phase = mid[bin] * (1.0 / (power + 1e-24).sqrt());
        let advance = phase * phases[bin].conj();
        let bend = advance * advances[bin].conj() * power;
        phases[bin] = phase;
        advances[bin] = advance;
        sums[bin] = [
            power,
            side[bin].norm_sqr(),
            (mid[bin] * side[bin].conj()).re,
            bend.re,
            bend.im,
        ];
    }
}

#[multiversion(targets = "simd")]
fn describe(state: &mut Features, sums: &[Sums; BANDS], features: &mut [Feature; FEATURES]) {
    let mut totals = [0.0; BANDS];
    for (total, [mid, side, ..]) in totals.iter_mut().zip(sums) {
        *total = mid + side;
    }
    // The averages are plain means until they have heard enough.
    let step = 1.0 / state.frames_heard as f32;
    let level = math::ln(math::sum(&totals) + 1e-10);
    state.reference_level =
        math::approach(state.reference_level, level, step).clamp(level - BELOW, level + ABOVE);
    let floor = state.reference_level.exp() * 1e-7;

    let mut rows = [[0.0; BANDS]; FEATURES];
    let [
        level,
        contrast,
        change,
        slope,
        width,
        balance,
        steadiness,
        bend,
    ] = &mut rows;
    let mut logs = [0.0; BANDS];
    for (band, &[_, side, cross, bend_re, bend_im]) in sums.iter().enumerate() {
        let total = totals[band] + floor;
        let inverse = 1.0 / (totals[band] + floor);
        logs[band] = math::ln(total) - state.reference_level;
        width[band] = math::ln(side * inverse + 0.003) * 0.35 + 1.0;
        balance[band] = 2.0 * cross * inverse;
        steadiness[band] = bend_re * inverse;
        bend[band] = bend_im * inverse;
    }
    bands::contrast(&logs, contrast);
    if state.frames_heard == 1 {
        state.previous = logs;
    }
    for (band, log) in logs.into_iter().enumerate() {
        state.mean[band] += (log - state.mean[band]) * step;
        level[band] = log * 0.25 + 2.0;
        change[band] = (log - state.mean[band]) * 0.35;
        slope[band] = (log - state.previous[band]) * 0.35;
    }
    state.previous = logs;

    for (feature, row) in features.iter_mut().zip(&rows) {
        for (position, group) in row.as_chunks::<GROUP>().0.iter().enumerate() {
            for member in 0..GROUP {
                feature[member][position] = group[member];
            }
        }
    }
}
