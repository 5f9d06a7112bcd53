//! The classic method: a fixed threshold on the treble, and a patch from the audio before.
//!
//! After Knapp and Bashir (2004). Their lengths are for 44.1 kHz, and are scaled to the rate.

use std::f64::consts::PI;

use super::events::ClickEvents;
use super::settings::Declick;
use super::settings::LONGEST_CLICK;
use crate::processor::{Block, FixedHop, Format, Processor};
use crate::signal::lpc::levinson;
use crate::signal::svf::{Svf, warp};
use crate::signal::{DelayLine, math};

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
const LONGEST_ALARM: usize = SMOOTHING + (LONGEST_CLICK.as_secs_f64() / CELL_SECONDS) as usize + 8;
/// An alarm is dealt with when its start is this many cells old.
const WAIT: usize = LONGEST_ALARM + TAIL;

/// An eighth-order Chebyshev high-pass.
fn high_pass(rate: u32) -> [Svf; 4] {
    let ripple = (10_f64.powf(RIPPLE_DB / 10.0) - 1.0).sqrt();
    let spread = (1.0 / ripple).asinh() / 8.0;
    let cutoff = warp(CUTOFF_HZ.min(0.35 * f64::from(rate)), rate);
    std::array::from_fn(|section| {
        let angle = PI * (2 * section + 1) as f64 / 16.0;
        let real = spread.sinh() * angle.sin();
        let imaginary = spread.cosh() * angle.cos();
        let size = real.hypot(imaginary);
        let mut filter = Svf::default();
        filter.tune(
            cutoff / size,
            2.0 * real / size,
            (1.0 + ripple * ripple).powf(-0.125),
            0.0,
        );
        filter
    })
}

pub fn latency(format: Format) -> usize {
    WAIT * format.frames_in(CELL_SECONDS)
}

pub fn processor(format: Format) -> impl Processor<Declick> + use<> {
    let cell = format.frames_in(CELL_SECONDS);
    let channels = format.channels();
    let line = DelayLine::new((TRAINING + WAIT) * cell);
    let channel = Channel {
        filter: high_pass(format.rate),
        energies: DelayLine::new(WAIT),
        alarms: DelayLine::new(WAIT + 1 - SMOOTHING / 2),
        raw: line.clone(),
        repaired: line,
    };
    let inner = Patch {
        cell,
        cell_seconds: cell as f64 / f64::from(format.rate),
        window: math::hamming(SMOOTHING),
        channels: vec![channel; channels],
        patcher: Patcher::new(cell),
        events: ClickEvents::with_room_for(8 * channels),
        consumed: 0,
    };
    FixedHop::new(inner, cell, channels)
}

#[derive(Clone)]
struct Channel {
    filter: [Svf; 4],
    /// This is the treble's energy in each cell that is waiting.
    energies: DelayLine,
    /// The alarms start one cell before the energies.
    alarms: DelayLine<bool>,
    raw: DelayLine,
    repaired: DelayLine,
}

impl Channel {
    fn listen(&mut self, samples: &[f32], window: &[f32], threshold: f32) {
        self.raw.push(samples);
        self.repaired.push(samples);
        let treble = samples.iter().map(|&x| {
            self.filter
                .iter_mut()
                .fold(f64::from(x), |x, section| section.filter(x))
        });
        let power = treble.map(|x| x * x).sum::<f64>() / samples.len() as f64;
        for section in &mut self.filter {
            section.settle();
        }
        self.energies.push(&[(16.0 * power + 1e-20) as f32]);
        self.alarms
            .push(&[math::dot(window, self.energies.latest(SMOOTHING)) > threshold]);
    }

    /// The cells that hold the click, if an alarm starts at the oldest one. Smoothing has made the
    /// alarm wider.
    fn click(&self) -> Option<std::ops::Range<usize>> {
        let [false, alarms @ ..] = self.alarms.values() else {
            return None;
        };
        let length = alarms[..LONGEST_ALARM].iter().position(|alarm| !alarm)?;
        let energies = &self.energies.values()[..length];
        let floor = math::peak(energies) / 100.0;
        // The filter's output trails the click by up to a cell.
        let first = energies
            .iter()
            .position(|&energy| energy > floor)?
            .saturating_sub(1);
        Some(first..energies.iter().rposition(|&energy| energy > floor)? + 1)
    }
}

struct Patcher {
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

impl Patcher {
    fn new(cell: usize) -> Self {
        let order = ORDER * cell;
        let training = TRAINING * cell;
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
    fn repair(&mut self, x: &mut [f32], length: usize) {
        let order = ORDER * self.cell;
        let training = TRAINING * self.cell;
        // The click spoils the residual for as long as the filter remembers it.
        let length = length + order;
        let tail = TAIL * self.cell - order;
        math::multiply(&mut self.frame, x, &self.window);
        for (lag, sum) in self.lags.iter_mut().enumerate() {
            *sum = math::dot(&self.frame[lag..], &self.frame).into();
        }
        levinson(&self.lags, &mut self.fitted);
        for (tap, &fitted) in self.taps.iter_mut().zip(self.fitted.iter().rev()) {
            *tap = fitted as f32;
        }
        let residual = &mut self.residual[..training - order + length];
        for (error, x) in residual.iter_mut().zip(x.windows(order + 1)) {
            *error = math::dot(x, &self.taps);
        }
        // Filtering back only the change in the residual gives the change in the audio.
        for i in 0..length + tail {
            let swap = if i < length {
                residual[i] - residual[training - order + i]
            } else {
                0.0
            };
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
    channels: Vec<Channel>,
    patcher: Patcher,
    events: ClickEvents,
    /// Cells taken in.
    consumed: i64,
}

impl Processor<Declick> for Patch {
    fn process(&mut self, settings: &Declick, mut block: Block<'_>) {
        let cell = self.cell;
        let threshold =
            THRESHOLD * 10_f32.powf((1.0 - 2.0 * settings.sensitivity) * SENSITIVITY_DB / 10.0);
        self.consumed += 1;
        let frame_at = |waiting: usize| (self.consumed - (WAIT - waiting) as i64) * cell as i64;
        for ((channel, input), extract) in self
            .channels
            .iter_mut()
            .zip(block.input.iter())
            .zip(block.extract.iter_mut())
        {
            channel.listen(input, &self.window, threshold);
            // A patch needs audio to copy from, and the stream's abrupt end is no click.
            let inside = |cells: &std::ops::Range<usize>| {
                frame_at(cells.start) >= (TRAINING * cell) as i64
                    && block
                        .end
                        .is_none_or(|end| frame_at(cells.end) <= end as i64)
            };
            let short = |cells: &std::ops::Range<usize>| {
                cells.len() as f64 * self.cell_seconds <= settings.max_length.as_secs_f64()
            };
            if let Some(cells) = channel.click().filter(inside).filter(short) {
                self.patcher.repair(
                    &mut channel.repaired.values_mut()[cells.start * cell..],
                    cells.len() * cell,
                );
                self.events.add(frame_at(cells.start)..frame_at(cells.end));
            }
            let [raw, repaired] =
                [&channel.raw, &channel.repaired].map(|line| line.latest(WAIT * cell));
            for (out, (raw, repaired)) in extract.iter_mut().zip(raw.iter().zip(repaired)) {
                *out = raw - repaired;
            }
        }
        self.events.report(frame_at(1), &mut block);
    }

    fn reset(&mut self) {
        for channel in &mut self.channels {
            for section in channel.filter.iter_mut() {
                section.clear();
            }
            [
                &mut channel.energies,
                &mut channel.raw,
                &mut channel.repaired,
            ]
            .into_iter()
            .for_each(DelayLine::clear);
            channel.alarms.clear();
        }
        self.events.clear();
        self.consumed = 0;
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
            let output: Vec<f64> = tone
                .map(|x| filter.iter_mut().fold(x, |x, section| section.filter(x)))
                .collect();
            let power = output[44_100..].iter().map(|y| y * y).sum::<f64>() / 22_050.0;
            let x = (PI * 5_000.0 / 44_100.0).tan() / (PI * hertz / 44_100.0).tan();
            let polynomial =
                128.0 * x.powi(8) - 256.0 * x.powi(6) + 160.0 * x.powi(4) - 32.0 * x * x + 1.0;
            let expected = 1.0 / (1.0 + (10_f64.powf(0.3) - 1.0) * polynomial * polynomial);
            assert!((power / expected - 1.0).abs() < 1e-3, "{hertz} Hz");
        }
    }
}
