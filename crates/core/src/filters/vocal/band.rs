//! Cancels the singer's direction within the voice band only, with no latency.

use std::ops::Range;

use multiversion::multiversion;
use num_complex::Complex64;

use super::settings::VocalCancel;
use super::singer::Singer;
use super::smoothing::{GainRamp, Smoother};
use crate::processor::{Block, Format, Processor};
use crate::signal::cascade::Cascade;
use crate::signal::control_periods::ControlPeriods;
use crate::signal::svf::{Svf, warp};

/// A fourth-order Butterworth band-stop. A steeper one would turn the phase of the bass that it
/// keeps.
fn band_stop(singer: &Singer, rate: u32) -> [Svf; 2] {
    let low = warp(singer.low_hz.max(1.0).into(), rate);
    let high = warp(singer.high_hz.into(), rate).max(low * 1.000_001);
    let half_sum = Complex64::from_polar((high - low) / 2.0, 0.75 * std::f64::consts::PI);
    let offset = (half_sum * half_sum - low * high).sqrt();
    let mut poles = [half_sum + offset, half_sum - offset];
    poles.sort_unstable_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr()));
    poles.map(|pole| {
        let mut section = Svf::default();
        section.tune(
            pole.norm(),
            -2.0 * pole.re / pole.norm(),
            1.0,
            low * high / pole.norm_sqr(),
        );
        section
    })
}

/// Moves to new frequencies by fading to a second filter. A wide band-stop's state is vast, and
/// would burst out of it if it were retuned.
#[derive(Default)]
struct FadingFilter {
    old: Cascade,
    new: Cascade,
}

impl FadingFilter {
    fn start_fade(&mut self, band_stop: [Svf; 2]) {
        let voice_band = Cascade::new(band_stop).complement();
        self.old = std::mem::replace(&mut self.new, voice_band);
    }

    /// `fade` gives the samples that it has lasted, and the share that each adds to the new filter.
    #[inline(always)]
    fn filter(&mut self, samples: &mut [f32], fade: Option<[f32; 2]>) {
        let Some([done, slope]) = fade else {
            return self.new.filter(samples);
        };
        let old = &mut [0.0; ControlPeriods::FRAMES][..samples.len()];
        old.copy_from_slice(samples);
        self.old.filter(old);
        self.new.filter(samples);
        for (i, (new, old)) in samples.iter_mut().zip(old).enumerate() {
            *new = *old + (*new - *old) * ((done + i as f32) * slope);
        }
    }
}

pub struct Band {
    format: Format,
    pair: Option<[usize; 2]>,
    center: Option<usize>,
    periods: ControlPeriods,
    smoother: Smoother,
    ramp: GainRamp,
    pair_filter: FadingFilter,
    center_filter: FadingFilter,
    /// The filters have these edges, or are fading to them.
    hertz: Option<[f32; 2]>,
    fade_periods: usize,
    /// How many periods of a fade have passed.
    fading: Option<usize>,
}

impl Band {
    /// Works on the front channels.
    pub fn new(format: Format) -> Self {
        const FADE_SECONDS: f64 = 0.02;
        Self {
            format,
            pair: format.layout.front_pair(),
            center: format.layout.center(),
            periods: ControlPeriods::default(),
            smoother: Smoother::new(format.rate),
            ramp: GainRamp::default(),
            pair_filter: FadingFilter::default(),
            center_filter: FadingFilter::default(),
            hertz: None,
            fade_periods: format
                .frames_in(FADE_SECONDS)
                .div_ceil(ControlPeriods::FRAMES),
            fading: None,
        }
    }

    fn start_period(&mut self, singer: Singer) {
        self.ramp
            .start_period(self.smoother.step(singer), Singer::direction);
        self.fading = self
            .fading
            .map(|done| done + 1)
            .filter(|&done| done < self.fade_periods);
        let hertz = Some([singer.low_hz, singer.high_hz]);
        if self.fading.is_none() && self.hertz != hertz {
            let sections = band_stop(&singer, self.format.rate);
            self.pair_filter.start_fade(sections);
            self.center_filter.start_fade(sections);
            self.fading = self.hertz.map(|_| 0);
            self.hertz = hertz;
        }
    }

    /// Returns true if the start of a period would change nothing.
    fn is_settled(&self, singer: Singer) -> bool {
        let has_filters =
            self.fading.is_none() && self.hertz == Some([singer.low_hz, singer.high_hz]);
        has_filters && self.smoother.has_reached(singer.pan) && self.ramp.is_level()
    }

    /// `phase` is how far into their period the frames start.
    fn extract(&mut self, block: &mut Block<'_>, frames: Range<usize>, phase: usize) {
        let slope = 1.0 / (self.fade_periods * ControlPeriods::FRAMES) as f32;
        let fade = self
            .fading
            .map(|done| [(done * ControlPeriods::FRAMES + phase) as f32, slope]);
        if let Some(pair) = self.pair {
            let input = pair.map(|channel| &block.input[channel][frames.clone()]);
            let [left, right] = block
                .extract
                .pair_mut(pair)
                .map(|plane| &mut plane[frames.clone()]);
            extract_from_pair(
                input,
                left,
                right,
                self.ramp,
                phase,
                &mut self.pair_filter,
                fade,
            );
        }
        if let Some(center) = self.center {
            let input = &block.input[center][frames.clone()];
            let extract = &mut block.extract[center][frames];
            extract.copy_from_slice(input);
            self.center_filter.filter(extract, fade);
        }
    }
}

impl Processor<VocalCancel> for Band {
    fn process(&mut self, settings: &VocalCancel, mut block: Block<'_>) {
        let singer = settings.singer();
        let frames = block.input.frames();
        let periods = self.periods.split(frames);
        if self.is_settled(singer) {
            return self.extract(&mut block, 0..frames, 0);
        }
        for (frames, phase) in periods {
            if phase == 0 {
                self.start_period(singer);
            }
            self.extract(&mut block, frames, phase);
        }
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
    filter: &mut FadingFilter,
    fade: Option<[f32; 2]>,
) {
    if ramp.is_level() {
        let direction = ramp.at(0);
        extract_along(|_| direction, input, left, right, filter, fade);
    } else {
        extract_along(
            |frame| ramp.at(phase + frame),
            input,
            left,
            right,
            filter,
            fade,
        );
    }
}

#[inline(always)]
fn extract_along(
    direction: impl Fn(usize) -> [f32; 2],
    input: [&[f32]; 2],
    left: &mut [f32],
    right: &mut [f32],
    filter: &mut FadingFilter,
    fade: Option<[f32; 2]>,
) {
    for (i, ((along, left), right)) in left.iter_mut().zip(input[0]).zip(input[1]).enumerate() {
        *along = direction(i)[0] * left + direction(i)[1] * right;
    }
    filter.filter(left, fade);
    for (i, (left, right)) in left.iter_mut().zip(right).enumerate() {
        let voice = *left;
        *left = direction(i)[0] * voice;
        *right = direction(i)[1] * voice;
    }
}
