//! What the mask networks see. None of it depends on the level.

use multiversion::multiversion;

use super::Model;
use crate::signal::{DelayLine, math};

pub const GROUPS: usize = 16;
pub const CUES: usize = 4;
const CHANGE_GROUPS: usize = 32;
const MEMORY_FRAMES: usize = 48;
/// Contrast is against this many bands on each side.
const REACH: usize = 4;

/// Each line holds one row of bands for each recent frame.
pub struct Features {
    model: &'static Model,
    frames: usize,
    log: Vec<f32>,
    mean_log: Vec<f32>,
    scratch: Vec<f32>,
    /// Against neighbouring bands: harmonics stand out.
    contrast: DelayLine,
    /// Against the last second.
    change: DelayLine,
    /// The side's share.
    width: DelayLine,
    /// The features of the last three frames.
    recent: DelayLine,
}

impl Features {
    pub fn new(model: &'static Model) -> Self {
        let bands = model.bands;
        let history = DelayLine::new((model.look_ahead + 2) * bands);
        Self {
            model,
            frames: 0,
            log: vec![0.0; bands + 2 * REACH],
            mean_log: vec![0.0; bands],
            scratch: vec![0.0; bands],
            contrast: history.clone(),
            change: history.clone(),
            width: history,
            recent: DelayLine::new(3 * (bands + CHANGE_GROUPS + model.width_groups + 3 * GROUPS)),
        }
    }

    /// Takes a frame's band powers, and returns the network's input.
    pub fn describe(&mut self, mid: &[f32], side: &[f32]) -> &[f32] {
        self.frames = (self.frames + 1).min(MEMORY_FRAMES);
        describe(self, mid, side);
        self.recent.values()
    }

    /// The cues of each band of the frame that is being decided. The second is a sum of two rows.
    pub fn cues(&self) -> [&[f32]; CUES + 1] {
        let bands = self.model.bands;
        let rows = [(&self.contrast, 1), (&self.contrast, 0), (&self.contrast, 2), (&self.change, 1), (&self.width, 1)];
        rows.map(|(line, row)| &line.values()[row * bands..][..bands])
    }

    pub fn reset(&mut self) {
        self.frames = 0;
        self.mean_log.fill(0.0);
        for line in [&mut self.contrast, &mut self.change, &mut self.width, &mut self.recent] {
            line.clear();
        }
    }
}

#[multiversion(targets = "simd")]
fn describe(state: &mut Features, mid: &[f32], side: &[f32]) {
    let bands = state.model.bands;
    let row = state.recent.advance(state.recent.values().len() / 3);
    let (shape, row) = row.split_at_mut(bands);
    let (pooled_change, row) = row.split_at_mut(CHANGE_GROUPS);
    let (pooled_width, steadiness) = row.split_at_mut(state.model.width_groups);

    let level = math::sum(mid) + math::sum(side) + 1e-10;
    let (floor, log_level, step) = (level * 3e-7, math::ln(level), 1.0 / state.frames as f32);
    let (change, width) = (state.change.advance(bands), state.width.advance(bands));
    let log = &mut state.log[REACH..][..bands];
    for (((log, width), mid), side) in log.iter_mut().zip(width.iter_mut()).zip(mid).zip(side) {
        let total = mid + side + floor;
        *log = math::ln(total);
        *width = math::ln(side / total + 0.003) * 0.25 + 0.75;
    }
    for (((log, mean), shape), change) in log.iter().zip(&mut state.mean_log).zip(shape).zip(change.iter_mut()) {
        *mean += (log - *mean) * step;
        *shape = (log - log_level) * 0.25 + 1.75;
        *change = (log - *mean) * 0.25;
    }
    pool(change, pooled_change);
    pool(width, pooled_width);

    let contrast = state.contrast.advance(bands);
    for (band, (contrast, near)) in contrast.iter_mut().zip(state.log.array_windows::<{ 2 * REACH + 1 }>()).enumerate()
    {
        let count = band.min(REACH) + 1 + (bands - 1 - band).min(REACH);
        *contrast = 0.5 * (near[REACH] - near.iter().sum::<f32>() / count as i32 as f32);
    }
    for (pooled, lag) in steadiness.chunks_mut(GROUPS).zip([0, 1, 3]) {
        math::multiply(&mut state.scratch, state.contrast.latest(bands), state.contrast.latest((lag + 1) * bands));
        pool(&state.scratch, pooled);
        pooled.iter_mut().for_each(|x| *x = 2.0 * *x / (1.0 + x.abs()));
    }
}

fn pool(bands: &[f32], groups: &mut [f32]) {
    let size = bands.len() / groups.len();
    for (group, members) in groups.iter_mut().zip(bands.chunks_exact(size)) {
        *group = members.iter().sum::<f32>() / size as f32;
    }
}
