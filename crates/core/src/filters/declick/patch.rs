//! The classic method: a fixed threshold on the treble, and a patch from the audio before.
//!
//! After Knapp and Bashir (2004). Their lengths are for 44.1 kHz, and are scaled to the rate.

use std::f64::consts::PI;

use super::predictor::solve;
use super::{LONGEST_SECONDS, Repairs, Tuning};
use crate::dsp::svf::{Svf, warp};
use crate::dsp::{Block, Format, Processor, hopped::Hopped, line::Line, math};

const CUTOFF_HZ: f64 = 5_000.0;
const RIPPLE_DB: f64 = 3.0;
const THRESHOLD: f32 = 0.0005;
/// How far the ends of the sensitivity's range move it.
const SENSITIVITY_DB: f32 = 30.0;

/// Time is counted in cells of 16 samples at 44.1 kHz.
const CELL_SECONDS: f64 = 16.0 / 44_100.0;
const SMOOTHING: usize = 64;
const ORDER: usize = 16;
const TRAINING: usize = 125;
/// The filter runs on for this long after the patch.
const TAIL: usize = 64;
/// A longer alarm is treble in the music.
const LONGEST_ALARM: usize = SMOOTHING + (LONGEST_SECONDS / CELL_SECONDS) as usize + 8;
/// From the start of an alarm to the newest cell, when the alarm is dealt with.
const WAIT: usize = LONGEST_ALARM + TAIL;

/// An eighth-order Chebyshev high-pass.
fn high_pass(rate: u32) -> [Svf; 4] {
    let ripple = (10_f64.powf(RIPPLE_DB / 10.0) - 1.0).sqrt();
    let (spread, cutoff) = ((1.0 / ripple).asinh() / 8.0, warp(CUTOFF_HZ.min(0.35 * f64::from(rate)), rate));
    std::array::from_fn(|section| {
        let angle = PI * (2 * section + 1) as f64 / 16.0;
        let (real, imaginary) = (spread.sinh() * angle.sin(), spread.cosh() * angle.cos());
        let (size, mut filter) = (real.hypot(imaginary), Svf::default());
        filter.tune(cutoff / size, 2.0 * real / size, (1.0 + ripple * ripple).powf(-0.125), 0.0);
        filter
    })
}

pub fn patch(format: Format) -> impl Processor<Tuning> + use<> {
    let (cell, channels) = (format.frames_in(CELL_SECONDS), format.channels());
    let line = Line::new((TRAINING + WAIT) * cell);
    let track = Track {
        filter: high_pass(format.rate),
        energies: Line::new(WAIT),
        alarms: Line::new(WAIT + 1 - SMOOTHING / 2),
        raw: line.clone(),
        mended: line,
    };
    let inner = Patch {
        cell,
        cell_seconds: cell as f64 / f64::from(format.rate),
        window: math::hamming(SMOOTHING),
        tracks: vec![track; channels],
        mender: Mender::new(cell),
        repairs: Repairs::with_room_for(8 * channels),
        taken: 0,
    };
    Hopped::new(inner, cell, channels)
}

#[derive(Clone)]
struct Track {
    filter: [Svf; 4],
    /// Of the treble, in each cell that is waiting.
    energies: Line,
    /// From the cell before those on.
    alarms: Line<bool>,
    raw: Line,
    mended: Line,
}

impl Track {
    fn listen(&mut self, samples: &[f32], window: &[f32], threshold: f32) {
        self.raw.push(samples);
        self.mended.push(samples);
        let treble = samples.iter().map(|&x| self.filter.iter_mut().fold(f64::from(x), |x, section| section.filter(x)));
        let power = treble.map(|x| x * x).sum::<f64>() / samples.len() as f64;
        self.filter.iter_mut().for_each(Svf::settle);
        self.energies.push(&[(16.0 * power + 1e-20) as f32]);
        self.alarms.push(&[math::dot(window, self.energies.latest(SMOOTHING)) > threshold]);
    }

    /// The cells that hold the click, if an alarm starts at the oldest one. Smoothing has made the alarm wider.
    fn click(&self) -> Option<std::ops::Range<usize>> {
        let [false, alarms @ ..] = self.alarms.values() else { return None };
        let length = alarms[..LONGEST_ALARM].iter().position(|alarm| !alarm)?;
        let energies = &self.energies.values()[..length];
        let floor = math::peak(energies) / 100.0;
        // The filter's output trails the click by up to a cell.
        let first = energies.iter().position(|&energy| energy > floor)?.saturating_sub(1);
        Some(first..energies.iter().rposition(|&energy| energy > floor)? + 1)
    }
}

struct Mender {
    cell: usize,
    window: Vec<f32>,
    frame: Vec<f32>,
    lags: Vec<f64>,
    fitted: Vec<f64>,
    /// Oldest sample first.
    taps: Vec<f32>,
    residual: Vec<f32>,
    change: Vec<f32>,
}

impl Mender {
    fn new(cell: usize) -> Self {
        let (order, training) = (ORDER * cell, TRAINING * cell);
        Self {
            cell,
            window: math::hamming(training),
            frame: vec![0.0; training],
            lags: vec![0.0; order + 1],
            fitted: vec![0.0; order + 1],
            taps: vec![0.0; order + 1],
            residual: vec![0.0; training + WAIT * cell],
            change: vec![0.0; order + WAIT * cell],
        }
    }

    /// `x` holds the training audio, a click of `length` samples, and the tail.
    fn mend(&mut self, x: &mut [f32], length: usize) {
        let (order, training) = (ORDER * self.cell, TRAINING * self.cell);
        // The click spoils the residual for as long as the filter remembers it.
        let (length, tail) = (length + order, TAIL * self.cell - order);
        math::multiply(&mut self.frame, x, &self.window);
        for (lag, sum) in self.lags.iter_mut().enumerate() {
            *sum = math::dot(&self.frame[lag..], &self.frame).into();
        }
        solve(&self.lags, &mut self.fitted);
        self.taps.iter_mut().zip(self.fitted.iter().rev()).for_each(|(tap, &fitted)| *tap = fitted as f32);
        let residual = &mut self.residual[..training - order + length];
        residual.iter_mut().zip(x.windows(order + 1)).for_each(|(error, x)| *error = math::dot(x, &self.taps));
        // Filtering back only the change in the residual gives the change in the audio.
        for i in 0..length + tail {
            let swap = if i < length { residual[i] - residual[training - order + i] } else { 0.0 };
            let change = swap - math::dot(&self.taps[..order], &self.change[i..]);
            self.change[order + i] = if change.abs() < 1e-15 { 0.0 } else { change };
            x[training + i] += change * ((length + tail - i) as f32 / tail as f32).min(1.0);
        }
    }
}

struct Patch {
    cell: usize,
    cell_seconds: f64,
    window: Vec<f32>,
    tracks: Vec<Track>,
    mender: Mender,
    repairs: Repairs,
    /// Cells taken in.
    taken: i64,
}

impl Processor<Tuning> for Patch {
    fn process(&mut self, tuning: &Tuning, mut block: Block<'_>) {
        let (cell, threshold) =
            (self.cell, THRESHOLD * 10_f32.powf((1.0 - 2.0 * tuning.sensitivity) * SENSITIVITY_DB / 10.0));
        self.taken += 1;
        let frame_at = |waiting: usize| (self.taken - (WAIT - waiting) as i64) * cell as i64;
        for ((track, input), extract) in self.tracks.iter_mut().zip(block.input.iter()).zip(block.extract.iter_mut()) {
            track.listen(input, &self.window, threshold);
            // A patch needs audio to copy from, and the stream's abrupt end is no click.
            let inside = |cells: &std::ops::Range<usize>| {
                frame_at(cells.start) >= (TRAINING * cell) as i64
                    && block.end.is_none_or(|end| frame_at(cells.end) <= end as i64)
            };
            let short = |cells: &std::ops::Range<usize>| cells.len() as f64 * self.cell_seconds <= tuning.max_seconds;
            if let Some(cells) = track.click().filter(inside).filter(short) {
                self.mender.mend(&mut track.mended.values_mut()[cells.start * cell..], cells.len() * cell);
                self.repairs.note(frame_at(cells.start)..frame_at(cells.end));
            }
            let [raw, mended] = [&track.raw, &track.mended].map(|line| line.latest(WAIT * cell));
            extract.iter_mut().zip(raw.iter().zip(mended)).for_each(|(out, (raw, mended))| *out = raw - mended);
        }
        self.repairs.report(frame_at(1), &mut block);
    }

    fn delay(&self) -> usize {
        (WAIT - 1) * self.cell
    }

    fn reset(&mut self) {
        for track in &mut self.tracks {
            track.filter.iter_mut().for_each(Svf::clear);
            [&mut track.energies, &mut track.raw, &mut track.mended].into_iter().for_each(Line::clear);
            track.alarms.clear();
        }
        self.repairs.0.clear();
        self.taken = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_high_pass_has_the_chebyshev_response() {
        for hertz in [2_000.0, 4_500.0, 5_000.0, 7_000.0, 15_000.0] {
            let mut filter = high_pass(44_100);
            let tone = (0..88_200).map(|i| (2.0 * PI * hertz * f64::from(i) / 44_100.0).sin());
            let output: Vec<f64> = tone.map(|x| filter.iter_mut().fold(x, |x, section| section.filter(x))).collect();
            let power = output[44_100..].iter().map(|y| y * y).sum::<f64>() / 22_050.0;
            let x = (PI * 5_000.0 / 44_100.0).tan() / (PI * hertz / 44_100.0).tan();
            let polynomial = 128.0 * x.powi(8) - 256.0 * x.powi(6) + 160.0 * x.powi(4) - 32.0 * x * x + 1.0;
            let expected = 1.0 / (1.0 + (10_f64.powf(0.3) - 1.0) * polynomial * polynomial);
            assert!((power / expected - 1.0).abs() < 1e-3, "{hertz} Hz");
        }
    }
}
