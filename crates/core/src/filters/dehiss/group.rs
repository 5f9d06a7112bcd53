//! All of dehiss for a pair of channels, or for one.

use std::array::from_fn;
use std::f32::consts::{FRAC_1_SQRT_2, LN_10};

use multiversion::multiversion;

use super::grid::{Bins, Grid, LONG_HOP};
use super::hum::Hum;
use super::measures::{Measures, Meter};
use super::rumble::Rumble;
use super::settings::Dehiss;
use super::suppressor::{DELAY, Suppressor};
use super::tracker::Tracker;
use crate::channel_layout::Group;
use crate::signal::resampling::{Decimator, Interpolator, low_pass};
use crate::signal::{DelayLine, Planes, math};

/// The low band's filters reach this many of its samples to each side.
const LOW_BAND_REACH: usize = 8;
const LOW_BAND_DELAY: usize = LOW_BAND_REACH - 1;
/// The ends of `sensitivity` move the noise's level by this many decibels.
const SENSITIVITY_DB: f32 = 6.0;
/// Noise this many decibels under the loudest recent moment is left alone, and is fully lowered
/// from the second number on. So clean audio stays bit-exact.
const FAINT_DB: [f32; 2] = [-70.0, -64.0];

/// A mid, a side, or a channel that has no partner.
struct Channel {
    to_low_band: Decimator,
    from_low_band: Interpolator,
    /// The hum waits here for the suppressor.
    hum: DelayLine,
    rumble: Rumble,
    meter: Meter,
    tracker: Tracker,
}

pub struct GroupFilter {
    group: Group,
    bins: Bins,
    channels: Vec<Channel>,
    hum: Hum,
    suppressor: Suppressor,
    /// The tracker takes a step after every second hop.
    is_step_half_done: bool,
    /// The mid and the side: first of the input, and then of the extract.
    audio: Planes,
}

impl GroupFilter {
    pub fn new(grid: Grid, group: Group) -> Self {
        let (bins, count) = (grid.bins(LONG_HOP), group.channels().len());
        let kernel = low_pass(LOW_BAND_REACH * grid.factor, 0.5 / grid.factor as f64, 4);
        let channel = |_| Channel {
            to_low_band: Decimator::new(kernel.clone(), grid.factor, bins.hop),
            from_low_band: Interpolator::new(kernel.clone(), grid.factor, bins.hop),
            hum: DelayLine::new(DELAY * grid.factor + bins.hop),
            rumble: Rumble::new(grid, LOW_BAND_DELAY),
            meter: Meter::new(&bins),
            tracker: Tracker::new(),
        };
        let mut filter = Self {
            group,
            channels: (0..count).map(channel).collect(),
            hum: Hum::new(grid.low_rate(), LOW_BAND_DELAY + LOW_BAND_REACH, count),
            suppressor: Suppressor::new(grid, count),
            is_step_half_done: false,
            audio: Planes::new(2, bins.hop),
            bins,
        };
        filter.reset();
        filter
    }

    /// Takes a hop of all channels, and writes the extract of its own.
    pub fn process(&mut self, settings: &Dehiss, input: &Planes, extract: &mut Planes) {
        match self.group {
            Group::Single(channel) => self.audio[0].copy_from_slice(&input[channel]),
            Group::Pair(pair) => rotate(
                pair.map(|channel| &input[channel]),
                self.audio.pair_mut([0, 1]),
            ),
        }
        let [mut low_bands, mut hums] = [[[0.0; LONG_HOP]; 2]; 2];
        for (index, channel) in self.channels.iter_mut().enumerate() {
            channel
                .to_low_band
                .process(&self.audio[index], &mut low_bands[index]);
        }
        self.hum.process(&low_bands, settings.hum, &mut hums);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            let hum = channel.hum.advance(self.bins.hop);
            hum.fill(0.0);
            channel.from_low_band.add(&hums[index], hum);
            math::add_scaled(&mut self.audio[index], hum, -1.0);
            channel
                .meter
                .push(self.suppressor.push(index, &self.audio[index]), &self.bins);
        }

        self.is_step_half_done ^= true;
        if !self.is_step_half_done {
            self.track_noise();
            self.pass_on_noise(settings);
        }
        self.suppressor.extract(self.audio.pair_mut([0, 1]));
        for (index, channel) in self.channels.iter_mut().enumerate() {
            math::add_scaled(&mut self.audio[index], channel.hum.values(), 1.0);
            channel
                .rumble
                .add(&low_bands[index], settings.rumble, &mut self.audio[index]);
        }
        match self.group {
            Group::Single(channel) => extract[channel].copy_from_slice(&self.audio[0]),
            Group::Pair(pair) => rotate([&self.audio[0], &self.audio[1]], extract.pair_mut(pair)),
        }
    }

    fn track_noise(&mut self) {
        let measures: [_; 2] = from_fn(|index| {
            self.channels
                .get_mut(index)
                .map_or(Measures::SILENCE, |channel| {
                    channel.meter.measure(&self.bins)
                })
        });
        for (index, channel) in self.channels.iter_mut().enumerate() {
            channel.tracker.step(&measures[index], &measures[1 - index]);
        }
    }

    fn pass_on_noise(&mut self, settings: &Dehiss) {
        let shift_db = SENSITIVITY_DB * (2.0 * settings.sensitivity - 1.0);
        let loudest: f32 = self
            .channels
            .iter()
            .map(|channel| channel.tracker.loudest_power())
            .sum();
        let noise_db = 10.0 * (self.noise_power() / loudest).log10() + shift_db;
        let presence = ((noise_db - FAINT_DB[0]) / (FAINT_DB[1] - FAINT_DB[0])).clamp(0.0, 1.0);
        let depth = presence * (1.0 - 10_f32.powf(-settings.reduction / 20.0));
        for (index, channel) in self.channels.iter().enumerate() {
            let levels = channel
                .tracker
                .noise
                .map(|level| level + shift_db * LN_10 / 10.0);
            self.suppressor.set_noise(index, &levels, depth);
        }
    }

    /// Returns the power of the noise, in its channels together.
    pub fn noise_power(&self) -> f32 {
        self.channels
            .iter()
            .map(|channel| channel.tracker.noise_power())
            .sum()
    }

    /// Returns the hum's frequency, and its power in its channels together.
    pub fn hum(&self) -> Option<(f32, f32)> {
        self.hum.found()
    }

    /// Forgets the audio, but not the noise.
    pub fn rewind(&mut self) {
        for channel in &mut self.channels {
            channel.to_low_band.clear();
            channel.from_low_band.clear();
            channel.hum.clear();
            channel.rumble.rewind();
            channel.meter.clear();
        }
        self.hum.rewind();
        self.suppressor.clear();
        self.is_step_half_done = false;
    }

    pub fn reset(&mut self) {
        self.hum.reset();
        self.rewind();
        for (index, channel) in self.channels.iter_mut().enumerate() {
            channel.rumble.reset();
            channel.tracker = Tracker::new();
            self.suppressor
                .set_noise(index, &channel.tracker.noise, 0.0);
        }
    }
}

/// Turns left and right into mid and side, or back.
#[multiversion(targets = "simd")]
fn rotate([first, second]: [&[f32]; 2], [sums, differences]: [&mut [f32]; 2]) {
    for (((sum, difference), a), b) in sums.iter_mut().zip(differences).zip(first).zip(second) {
        (*sum, *difference) = ((a + b) * FRAC_1_SQRT_2, (a - b) * FRAC_1_SQRT_2);
    }
}
