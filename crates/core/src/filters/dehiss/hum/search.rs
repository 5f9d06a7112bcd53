//! Looks for hum near one mains frequency.
//!
//! Each candidate frequency sums the harmonics' recent phases, turned on by as much as they would
//! have advanced. Hum adds up, and music and noise do not.

use std::array::from_fn;
use std::f32::consts::TAU;

use multiversion::multiversion;

use super::harmonics::{HARMONICS, Harmonics};
use crate::signal::fft::Complex;
use crate::signal::math;

/// The candidates are this many hertz apart. They allow for a tape's or a turntable's speed, but
/// stay well clear of the nearest notes, which are 2% away.
const SPACING_HZ: f32 = 0.0075;
const CANDIDATES: usize = 64;
/// This share of the sums is left after a step.
const KEPT: f32 = 0.95;
/// A coherence is about 1 by chance, and at most 39. Three harmonics have to pass the first of
/// these, and one of the lowest three the second.
const COHERENT: f32 = 5.0;
const LOW_COHERENT: f32 = 4.0;
/// A low harmonic is enough by itself if it is this coherent for this many steps: six seconds.
const LONE_COHERENT: f32 = 20.0;
const LONE_STEPS: u32 = 64;

/// A complex number for each candidate, as real parts and imaginary parts.
type Row = [[f32; CANDIDATES]; 2];

pub struct Search {
    pub mains_hz: f32,
    /// How each harmonic turns and fades in a step.
    turns: [Row; HARMONICS],
    sums: [[Row; HARMONICS]; 2],
    /// What the sums' powers would be by chance.
    chance: [[f32; HARMONICS]; 2],
    lone_steps: u32,
}

impl Search {
    pub fn new(mains_hz: f32, step_seconds: f32) -> Box<Self> {
        let turns = from_fn(|harmonic| {
            let angle = |candidate| {
                TAU * ((harmonic + 1) as f32 * hertz(mains_hz, candidate) * step_seconds).fract()
            };
            [f32::cos, f32::sin].map(|part| from_fn(|candidate| KEPT * part(angle(candidate))))
        });
        let mut search = Box::new(Self {
            mains_hz,
            turns,
            sums: [[[[0.0; _]; _]; _]; _],
            chance: [[0.0; _]; _],
            lone_steps: 0,
        });
        search.clear();
        search
    }

    /// Takes a step of each channel, and returns the hum's frequency if it is sure of one.
    pub fn step(&mut self, channels: &[Harmonics]) -> Option<f32> {
        let coherences = add(self, channels);
        let evidence = evidence(&coherences);
        let best = (0..CANDIDATES).max_by(|&a, &b| evidence[a].total_cmp(&evidence[b]))?;
        let coherences = coherences.map(|row| row[best]);
        let coherent = coherences
            .iter()
            .filter(|&&coherence| coherence > COHERENT)
            .count();
        let lowest = math::peak(&coherences[..3]);
        self.lone_steps = if lowest > LONE_COHERENT {
            self.lone_steps + 1
        } else {
            0
        };

        let is_hum = coherent >= 3 && lowest > LOW_COHERENT || self.has_lone_harmonic();
        // The best candidate for a note beyond the range is at its end.
        (is_hum && (1..CANDIDATES - 1).contains(&best)).then(|| hertz(self.mains_hz, best))
    }

    /// Returns true if a low harmonic has been coherent for longer than a note lasts.
    pub fn has_lone_harmonic(&self) -> bool {
        self.lone_steps > LONE_STEPS
    }

    pub fn clear(&mut self) {
        self.sums = [[[[0.0; _]; _]; _]; _];
        self.chance = [[0.0; _]; _];
        self.lone_steps = 0;
    }
}

fn hertz(mains_hz: f32, candidate: usize) -> f32 {
    mains_hz + SPACING_HZ * (candidate as f32 - (CANDIDATES / 2) as f32)
}

/// Returns each harmonic's coherence at each candidate, in the channel that has most.
#[multiversion(targets = "simd")]
fn add(search: &mut Search, channels: &[Harmonics]) -> [[f32; CANDIDATES]; HARMONICS] {
    let mut coherences = [[0.0; CANDIDATES]; HARMONICS];
    for (channel, Harmonics { phasors, beside }) in channels.iter().enumerate() {
        for harmonic in 0..HARMONICS {
            // A loud moment counts no more than a quiet one. The offset keeps the sums from turning denormal.
            let unit: Complex =
                phasors[harmonic] / (phasors[harmonic].norm_sqr() + beside[harmonic]).sqrt() + 1e-9;
            let chance = &mut search.chance[channel][harmonic];
            *chance = *chance * KEPT * KEPT + unit.norm_sqr() + 1e-6;
            let scale = 1.0 / *chance;
            let [re, im] = &mut search.sums[channel][harmonic];
            let [cos, sin] = &search.turns[harmonic];
            for (i, coherence) in coherences[harmonic].iter_mut().enumerate() {
                (re[i], im[i]) = (
                    re[i] * cos[i] - im[i] * sin[i] + unit.re,
                    re[i] * sin[i] + im[i] * cos[i] + unit.im,
                );
                *coherence = math::max(*coherence, (re[i] * re[i] + im[i] * im[i]) * scale);
            }
        }
    }
    coherences
}

#[multiversion(targets = "simd")]
fn evidence(coherences: &[[f32; CANDIDATES]; HARMONICS]) -> [f32; CANDIDATES] {
    const BY_CHANCE: f32 = 2.0;
    let mut evidence = [0.0; CANDIDATES];
    for row in coherences {
        for (evidence, coherence) in evidence.iter_mut().zip(row) {
            *evidence += math::max(coherence - BY_CHANCE, 0.0);
        }
    }
    evidence
}
