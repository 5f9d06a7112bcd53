//! What the laughter network sees. None of it depends on the level. Twin of
//! training/laughter/features.py.

use multiversion::multiversion;

use crate::neural::bands;
use crate::signal::{History, math};

pub const BANDS: usize = 128;

/// Coarse outputs have one value for each group of bands.
pub const GROUPS: usize = 16;

/// A value for each band.
pub type Row = [f32; BANDS];

const FINE_GROUPS: usize = 32;
pub const FEATURES: usize = BANDS + 2 * FINE_GROUPS + 4 * GROUPS;
pub const BAND_FEATURES: usize = 16;
/// The frames to come that the convolutions see, as far as the look-ahead reaches.
const LEADS: [usize; 2] = [2, 4];
pub const OUTLOOK: usize = 2 * LEADS.len();
/// The layer for detail also gets the band features at these places.
pub const CONTRAST_FEATURE: usize = 0;
pub const CHANGE_FEATURE: usize = 2;
const MEMORY_FRAMES: usize = 48;
/// The share of the way that the short averages move in a frame.
const SHORT_STEP: f32 = 0.2;
/// The running minimum rises by this many nepers of power in a frame, and may lie that far below
/// the level.
const MINIMUM_RISE: f32 = 0.01;
const MINIMUM_REACH: f32 = 12.0;

#[derive(Clone, Copy)]
struct Frame {
    /// This is each band against the frame's level.
    shape: Row,
    /// This is each band against its neighbours, with its short average.
    contrast: Row,
    held_contrast: Row,
    /// This is each band against the last second, with its short average.
    change: Row,
    held_change: Row,
    /// This is each band against its running minimum.
    rise: Row,
    /// The side's share.
    width: Row,
}

const ZEROS: Row = [0.0; BANDS];
const NO_FRAME: Frame = Frame {
    shape: ZEROS,
    contrast: ZEROS,
    held_contrast: ZEROS,
    change: ZEROS,
    held_change: ZEROS,
    rise: ZEROS,
    width: ZEROS,
};

pub struct Features {
    look_ahead: usize,
    /// The count stops at `MEMORY_FRAMES`.
    frames_heard: usize,
    /// This averages the bands' log powers.
    long_mean: Row,
    short_mean: Row,
    minimum: Row,
    frames: History<Frame>,
}

impl Features {
    /// `look_ahead` is in hops.
    pub fn new(look_ahead: usize) -> Self {
        Self {
            look_ahead,
            frames_heard: 0,
            long_mean: ZEROS,
            short_mean: ZEROS,
            minimum: [f32::MAX; BANDS],
            frames: History::new(look_ahead + 2, NO_FRAME),
        }
    }

    /// Takes a frame's powers of mid and side in each band, and describes the frame as a whole.
    pub fn push(&mut self, powers: &[[f32; 2]; BANDS], features: &mut [f32; FEATURES]) {
        self.frames_heard = (self.frames_heard + 1).min(MEMORY_FRAMES);
        describe_bands(self, powers);
        describe_frame(&self.frames, features);
    }

    /// Describes each band of the frame that is being decided.
    #[inline(always)]
    pub fn band_features(&self, band_features: &mut [Row; BAND_FEATURES]) {
        let before = self.frames.back(self.look_ahead + 1);
        let now = self.frames.back(self.look_ahead);
        let after = self.frames.back(self.look_ahead - 1);
        let newest = self.frames.back(0);
        let mean = |a: &Row, b: &Row| std::array::from_fn(|band| (a[band] + b[band]) / 2.0);
        let mut below = ZEROS;
        let mut above = ZEROS;
        below[1..].copy_from_slice(&now.contrast[..BANDS - 1]);
        above[..BANDS - 1].copy_from_slice(&now.contrast[1..]);
        *band_features = [
            now.contrast,
            mean(&before.contrast, &after.contrast),
            now.change,
            now.width,
            now.rise,
            std::array::from_fn(|band| after.contrast[band] - before.contrast[band]),
            mean(&below, &above),
            now.shape,
            before.held_contrast,
            newest.held_contrast,
            before.change,
            after.change,
            before.held_change,
            newest.held_change,
            mean(&before.width, &after.width),
            newest.rise,
        ];
    }

    /// The contrast and the change in later frames than that.
    pub fn outlook(&self) -> [&Row; OUTLOOK] {
        let [near, far] = LEADS.map(|lead| self.frames.back(self.look_ahead.saturating_sub(lead)));
        [&near.contrast, &near.change, &far.contrast, &far.change]
    }

    /// Forgets the running means.
    pub fn reset(&mut self) {
        self.frames_heard = 0;
        self.long_mean = ZEROS;
        self.short_mean = ZEROS;
        self.minimum = [f32::MAX; BANDS];
        for frame in self.frames.iter_mut() {
            *frame = NO_FRAME;
        }
    }
}

#[multiversion(targets = "simd")]
fn describe_bands(state: &mut Features, powers: &[[f32; 2]; BANDS]) {
    let held_contrast = state.frames.back(0).held_contrast;
    let held_change = state.frames.back(0).held_change;
    let frame = state.frames.advance();
    // The averages are plain means until they have heard enough.
    let long_step = 1.0 / state.frames_heard as f32;
    let short_step = math::max(long_step, SHORT_STEP);

    let level = math::sum(powers.as_flattened()) + 1e-10;
    let floor = level * 3e-7;
    let log_level = math::ln(level);
    let mut logs = ZEROS;
    for (band, [mid, side]) in powers.iter().enumerate() {
        let total = mid + side + floor;
        logs[band] = math::ln(total);
        frame.width[band] = math::ln(side / total + 0.003) * 0.25 + 0.75;
    }
    bands::contrast(&logs, &mut frame.contrast);

    for (band, log) in logs.into_iter().enumerate() {
        state.long_mean[band] += (log - state.long_mean[band]) * long_step;
        state.short_mean[band] += (log - state.short_mean[band]) * short_step;
        let risen = math::max(
            state.minimum[band] + MINIMUM_RISE,
            state.short_mean[band] - MINIMUM_REACH,
        );
        state.minimum[band] = math::min(state.short_mean[band], risen);

        frame.shape[band] = (log - log_level) * 0.25 + 1.75;
        frame.change[band] = (log - state.long_mean[band]) * 0.25;
        frame.rise[band] = math::max((log - state.minimum[band]) * 0.2 - 0.5, -1.0);
        frame.held_contrast[band] =
            math::approach(held_contrast[band], frame.contrast[band], short_step);
        frame.held_change[band] = math::approach(held_change[band], frame.change[band], short_step);
    }
}

#[multiversion(targets = "simd")]
fn describe_frame(frames: &History<Frame>, features: &mut [f32; FEATURES]) {
    let frame = frames.back(0);
    let (shape, rest) = features.split_at_mut(BANDS);
    let (change, rest) = rest.split_at_mut(FINE_GROUPS);
    let (width, rest) = rest.split_at_mut(GROUPS);
    let (steadiness, rise) = rest.split_at_mut(3 * GROUPS);

    shape.copy_from_slice(&frame.shape);
    pool::<{ BANDS / FINE_GROUPS }>(&frame.change, change);
    pool::<{ BANDS / GROUPS }>(&frame.width, width);
    pool::<{ BANDS / FINE_GROUPS }>(&frame.rise, rise);
    for (pooled, lag) in steadiness.chunks_mut(GROUPS).zip([0, 1, 3]) {
        let earlier = &frames.back(lag).contrast;
        pool::<{ BANDS / GROUPS }>(
            &std::array::from_fn(|band| frame.contrast[band] * earlier[band]),
            pooled,
        );
    }
    for x in steadiness.iter_mut() {
        *x = 2.0 * *x / (1.0 + x.abs());
    }
}

#[inline(always)]
fn pool<const SIZE: usize>(bands: &Row, groups: &mut [f32]) {
    for (group, members) in groups.iter_mut().zip(bands.as_chunks::<SIZE>().0) {
        *group = members.iter().sum::<f32>() / SIZE as f32;
    }
}
