//! Short clicks, against a short predictor of the music.

use std::sync::LazyLock;

use multiversion::multiversion;

use super::estimator::Estimator;
use super::features::{CELLS, COLOURS, MARGIN, Music, Peak};
use super::lines::Lines;
use super::peaks::{self, Density};
use super::restraint::Restraint;
use crate::filters::declick::predictor::{self, BLOCK, BLOCK_TAPS as TAPS, HANN_ENERGY};
use crate::filters::declick::solver::Solver;
use crate::filters::declick::wear::Wear;
use crate::neural::weight_file;
use crate::signal::lpc::{correlate, time_reversed};
use crate::signal::math;

const ROWS: usize = 24;
/// A repair starts this far before its peak, which lies within `REACH` of where the threshold is
/// crossed.
pub const LEAD: usize = 8;
const REACH: usize = 6;
const CELL: usize = 32;
/// This much is heard after the block.
pub const AHEAD: usize = (CELLS / 2 + 1) * CELL;
/// The views start this far before the block, and end as far after it.
const BORDER: usize = 32;
const VIEW: usize = BLOCK + 2 * BORDER;
/// At most this many are examined in a block. This bounds the work, whatever the input.
const MOST_PEAKS: usize = 8;

static ESTIMATOR: LazyLock<Estimator<ROWS, CELL>> =
    LazyLock::new(|| Estimator::read(weight_file!("ticks"), 64, 1));
/// Each tap has a cosine and a sine at each frequency where the predictor's spectrum is described.
static WAVES: LazyLock<[[[f32; COLOURS]; 2]; TAPS]> = LazyLock::new(|| {
    const SHARES_OF_NYQUIST: [f32; COLOURS] = [0.02, 0.06, 0.12, 0.2, 0.3, 0.45, 0.65, 0.85];
    let angles =
        |tap: usize| SHARES_OF_NYQUIST.map(|share| std::f32::consts::PI * share * tap as f32);
    std::array::from_fn(|tap| [angles(tap).map(f32::cos), angles(tap).map(f32::sin)])
});

pub struct Ticks {
    density: Density,
    restraint: Restraint,
    /// Where in the next block the last repair ends.
    resume: usize,
}

impl Ticks {
    /// Builds the shared tables now, so that the streaming thread need not.
    pub fn new() -> Self {
        LazyLock::force(&ESTIMATOR);
        LazyLock::force(&WAVES);
        Self {
            density: Density::default(),
            restraint: Restraint::default(),
            resume: 0,
        }
    }

    /// Repairs the block that ends `AHEAD` before the lines do.
    pub fn repair(&mut self, lines: &mut Lines, wear: &Wear, solver: &mut Solver) {
        let audio = lines.audio.values();
        let view_start = audio.len() - AHEAD - BLOCK - BORDER;
        let lags = predictor::block_lags(&audio[view_start + BORDER - predictor::MARGIN..]);
        let taps = predictor::whitener(&lags, Some(HANN_ENERGY));
        let mut errors = [0.0; VIEW + 2 * TAPS];
        let [mut sharp, mut dull, mut heights] = [[0.0; VIEW]; 3];
        correlate(
            &mut errors,
            &audio[view_start + 1 - TAPS..],
            &time_reversed(taps),
        );
        correlate(&mut sharp, &errors, &taps);
        smooth(&mut dull, &errors);
        let [sharp_scale, _] = peaks::measure([&mut sharp, &mut dull], wear.boldness, &mut heights);

        self.restraint.pass_blocks(1);
        self.density.start_block(sharp_scale);
        let mut music = None;
        let mut resume = BORDER + self.resume;
        for _ in 0..MOST_PEAKS {
            let Some(at) = peaks::next(&heights, resume..BORDER + BLOCK, REACH) else {
                break;
            };
            self.density.count(heights[at]);
            let first = at - LEAD;
            let music = &*music.get_or_insert_with(|| describe_music(&taps));
            let sharp = &sharp[first - MARGIN..];
            let dull = &dull[first - MARGIN..];
            let start = view_start + first;
            let peak = Peak {
                lines,
                start,
                lead: LEAD,
                sharp,
                dull,
                sharp_scale,
                music,
                density: self.density,
                wear,
            };
            if let Some(click) = ESTIMATOR.estimate(&peak, solver) {
                let trust = self
                    .restraint
                    .weigh(math::dot(&click, &click), lines.click_power);
                lines.take_out(start, &click.map(|x| x * trust));
            }
            resume = first + ROWS;
        }
        self.resume = resume.saturating_sub(BORDER + BLOCK);
    }
}

#[multiversion(targets = "simd")]
fn smooth(out: &mut [f32], x: &[f32]) {
    for (out, [a, b, c, d]) in out.iter_mut().zip(x.array_windows()) {
        *out = a + 2.0 * (b + c) + d;
    }
}

#[multiversion(targets = "simd")]
fn describe_music(taps: &[f32; TAPS]) -> Music {
    let mut precision = [0.0; _];
    let mut padded = [0.0; 2 * TAPS];
    let mut parts = [[0.0; COLOURS]; 2];
    padded[..TAPS].copy_from_slice(taps);
    for (index, (tap, waves)) in taps.iter().zip(&*WAVES).enumerate() {
        for (sum, later) in precision[..TAPS].iter_mut().zip(&padded[index..]) {
            *sum += tap * later;
        }
        for (sum, wave) in parts
            .as_flattened_mut()
            .iter_mut()
            .zip(waves.as_flattened())
        {
            *sum += tap * wave;
        }
    }
    let colour = |i: usize| {
        0.2 * math::ln((parts[0][i].powi(2) + parts[1][i].powi(2)) / precision[0] + 1e-8)
    };
    Music {
        colours: std::array::from_fn(colour),
        precision,
    }
}

#[test]
fn inference_matches_the_trainer() {
    ESTIMATOR.assert_matches_the_trainer(include_bytes!("../../../../fixtures/ticks.bin"));
}
