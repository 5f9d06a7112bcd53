//! Cancels the singer's direction within the voice band only, with no delay.

use multiversion::multiversion;
use realfft::num_complex::Complex64;

use super::{Glide, Steering, Tuning};
use crate::dsp::svf::{Svf, warp};
use crate::dsp::{Block, Format, Processor, periods::Periods};

/// A fourth-order Butterworth band-stop. A steeper one would turn the phase of the bass that it keeps.
#[derive(Default)]
struct BandStop([Svf; 2]);

impl BandStop {
    fn tune(&mut self, tuning: &Tuning, rate: u32) {
        let low = warp(tuning.low.max(1.0).into(), rate);
        let high = warp(tuning.high.into(), rate).max(low * 1.000_001);
        let half_sum = Complex64::from_polar((high - low) / 2.0, 0.75 * std::f64::consts::PI);
        let offset = (half_sum * half_sum - low * high).sqrt();
        let mut poles = [half_sum + offset, half_sum - offset];
        poles.sort_unstable_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr()));
        for (section, pole) in self.0.iter_mut().zip(poles) {
            section.tune(pole.norm(), -2.0 * pole.re / pole.norm(), 1.0, low * high / pole.norm_sqr());
        }
    }

    /// Leaves in `samples` what the filter stops.
    #[inline(always)]
    fn take_band(&mut self, samples: &mut [f32]) {
        let [mut first, mut second] = self.0;
        for sample in samples {
            let x = f64::from(*sample);
            *sample = (x - second.filter(first.filter(x))) as f32;
        }
        self.0 = [first, second];
    }
}

pub struct Band {
    format: Format,
    periods: Periods,
    glide: Glide,
    steering: Steering,
    /// For the pair, and for the centre channel.
    filters: [BandStop; 2],
}

impl Band {
    pub fn new(format: Format) -> Self {
        let glide = Glide::new(format.rate as f32 / Periods::FRAMES as f32);
        Self { format, periods: Periods::default(), glide, steering: Steering::default(), filters: Default::default() }
    }
}

impl Processor<Tuning> for Band {
    fn process(&mut self, tuning: &Tuning, block: Block<'_>) {
        for (frames, phase) in self.periods.split(block.input.frames()) {
            if phase == 0 {
                let moved = self.glide.step(*tuning);
                self.steering.steer(moved, Tuning::direction);
                for filter in &mut self.filters {
                    moved.inspect(|[_, tuning]| filter.tune(tuning, self.format.rate));
                    filter.0.iter_mut().for_each(Svf::settle);
                }
            }
            if let Some(pair) = self.format.speakers.pair() {
                let input = pair.map(|channel| &block.input[channel][frames.clone()]);
                let [left, right] = block.extract.pair_mut(pair).map(|plane| &mut plane[frames.clone()]);
                extract_from_pair(input, left, right, &self.steering, phase, &mut self.filters[0]);
            }
            if let Some(center) = self.format.speakers.center() {
                let extract = &mut block.extract[center][frames.clone()];
                extract.copy_from_slice(&block.input[center][frames]);
                self.filters[1].take_band(extract);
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
    steering: &Steering,
    phase: usize,
    filter: &mut BandStop,
) {
    for (i, ((voice, left), right)) in left.iter_mut().zip(input[0]).zip(input[1]).enumerate() {
        let direction = steering.at(phase + i);
        *voice = direction[0] * left + direction[1] * right;
    }
    filter.take_band(left);
    for (i, (left, right)) in left.iter_mut().zip(right).enumerate() {
        let direction = steering.at(phase + i);
        (*left, *right) = (direction[0] * *left, direction[1] * *left);
    }
}
