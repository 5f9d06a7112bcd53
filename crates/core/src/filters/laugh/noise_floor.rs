//! Follows the level of a programme's background in each band of one channel. Levels are logarithms
//! of power.
//!
//! The floor falls wherever the audio stays below it. It rises only where the network hears the
//! background alone, so neither a long laugh nor unbroken talk can raise it.

use crate::signal::{History, math};

/// The floor averages this many frames of background.
const AVERAGED_FRAMES: f32 = 10.0;
/// One frame counts as at most this far below the floor, and the floor falls by at most this much
/// in a frame.
const DEEPEST_DIP: f32 = 1.5;
const FASTEST_FALL: f32 = 0.1;
/// A dip has to last this many frames to be a bound on the floor.
const DIP_FRAMES: usize = 3;
/// The floor never rises above the lowest dip of this many blocks of frames: 2.5 s, laughs not
/// counted.
const BLOCKS: usize = 6;
const BLOCK_FRAMES: usize = 20;
/// Until some background has been heard, it is guessed to lie this far (30 dB) below the loudest
/// audio. Around the viewer it is far lower (45 dB), where a guess would be the audience's ghost.
const GUESSED_DEPTH: f32 = 7.0;
const GUESSED_SURROUND_DEPTH: f32 = 10.4;
/// While it is guessed, background counts this much (10 dB) lower: a note that opens a stream
/// sounds like one, and would come back as noise.
const OPENING_CAUTION: f32 = 2.3;
/// A band whose floor averages fewer frames than this follows its neighbours, down to this far
/// below them.
const TRUSTED_FRAMES: f32 = 3.0;
const NEIGHBOUR_STEP: f32 = 0.3;

pub struct NoiseFloor {
    pub levels: Vec<f32>,
    smoothed_levels: Vec<f32>,
    /// How far chance can leave a dip in steady noise below its level.
    margins: Vec<f32>,
    /// This counts the frames of background that have been averaged, up to `AVERAGED_FRAMES`.
    weights: Vec<f32>,
    recent: History<Vec<f32>>,
    /// The least bound in each block.
    ceilings: History<Vec<f32>>,
    frames_in_block: usize,
    /// Counts down to when the guess stands.
    guessing_frames: usize,
    guessed_depth: f32,
}

impl NoiseFloor {
    /// `widths` are those of the bands, in bins.
    pub fn new(widths: impl Iterator<Item = usize>, is_surround: bool) -> Self {
        // The logarithm of one bin's power varies by 1.3, and neighbouring bins are not quite
        // independent.
        let margins: Vec<f32> = widths
            .map(|bins| 0.3 + 1.8 / (bins as f32).sqrt())
            .collect();
        let row = vec![0.0; margins.len()];
        let recent = History::new(DIP_FRAMES, row.clone());
        let ceilings = History::new(BLOCKS, row.clone());
        let mut floor = Self {
            levels: row.clone(),
            smoothed_levels: row.clone(),
            margins,
            weights: row,
            recent,
            ceilings,
            frames_in_block: 0,
            guessing_frames: 0,
            guessed_depth: if is_surround {
                GUESSED_SURROUND_DEPTH
            } else {
                GUESSED_DEPTH
            },
        };
        floor.reset();
        floor
    }

    /// `certainties` say for each band how surely this frame is background alone. In a laugh there
    /// are none.
    pub fn push(&mut self, levels: &[f32], certainties: Option<&[f32]>) {
        self.recent.advance().copy_from_slice(levels);
        self.frames_in_block += usize::from(certainties.is_some());
        if self.frames_in_block == BLOCK_FRAMES {
            self.frames_in_block = 0;
            self.ceilings.advance().fill(f32::MAX);
        }
        self.guessing_frames = self.guessing_frames.saturating_sub(1);
        let caution = if self.guessing_frames > 0 {
            OPENING_CAUTION
        } else {
            0.0
        };

        for (band, &level) in levels.iter().enumerate() {
            let bound = self
                .recent
                .iter()
                .map(|levels| levels[band])
                .fold(f32::MIN, math::max)
                + self.margins[band];
            let ceiling = &mut self.ceilings.newest_mut()[band];
            *ceiling = math::min(*ceiling, bound);

            let floor = &mut self.levels[band];
            let weight = &mut self.weights[band];
            if self.guessing_frames > 0 && *weight == 0.0 {
                *floor = math::max(*floor, level - self.guessed_depth);
            }
            let certainty = certainties.map_or(0.0, |certainties| certainties[band]);
            if certainty > 0.0 {
                let level = level - caution;
                *weight = math::min(*weight + certainty, AVERAGED_FRAMES);
                let averaged = *floor
                    + math::max(level - *floor, -DEEPEST_DIP) * certainty / math::max(*weight, 1.0);
                let ceiling = lowest_in(&self.ceilings, band);
                *floor = math::min(averaged, math::max(*floor, ceiling));
            }
            *floor = math::max(math::min(*floor, bound), *floor - FASTEST_FALL);
        }
    }

    /// The levels without stripes: a band that has had little background is no gap among its
    /// neighbours.
    pub fn smoothed_levels(&mut self) -> &[f32] {
        self.smoothed_levels.copy_from_slice(&self.levels);
        let bands = self.levels.len();
        let upwards = (1..bands).map(|band| (band, band - 1));
        let downwards = (1..bands).rev().map(|band| (band - 1, band));
        for (band, neighbour) in upwards.chain(downwards) {
            if self.weights[band] < TRUSTED_FRAMES {
                let followed = self.smoothed_levels[neighbour] - NEIGHBOUR_STEP;
                let possible = math::min(followed, lowest_in(&self.ceilings, band));
                self.smoothed_levels[band] = math::max(self.smoothed_levels[band], possible);
            }
        }
        &self.smoothed_levels
    }

    /// Forgets the background, and guesses it anew from the next second of audio.
    pub fn reset(&mut self) {
        const SILENCE: f32 = -60.0;
        self.levels.fill(SILENCE);
        self.weights.fill(0.0);
        for levels in self.recent.iter_mut().chain(self.ceilings.iter_mut()) {
            levels.fill(f32::MAX);
        }
        self.frames_in_block = 0;
        self.guessing_frames = 48;
    }
}

fn lowest_in(ceilings: &History<Vec<f32>>, band: usize) -> f32 {
    ceilings
        .iter()
        .map(|ceilings| ceilings[band])
        .fold(f32::MAX, math::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_band_with_no_background_follows_its_neighbours_as_far_as_the_audio_allows() {
        let mut floor = NoiseFloor::new([100; 5].into_iter(), false);
        // The second band is a notch, and the fourth is never heard without talk.
        for _ in 0..120 {
            floor.push(
                &[-10.0, -16.0, -10.0, -9.0, -10.0],
                Some(&[1.0, 0.0, 1.0, 0.0, 1.0]),
            );
        }
        assert!(floor.levels[3] < -15.0);
        crate::testing::assert_close(
            floor.smoothed_levels(),
            &[-10.0, -15.5, -10.0, -10.3, -10.0],
            0.1,
        );
    }
}
