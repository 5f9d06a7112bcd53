//! The low part of clicks, at a quarter of the rate, against a spectrum that resolves the music's
//! partials.

use std::f32::consts::PI;
use std::sync::LazyLock;

use multiversion::multiversion;

use super::estimator::Estimator;
use super::features::{COLOURS, MARGIN, Music, Peak};
use super::lines::Lines;
use super::peaks::{self, Density};
use super::restraint::Restraint;
use crate::filters::declick::predictor::BLOCK;
use crate::filters::declick::solver::Solver;
use crate::filters::declick::wear::Wear;
use crate::neural::weight_file;
use crate::signal::fft::{Complex, RealFft};
use crate::signal::math;

const DECIMATION: usize = 4;
const FILTER_TAPS: usize = 32;
/// These count samples at the low rate.
const ROWS: usize = 48;
const LEAD: usize = 16;
/// A peak is the highest sample this near to it.
const PEAK_REACH: usize = 24;
const CELL: usize = 16;
const LOW_BLOCK: usize = BLOCK / DECIMATION;
const HOP: usize = 2 * LOW_BLOCK;
const FRAME: usize = 4 * HOP;
/// Repairs lie around this place in the frame. Hearing more after it would add to the latency.
const CENTRE: usize = FRAME - 3 * HOP / 2;
const BINS: usize = FRAME / 2 + 1;
/// Peaks are looked for in the hop that starts here.
const SEARCHED: usize = CENTRE - (HOP + ROWS) / 2 + LEAD;
/// The views cover this part of the frame.
const VIEWED: std::ops::Range<usize> = CENTRE - 3 * HOP / 4..CENTRE + 3 * HOP / 4;
/// The window is flat this far on each side of the centre.
const FLAT: usize = 120;
/// At most this many are examined in a hop. This bounds the work, whatever the input.
const MOST_PEAKS: usize = 4;
/// A repair is refined if it is this large, against the error that the music leaves in one missing
/// sample.
const NOTABLE_REPAIR: f32 = 6.0;
/// One this large has blurred the spectrum that it was made with, so that another round does
/// better.
const LARGE_REPAIR: f32 = 6.0;
const ROUNDS: usize = 2;

/// A repair may start this many full-rate samples before the end of what has been decimated.
pub const LOOK_BACK: usize = (FRAME - SEARCHED + LEAD) * DECIMATION + FILTER_TAPS - DECIMATION;
pub const REACH: [usize; 2] = [
    LEAD * DECIMATION + FILTER_TAPS,
    ROWS * DECIMATION + FILTER_TAPS,
];

static UNSCALING: [f32; FRAME] = [1.0 / FRAME as f32; FRAME];
static ESTIMATOR: LazyLock<Estimator<ROWS, CELL>> =
    LazyLock::new(|| Estimator::read(weight_file!("thumps"), 128, DECIMATION));

struct Tables {
    low_pass: [f32; FILTER_TAPS],
    /// It rises slowly, and is flat around the centre.
    window: [f32; FRAME],
    /// The spectrum of a dull click.
    dullness: [f32; BINS],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let tap = |index: usize| {
        let from_middle = index as f32 - (FILTER_TAPS - 1) as f32 / 2.0;
        let taper = (PI * from_middle / FILTER_TAPS as f32).cos().powi(2);
        taper * (0.9 * PI * from_middle / DECIMATION as f32).sin() / (PI * from_middle)
    };
    let ramp = |from_edge: usize, length: usize| {
        (PI / 2.0 * ((from_edge as f32 + 0.5) / length as f32).min(1.0)).sin()
    };
    let window = |index: usize| {
        (ramp(index, CENTRE - FLAT) * ramp(FRAME - 1 - index, FRAME - CENTRE - FLAT)).powi(2)
    };
    Tables {
        low_pass: std::array::from_fn(tap),
        window: std::array::from_fn(window),
        dullness: std::array::from_fn(|bin| {
            1.0 / (1.0 + (bin as f32 / (0.3 * BINS as f32)).powi(2))
        }),
    }
});

pub struct Thumps {
    low: Lines,
    fft: RealFft,
    density: Density,
    restraint: Restraint,
    is_staggered: bool,
    is_hop_whole: bool,
}

/// The frame, whitened in two ways, with each sample's height over the threshold.
struct Views {
    sharp: [f32; FRAME],
    dull: [f32; FRAME],
    sharp_scale: f32,
    heights: [f32; FRAME],
    inverse_powers: [f32; BINS],
}

impl Thumps {
    /// Staggered channels do their heavy work in different blocks.
    pub fn new(is_staggered: bool) -> Self {
        LazyLock::force(&ESTIMATOR);
        LazyLock::force(&TABLES);
        Self {
            low: Lines::new(FRAME),
            fft: RealFft::new(FRAME),
            density: Density::default(),
            restraint: Restraint::default(),
            is_staggered,
            is_hop_whole: !is_staggered,
        }
    }

    /// The last `unsettled` samples of the lines may still change.
    pub fn repair(
        &mut self,
        lines: &mut Lines,
        unsettled: usize,
        wear: &Wear,
        solver: &mut Solver,
    ) {
        let end = lines.audio.values().len() - unsettled;
        let newest = end - BLOCK - (FILTER_TAPS - DECIMATION)..end;
        decimate(
            self.low.audio.advance(LOW_BLOCK),
            &lines.audio.values()[newest.clone()],
            &TABLES.low_pass,
        );
        decimate(
            self.low.removed.advance(LOW_BLOCK),
            &lines.removed.values()[newest],
            &TABLES.low_pass,
        );
        self.low.click_power = lines.click_power;
        self.is_hop_whole = !self.is_hop_whole;
        let has_repairs = || {
            self.low.removed.values()[SEARCHED..SEARCHED + HOP]
                .iter()
                .any(|&x| x != 0.0)
        };
        if !(self.is_hop_whole && (wear.is_crackly() || wear.has_clicks() && has_repairs())) {
            return;
        }

        let mut views = self.whiten(wear);
        self.restraint.pass_blocks(HOP / LOW_BLOCK);
        self.density.start_block(views.sharp_scale);
        let mut heights = views.heights;
        let mut music = None;
        for _ in 0..MOST_PEAKS {
            let Some(at) = take_highest(&mut heights) else {
                break;
            };
            self.density.count(views.heights[at]);
            let start = at - LEAD;
            let mut trust = None;
            for _ in 0..ROUNDS {
                let peak = Peak {
                    music: music.get_or_insert_with(|| self.describe_music(&views.inverse_powers)),
                    lines: &self.low,
                    start,
                    lead: LEAD,
                    sharp: &views.sharp[start - MARGIN..],
                    dull: &views.dull[start - MARGIN..],
                    sharp_scale: views.sharp_scale,
                    density: self.density,
                    wear,
                };
                let Some(click) = ESTIMATOR.estimate(&peak, solver) else {
                    break;
                };
                let is_large = math::peak(&click) * peak.music.precision[0].sqrt() > LARGE_REPAIR;
                let trust = *trust.get_or_insert_with(|| {
                    // Refining an earlier repair is no new click.
                    let earlier = &self.low.removed.values()[start..][..ROWS];
                    let energy =
                        math::max(math::dot(&click, &click) - math::dot(earlier, earlier), 0.0);
                    self.restraint
                        .weigh(DECIMATION as f32 * energy, lines.click_power)
                });
                let click = click.map(|x| x * trust);
                self.low.take_out(start, &click);
                let first = end - (FRAME - start) * DECIMATION - (FILTER_TAPS - DECIMATION);
                lines.take_out(first, &interpolated(&click, &TABLES.low_pass));
                if !is_large || trust < 0.5 {
                    break;
                }
                views = self.whiten(wear);
                music = None;
            }
        }
    }

    fn whiten(&mut self, wear: &Wear) -> Views {
        let [mut sharp, mut dull, mut heights] = [[0.0; FRAME]; 3];
        let mut inverse_powers = [0.0; BINS];
        let [mut spectrum, mut dull_spectrum] = [[Complex::ZERO; BINS]; 2];
        self.fft
            .forward(self.low.audio.values(), &TABLES.window, &mut spectrum);
        weigh(
            &mut spectrum,
            &mut dull_spectrum,
            &mut inverse_powers,
            &TABLES.dullness,
        );
        self.fft.add_inverse(&spectrum, &UNSCALING, &mut sharp);
        self.fft.add_inverse(&dull_spectrum, &UNSCALING, &mut dull);

        let viewed = [&mut sharp[VIEWED], &mut dull[VIEWED]];
        let [sharp_scale, _] = peaks::measure(viewed, wear.boldness, &mut heights[VIEWED]);
        let per_removed = (math::sum(&inverse_powers) / BINS as f32).sqrt() / NOTABLE_REPAIR;
        raise(
            &mut heights,
            f32::from(wear.is_crackly()),
            self.low.removed.values(),
            per_removed,
        );
        Views {
            sharp,
            dull,
            sharp_scale,
            heights,
            inverse_powers,
        }
    }

    fn describe_music(&mut self, inverse_powers: &[f32; BINS]) -> Music {
        const EDGES: [usize; COLOURS + 1] = [0, 16, 32, 56, 88, 136, 208, 320, 448];
        let mut row = [0.0; FRAME];
        self.fft
            .add_inverse(&inverse_powers.map(Complex::from), &UNSCALING, &mut row);
        let colour = |band: usize| {
            let bins = &inverse_powers[EDGES[band]..EDGES[band + 1]];
            0.2 * math::ln(math::sum(bins) / (bins.len() as f32 * row[0]) + 1e-8)
        };
        Music {
            precision: std::array::from_fn(|lag| row[lag]),
            colours: std::array::from_fn(colour),
        }
    }

    pub fn clear(&mut self) {
        self.low.clear();
        self.density = Density::default();
        self.restraint = Restraint::default();
        self.is_hop_whole = !self.is_staggered;
    }
}

/// The highest peak in the hop that is over the threshold. Its neighbourhood is then cleared.
#[multiversion(targets = "simd")]
fn take_highest(heights: &mut [f32; FRAME]) -> Option<usize> {
    let reach = PEAK_REACH;
    // A higher one just outside belongs to another hop.
    let near = SEARCHED - reach..SEARCHED + HOP + reach;
    loop {
        let highest = Some(math::peak(&heights[near.clone()])).filter(|&height| height > 1.0)?;
        let at = near.start
            + heights[near.clone()]
                .iter()
                .position(|&height| height == highest)?;
        heights[at - reach..=at + reach].fill(0.0);
        if (SEARCHED..SEARCHED + HOP).contains(&at) {
            return Some(at);
        }
    }
}

#[multiversion(targets = "simd")]
fn decimate(low: &mut [f32], x: &[f32], taps: &[f32; FILTER_TAPS]) {
    const GROUPS: usize = FILTER_TAPS / DECIMATION;
    let mut phases = [[0.0; LOW_BLOCK + GROUPS]; DECIMATION];
    let mut sums = [0.0; LOW_BLOCK];
    if math::peak(x) > 0.0 {
        for (index, group) in x.as_chunks::<DECIMATION>().0[..LOW_BLOCK + GROUPS - 1]
            .iter()
            .enumerate()
        {
            for phase in 0..DECIMATION {
                phases[phase][index] = group[phase];
            }
        }
        for (index, tap) in taps.iter().enumerate() {
            let samples = &phases[index % DECIMATION][index / DECIMATION..][..LOW_BLOCK];
            for (sum, x) in sums.iter_mut().zip(samples) {
                *sum += tap * x;
            }
        }
    }
    low.copy_from_slice(&sums);
}

#[multiversion(targets = "simd")]
fn interpolated(
    low: &[f32; ROWS],
    taps: &[f32; FILTER_TAPS],
) -> [f32; (ROWS - 1) * DECIMATION + FILTER_TAPS] {
    let mut out = [0.0; _];
    for (row, x) in low.iter().enumerate() {
        for (out, tap) in out[row * DECIMATION..].iter_mut().zip(taps) {
            *out += DECIMATION as f32 * x * tap;
        }
    }
    out
}

/// The music's spectrum is the frame's own, smoothed over three bins. A click is too short to hide
/// among its partials.
#[multiversion(targets = "simd")]
fn weigh(
    sharp: &mut [Complex; BINS],
    dull: &mut [Complex; BINS],
    inverses: &mut [f32; BINS],
    dullness: &[f32; BINS],
) {
    const WINDOW_ENERGY: f32 = 0.375 * (FRAME - 2 * FLAT) as f32 + 2.0 * FLAT as f32;
    let mut powers = [0.0; BINS + 2];
    for (power, bin) in powers[1..].iter_mut().zip(&*sharp) {
        *power = bin.norm_sqr();
    }
    (powers[0], powers[BINS + 1]) = (powers[2], powers[BINS - 1]);
    let floor = 1e-7 * math::sum(&powers) / BINS as f32 + 1e-9;
    for (bin, [below, own, above]) in powers.array_windows().enumerate() {
        inverses[bin] = 3.0 * WINDOW_ENERGY / (below + own + above + floor);
        dull[bin] = sharp[bin] * (inverses[bin].sqrt() * dullness[bin]);
        sharp[bin] *= inverses[bin];
    }
}

/// Earlier repairs count as peaks too.
#[multiversion(targets = "simd")]
fn raise(heights: &mut [f32], own_weight: f32, removed: &[f32], per_removed: f32) {
    for (height, removed) in heights.iter_mut().zip(removed) {
        *height = math::max(*height * own_weight, removed.abs() * per_removed);
    }
}

#[test]
fn inference_matches_the_trainer() {
    ESTIMATOR.assert_matches_the_trainer(include_bytes!("../../../../fixtures/thumps.bin"));
}
