//! Measures the loudness of the speech, the rest and what is coming, by ITU-R BS.1770.

use std::ops::Range;

use multiversion::multiversion;

use super::gains::Powers;
use crate::processor::{Format, MAX_BLOCK};
use crate::signal::cascade::Cascade;
use crate::signal::svf::{Svf, warp};
use crate::signal::{DelayLine, History, Planes, math};

/// With this factor, the decibels of a K-weighted mean square are LUFS.
const CALIBRATION: f32 = 0.853;
const SURROUND_WEIGHT: f32 = 1.41;
/// What is coming is the mean of at most this many steps.
const STEPS_AHEAD: usize = 7;

/// The standard gives its two filters at 48 kHz. These analogue ones match them at any rate.
fn k_weighting(rate: u32) -> Cascade {
    let [mut shelf, mut high_pass] = [Svf::default(); 2];
    shelf.tune_fully(
        warp(1_681.97, rate),
        1.0 / 0.707_175,
        [1.584_865, 1.258_721, 1.0],
    );
    high_pass.tune(warp(38.135, rate), 1.0 / 0.500_327, 1.005, 0.0);
    Cascade::new([shelf, high_pass])
}

struct Channel {
    weight: f32,
    /// One filter is for the input, and one for the speech.
    filters: [Cascade; 2],
    /// It reaches back to the speech.
    weighted_input: DelayLine,
    /// The current step's weighted speech, weighted rest, plain rest, and weighted input ahead.
    step: Planes,
}

pub struct Meter {
    channels: Vec<Channel>,
    /// The speech lags the input by this many frames, and what is coming leads it by this many.
    latency: usize,
    lead: usize,
    coming: History<f32>,
}

impl Meter {
    /// A step has `step` frames.
    pub fn new(format: Format, latency: usize, step: usize) -> Self {
        let layout = format.layout;
        let channel = |index| Channel {
            weight: match index {
                _ if layout.lfe() == Some(index) => 0.0,
                _ if layout.is_surround(index) => SURROUND_WEIGHT,
                _ => 1.0,
            },
            filters: [(); 2].map(|()| k_weighting(format.rate)),
            weighted_input: DelayLine::new(latency + MAX_BLOCK),
            step: Planes::new(4, step),
        };
        let steps_ahead = STEPS_AHEAD.min(latency / step);
        Self {
            channels: (0..format.channels()).map(channel).collect(),
            latency,
            lead: steps_ahead * step,
            coming: History::new(steps_ahead, 0.0),
        }
    }

    /// Takes a channel's newest input, and its older speech and input, for these frames of the step.
    pub fn push(
        &mut self,
        channel: usize,
        frames: Range<usize>,
        newest: &[f32],
        speech: &[f32],
        input: &[f32],
    ) {
        let Channel {
            filters,
            weighted_input,
            step,
            ..
        } = &mut self.channels[channel];
        let room = weighted_input.advance(newest.len());
        room.copy_from_slice(newest);
        filters[0].filter(room);
        let weighted = weighted_input.latest(self.latency + frames.len());
        step[3][frames.clone()].copy_from_slice(&weighted[self.lead..][..frames.len()]);
        subtract(&mut step[2][frames.clone()], input, speech);

        let [weighted_speech, weighted_rest] = step
            .pair_mut([0, 1])
            .map(|plane| &mut plane[frames.clone()]);
        weighted_speech.copy_from_slice(speech);
        filters[1].filter(weighted_speech);
        subtract(weighted_rest, weighted, weighted_speech);
    }

    /// Call this when a step is full.
    pub fn end_step(&mut self) -> Powers {
        let mut sums = [0.0; 4];
        for channel in &self.channels {
            let weight = CALIBRATION * channel.weight;
            for ((sum, plane), weight) in sums
                .iter_mut()
                .zip(channel.step.iter())
                .zip([weight, weight, 1.0, weight])
            {
                *sum += weight * mean_square(plane);
            }
        }
        let [speech, weighted_rest, plain_rest, ahead] = sums;
        *self.coming.advance() = ahead;
        // The order of a sum decides its rounding, so it goes by age.
        let steps = self.coming.iter().count();
        let coming: f32 = (0..steps).map(|age| self.coming.back(age)).sum();
        Powers {
            speech,
            // Loudness leaves out the bass and the LFE, which are what goes through walls.
            rest: weighted_rest.max(plain_rest),
            coming: coming / steps as f32,
        }
    }

    pub fn clear(&mut self) {
        self.coming.fill(0.0);
        for channel in &mut self.channels {
            channel.filters.iter_mut().for_each(Cascade::clear);
            channel.weighted_input.clear();
        }
    }
}

#[multiversion(targets = "simd")]
fn subtract(difference: &mut [f32], a: &[f32], b: &[f32]) {
    for ((difference, a), b) in difference.iter_mut().zip(a).zip(b) {
        *difference = a - b;
    }
}

#[multiversion(targets = "simd")]
fn mean_square(x: &[f32]) -> f32 {
    math::dot(x, x) / x.len() as f32
}

#[test]
fn a_tone_has_the_standards_loudness() {
    // EBU Tech 3341: 1 kHz in both channels has as many LUFS as its peak has dBFS.
    for rate in [16_000, 44_100, 48_000, 192_000] {
        let step = rate as usize / 100;
        let mut meter = Meter::new(
            Format {
                rate,
                layout: crate::ChannelLayout::STEREO,
            },
            step,
            step,
        );
        let tone: Vec<f32> = (0..step)
            .map(|i| 0.1 * (std::f32::consts::TAU * 10.0 * i as f32 / step as f32).sin())
            .collect();
        for _ in 0..20 {
            for (index, part) in tone.chunks(MAX_BLOCK).enumerate() {
                for channel in 0..2 {
                    meter.push(
                        channel,
                        index * MAX_BLOCK..index * MAX_BLOCK + part.len(),
                        part,
                        part,
                        part,
                    );
                }
            }
        }
        let lufs = 10.0 * meter.end_step().speech.log10();
        assert!((lufs + 20.0).abs() < 0.1, "{lufs} at {rate} Hz");
    }
}
