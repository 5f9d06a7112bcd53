//! Cancels the singer's direction within the voice band only, with no delay.

use multiversion::multiversion;
use rustfft::num_complex::Complex64;

use super::{Glide, Steering, Tuning};
use crate::dsp::svf::{Svf, warp};
use crate::dsp::{Block, Format, Processor, cascade::Cascade, periods::Periods};

/// A fourth-order Butterworth band-stop. A steeper one would turn the phase of the bass that it keeps.
fn band_stop(tuning: &Tuning, rate: u32) -> [Svf; 2] {
    let low = warp(tuning.low.max(1.0).into(), rate);
    let high = warp(tuning.high.into(), rate).max(low * 1.000_001);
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
    periods: Periods,
    glide: Glide,
    steering: Steering,
    /// For the pair, and for the centre channel.
    filters: [Cascade; 2],
}

impl Band {
    pub fn new(format: Format) -> Self {
        let glide = Glide::new(format.rate as f32 / Periods::FRAMES as f32);
        Self { format, periods: Periods::default(), glide, steering: Steering::default(), filters: Default::default() }
    }
}

impl Processor<Tuning> for Band {
    fn process(&mut self, tuning: &Tuning, block: Block<'_>) {
        let (pair, center) = (self.format.speakers.pair(), self.format.speakers.center());
        for (frames, phase) in self.periods.split(block.input.frames()) {
            if phase == 0 {
                let moved = self.glide.step(*tuning);
                self.steering.steer(moved, Tuning::direction);
                if let Some([_, tuning]) = moved {
                    self.filters.iter_mut().for_each(|filter| filter.tune(band_stop(&tuning, self.format.rate)));
                }
            }
            if let Some(pair) = pair {
                let input = pair.map(|channel| &block.input[channel][frames.clone()]);
                let [left, right] = block.extract.pair_mut(pair).map(|plane| &mut plane[frames.clone()]);
                extract_from_pair(input, left, right, self.steering, phase, &mut self.filters[0]);
            }
            if let Some(center) = center {
                let (input, extract) = (&block.input[center][frames.clone()], &mut block.extract[center][frames]);
                extract.copy_from_slice(input);
                self.filters[1].filter(extract);
                extract.iter_mut().zip(input).for_each(|(kept, whole)| *kept = whole - *kept);
            }
        }
    }

    fn delay(&self) -> usize {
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
    steering: Steering,
    phase: usize,
    filter: &mut Cascade,
) {
    // `left` holds all that comes from the singer's direction, and `right` the part of it that stays.
    for (i, ((whole, left), right)) in left.iter_mut().zip(input[0]).zip(input[1]).enumerate() {
        let direction = steering.at(phase + i);
        *whole = direction[0] * left + direction[1] * right;
    }
    right.copy_from_slice(left);
    filter.filter(right);
    for (i, (left, right)) in left.iter_mut().zip(right).enumerate() {
        let (direction, voice) = (steering.at(phase + i), *left - *right);
        (*left, *right) = (direction[0] * voice, direction[1] * voice);
    }
}
