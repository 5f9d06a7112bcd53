//! Cancels the singer's direction within the voice band only, with no latency.

use multiversion::multiversion;
use num_complex::Complex64;

use super::smoothing::{GainRamp, Smoother};
use super::{Singer, VocalCancel};
use crate::Format;
use crate::engine::{Block, Processor};
use crate::signal::cascade::Cascade;
use crate::signal::control_periods::ControlPeriods;
use crate::signal::svf::{Svf, warp};

/// A fourth-order Butterworth band-stop. A steeper one would turn the phase of the bass that it keeps.
fn band_stop(singer: &Singer, rate: u32) -> [Svf; 2] {
    let low = warp(singer.low_hz.max(1.0).into(), rate);
    let high = warp(singer.high_hz.into(), rate).max(low * 1.000_001);
    let half_sum = Complex64::from_polar((high - low) / 2.0, 0.75 * std::f64::consts::PI);
    let offset = (half_sum * half_sum - low * high).sqrt();
    let mut poles = [half_sum + offset, half_sum - offset];
    poles.sort_unstable_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr()));
    poles.map(|pole| {
        let mut section = Svf::default();
        section.tune(pole.norm(), -2.0 * pole.re / pole.norm(), 1.0, low * high / pole.norm_sqr());
        section
    })
}

pub struct Band {
    format: Format,
    periods: ControlPeriods,
    smoother: Smoother,
    ramp: GainRamp,
    pair_filter: Cascade,
    center_filter: Cascade,
}

impl Band {
    pub fn new(format: Format) -> Self {
        let smoother = Smoother::new(format.rate);
        Self {
            format,
            periods: ControlPeriods::default(),
            smoother,
            ramp: GainRamp::default(),
            pair_filter: Cascade::default(),
            center_filter: Cascade::default(),
        }
    }
}

impl Processor<VocalCancel> for Band {
    fn process(&mut self, settings: &VocalCancel, block: Block<'_>) {
        let (pair, center) = (self.format.layout.front_pair(), self.format.layout.center());
        for (frames, phase) in self.periods.split(block.input.frames()) {
            if phase == 0 {
                let moved = self.smoother.step(Singer::of(settings));
                self.ramp.start_period(moved, Singer::direction);
                if let Some(step) = moved {
                    let sections = band_stop(&step.to, self.format.rate);
                    self.pair_filter.tune(sections);
                    self.center_filter.tune(sections);
                }
            }
            if let Some(pair) = pair {
                let input = pair.map(|channel| &block.input[channel][frames.clone()]);
                let [left, right] = block.extract.pair_mut(pair).map(|plane| &mut plane[frames.clone()]);
                extract_from_pair(input, left, right, self.ramp, phase, &mut self.pair_filter);
            }
            if let Some(center) = center {
                let (input, extract) = (&block.input[center][frames.clone()], &mut block.extract[center][frames]);
                extract.copy_from_slice(input);
                self.center_filter.filter(extract);
                extract.iter_mut().zip(input).for_each(|(kept, whole)| *kept = whole - *kept);
            }
        }
    }

    fn latency(&self) -> usize {
        0
    }

    fn reset(&mut self) {
        *self = Self::new(self.format);
    }
}

#[multiversion(targets = "simd")]
fn extract_from_pair(
    input: [&[f32]; 2],
    left: &mut [f32],
    right: &mut [f32],
    ramp: GainRamp,
    phase: usize,
    filter: &mut Cascade,
) {
    // `left` holds all that comes from the singer's direction, and `right` the part of it that stays.
    for (i, ((whole, left), right)) in left.iter_mut().zip(input[0]).zip(input[1]).enumerate() {
        let direction = ramp.at(phase + i);
        *whole = direction[0] * left + direction[1] * right;
    }
    right.copy_from_slice(left);
    filter.filter(right);
    for (i, (left, right)) in left.iter_mut().zip(right).enumerate() {
        let (direction, voice) = (ramp.at(phase + i), *left - *right);
        (*left, *right) = (direction[0] * voice, direction[1] * voice);
    }
}
