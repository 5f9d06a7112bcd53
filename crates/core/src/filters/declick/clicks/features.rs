//! Describes a candidate to the network.

use std::sync::LazyLock;

use multiversion::multiversion;

use crate::filters::declick::feature_writer::FeatureWriter;
use crate::filters::declick::predictor::{TAPS, whitener};
use crate::signal::lpc::{autocorrelation, correlate, time_reversed};
use crate::signal::math;

/// Samples heard on each side of a candidate.
pub const CONTEXT: usize = 1024;
/// A click may start this far before its candidate.
pub const LEAD: usize = 20;
/// Most clicks end within this many samples.
pub const SHORT: usize = 128;
/// Where the candidate is, in the samples that the functions here take.
pub const ANCHOR: usize = CONTEXT + TAPS;
pub const FEATURES: usize = 444;
const SIDE: usize = CONTEXT - SHORT;
/// The neighbouring channel is heard from this far before the candidate.
const BESIDE: usize = 128;

/// A Tukey window, flat in its middle half.
pub static TAPER: LazyLock<[f32; SIDE]> = LazyLock::new(|| {
    std::array::from_fn(|i| {
        let from_edge = (i + 1).min(SIDE - i) as f32 / (SIDE + 1) as f32;
        (std::f32::consts::TAU * from_edge.min(0.25)).sin().powi(2)
    })
});

/// The music's prediction-error filter, scaled so that its output has unit variance.
#[derive(Clone, Copy)]
pub struct Whitener {
    pub taps: [f32; TAPS],
}

impl Whitener {
    /// Fits it to the audio before the candidate, and from `resume` samples after it.
    pub fn around(x: &[f32], resume: usize) -> Self {
        let later = &x[ANCHOR + resume - 1..];
        let [mut before, after] = [&x[ANCHOR - LEAD - SIDE - 1..], later].map(lags_of);
        // Clicks still to come make the later side brighter, and it then counts for less.
        let treble = |lags: &[f64]| lags[0] - lags[1] + 1e-12;
        let trust = (treble(&before) / treble(&after)).clamp(0.05, 1.0);
        for (before, after) in before.iter_mut().zip(after) {
            *before += trust * after;
        }
        Self::from_lags(&before, 1.0 + trust)
    }

    /// Fits it to the start of `x`.
    pub fn of(x: &[f32]) -> Self {
        Self::from_lags(&lags_of(x), 1.0)
    }

    fn from_lags(lags: &[f64; TAPS], windows: f64) -> Self {
        const TAPER_ENERGY: f64 = 0.6875 * (SIDE + 1) as f64;
        Self {
            taps: whitener(lags, Some(windows * TAPER_ENERGY)),
        }
    }

    /// Writes the error at each sample of `x` from `start` on.
    pub fn forward(&self, out: &mut [f32], x: &[f32], start: usize) {
        correlate(out, &x[start + 1 - TAPS..], &time_reversed(self.taps));
    }
}

fn lags_of(x: &[f32]) -> [f64; TAPS] {
    match x.len() - 1 {
        SIDE.. => autocorrelation(x, &*TAPER),
        // After a long pop there may be less to hear.
        len => autocorrelation(
            x,
            &std::array::from_fn::<_, SIDE, _>(|i| TAPER[(i * SIDE / len).min(SIDE - 1)]),
        ),
    }
}

pub struct Analysis {
    pub whitener: Whitener,
    pub features: [f32; FEATURES],
    /// The forward error's level, and the lesser of forward and backward, from `LEAD` before the
    /// candidate.
    pub error_levels: [[f32; SHORT]; 2],
    /// The square of the largest error at the candidate, which the click's variance is relative to.
    pub peak_power: f32,
    /// The length up to where the backward error, which stops with the click, was last large.
    pub visible_length: usize,
}

impl FeatureWriter<'_> {
    /// The logarithm of the mean power in each cell of `x`.
    #[inline(always)]
    fn levels<const CELL: usize>(&mut self, x: &[f32], scale: f32, floor: f32, weight: f32) {
        let out = self.next(x.len() / CELL);
        for (out, cell) in out.iter_mut().zip(x.as_chunks::<CELL>().0) {
            *out = math::dot(cell, cell);
        }
        for out in out.iter_mut() {
            *out = weight * math::ln(*out * (scale / CELL as f32) + floor);
        }
    }

    /// The prediction errors: finely at the candidate, and ever more coarsely around it.
    #[inline(always)]
    fn errors(&mut self, forward: &[f32], backward: &[f32]) {
        const FIRST: isize = -(LEAD as isize);
        self.levels::<2>(part(forward, FIRST, FIRST + 96), 1.0, 1.0, 0.25);
        self.levels::<2>(&backward[..96], 1.0, 1.0, 0.25);
        self.levels::<16>(part(forward, -128, 512), 1.0, 0.05, 0.25);
        self.levels::<64>(forward, 1.0, 0.05, 0.25);
        for (out, cell) in self.next(32).iter_mut().zip(forward.as_chunks::<64>().0) {
            *out = 0.25 * math::ln(math::peak(cell).powi(2) + 1.0) - 0.5;
        }
    }

    /// The prediction error in the neighbouring channel.
    #[inline(always)]
    fn other_channel(&mut self, beside: &[f32]) {
        self.levels::<4>(&beside[BESIDE - 16..BESIDE + 48], 1.0, 1.0, 0.25);
        self.levels::<32>(beside, 1.0, 0.05, 0.25);
    }

    /// The event's own slope and error, sample by sample, whatever their size and sign.
    #[inline(always)]
    fn shapes(&mut self, slope: &[f32], forward: &[f32], sign: f32, peak: f32) {
        let swing = 1.5 * sign / (math::peak(part(slope, -12, 52)) + 1.0);
        let rise = sign / math::max(peak, math::peak(part(forward, -6, -4)));
        self.scaled(part(slope, -12, 52), swing);
        self.scaled(part(forward, -6, 12), rise);
    }

    /// How strongly the event comes again, as the pulses of a note do.
    #[inline(always)]
    fn echoes(&mut self, echoes: &[f32], core: &[f32]) {
        let own_energy = math::dot(core, core) + 1.0;
        for (out, cell) in self.next(8).iter_mut().zip(echoes.as_chunks::<256>().0) {
            let strongest = math::reduce(cell, cell, |x, _| x, math::max);
            *out = math::min(2.0, 2.0 * strongest / own_energy);
        }
    }

    /// The correlation of the two channels' errors before, at and after the candidate.
    #[inline(always)]
    fn likeness_of_channels(&mut self, forward: &[f32], beside: &[f32]) {
        const SPANS: [(isize, isize); 3] = [(-128, -16), (-4, 28), (96, 256)];
        let size = |x: &[f32]| (math::dot(x, x) + 1.0).sqrt();
        for (out, (start, end)) in self.next(SPANS.len()).iter_mut().zip(SPANS) {
            let own = part(forward, start, end);
            let other = &beside[BESIDE.wrapping_add_signed(start)..][..own.len()];
            *out = math::dot(own, other) / (size(own) * size(other));
        }
    }

    /// A dull thump shows in sums of neighbouring samples.
    #[inline(always)]
    fn thump(&mut self, x: &[f32], scale: f32) {
        let (cells, _) = part(x, -32, 96).as_chunks::<4>();
        for (out, cell) in self.next(cells.len()).iter_mut().zip(cells) {
            let value = (cell[0] + cell[1] + cell[2] + cell[3]) * scale;
            *out = 0.7 * math::ln(1.0 + value.abs()).copysign(value);
        }
    }
}

#[inline(always)]
fn part(x: &[f32], start: isize, end: isize) -> &[f32] {
    &x[CONTEXT.wrapping_add_signed(start)..CONTEXT.wrapping_add_signed(end)]
}

#[inline(always)]
fn mean_power(x: &[f32]) -> f32 {
    math::dot(x, x) / x.len() as f32
}

/// `x` and its neighbouring channel `other` reach at least `CONTEXT` past the candidate.
#[multiversion(targets = "simd")]
pub fn analyse(x: &[f32], other: &[f32]) -> Analysis {
    let whitener = Whitener::around(x, SHORT);
    let unit = whitener.taps[0];
    // Four zeros before the error and eleven after it let the search for echoes run over all of it.
    let mut padded = [0.0; 2 * CONTEXT + 15];
    let mut backward = [0.0; SHORT];
    let mut beside = [0.0; 3 * BESIDE];
    whitener.forward(&mut padded[4..][..2 * CONTEXT], x, TAPS);
    correlate(&mut backward, &x[ANCHOR - LEAD..], &whitener.taps);
    whitener.forward(&mut beside, other, ANCHOR - BESIDE);
    let forward = &padded[4..][..2 * CONTEXT];
    let wave = &x[TAPS..][..2 * CONTEXT];
    let mut slope = [0.0; 2 * CONTEXT];
    for ((slope, now), before) in slope.iter_mut().zip(wave).zip(&x[TAPS - 1..]) {
        *slope = (now - before) * unit;
    }

    let core: &[f32; 16] = forward[CONTEXT - 4..]
        .first_chunk()
        .expect("within the context");
    let largest = core.iter().fold(0.0_f32, |best, &error| {
        if error.abs() > best.abs() {
            error
        } else {
            best
        }
    });
    let sign = if largest < 0.0 { -1.0 } else { 1.0 };
    let peak = largest.abs() + 1.0;
    let mut echoes = [0.0; 2 * CONTEXT];
    correlate(&mut echoes, &padded, core);
    echoes[CONTEXT - 48..CONTEXT + 48].fill(0.0);
    let usual = mean_power(&wave[..CONTEXT - 64]) * unit * unit + 1.0;
    let usual_slope = mean_power(&slope[..CONTEXT - 64]) + 1.0;

    let mut features = [0.0; FEATURES];
    let mut writer = FeatureWriter(&mut features);
    writer.errors(forward, &backward);
    writer.levels::<64>(wave, unit * unit / usual, 0.01, 0.5);
    writer.levels::<32>(part(&slope, -256, 512), 1.0 / usual_slope, 0.01, 0.5);
    writer.other_channel(&beside);
    writer.shapes(&slope, forward, sign, peak);
    writer.echoes(&echoes, core);
    writer.likeness_of_channels(forward, &beside);
    let usual_size = usual.sqrt() / unit;
    writer.thump(forward, sign / 8.0);
    writer.thump(wave, sign / (4.0 * usual_size));
    let noise_gain = math::dot(&whitener.taps, &whitener.taps) / (unit * unit);
    writer.write([usual, usual_slope, noise_gain].map(|power| 0.25 * math::ln(power) - 1.0));

    let mut error_levels = [[0.0; SHORT]; 2];
    let log_peak = math::ln(peak * peak);
    for (i, (ahead, behind)) in forward[CONTEXT - LEAD..].iter().zip(backward).enumerate() {
        error_levels[0][i] = 0.25 * (math::ln(ahead * ahead + 1.0) - log_peak);
        error_levels[1][i] = math::min(
            error_levels[0][i],
            0.25 * (math::ln(behind * behind + 1.0) - log_peak),
        );
    }
    let large = math::max(6.0, 0.02 * math::peak(&backward));
    let last_large = backward.iter().rposition(|error| error.abs() > large);
    // An error that is still large at the end belongs to something else.
    let visible_length = last_large
        .filter(|&last| last < SHORT - 6)
        .map_or(0, |last| last + 1);
    Analysis {
        whitener,
        features,
        error_levels,
        peak_power: (peak / unit).powi(2),
        visible_length,
    }
}
