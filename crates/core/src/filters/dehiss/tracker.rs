//! The network that finds the noise. Its twin is training/hiss/tracker.py.
//!
//! All bands share the weights. Each hears its neighbours and the mean of all, and moves its own
//! noise floor towards what it trusts. It then takes its doubt off that floor.

use std::array::from_fn;
use std::sync::LazyLock;

use multiversion::multiversion;

use super::grid::{BANDS, Bands, band_widths};
use super::measures::Measures;
use crate::neural::{Activation, Pointwise, weight_file};
use crate::signal::math::{self, sigmoid};

const FEATURES: usize = 24;
const HIDDEN: usize = 36;
const MEMORY: usize = 18;
const OUTPUTS: usize = 6;

/// Anything quieter is digital silence, which says nothing of the noise.
const SILENT_LEVEL: f32 = -30.0;
const NO_NOISE: f32 = SILENT_LEVEL - 5.0;
/// In each step, the least level rises and the loudest one falls by this much.
const RISE: f32 = 0.02;
const FALL: f32 = 0.005;
/// Each step has this share in the usual level.
const USUAL_SHARE: f32 = 0.1;

struct Network {
    own: Pointwise,
    shared: Pointwise,
    near: Pointwise,
    last: Pointwise,
    widths: Bands,
}

static NETWORK: LazyLock<Network> = LazyLock::new(|| {
    weight_file!("noise").read(|module| Network {
        own: module.pointwise("own", HIDDEN, FEATURES + MEMORY, Activation::Relu),
        shared: module.pointwise("shared", HIDDEN, HIDDEN, Activation::Linear),
        near: module.pointwise("near", HIDDEN, 2 * HIDDEN, Activation::Linear),
        last: module.pointwise("last", 2 * MEMORY + OUTPUTS, HIDDEN, Activation::Linear),
        widths: band_widths(),
    })
});

/// Follows the noise of one channel.
pub struct Tracker {
    network: &'static Network,
    /// This is the level of the noise that may be taken out.
    pub noise: Bands,
    has_started: bool,
    floor: Bands,
    least: Bands,
    usual: Bands,
    last: Bands,
    loudest: f32,
    memory: [Bands; MEMORY],
}

impl Tracker {
    pub fn new() -> Self {
        let nothing = [NO_NOISE; BANDS];
        Self {
            network: &NETWORK,
            noise: nothing,
            has_started: false,
            floor: nothing,
            least: nothing,
            usual: nothing,
            last: nothing,
            loudest: NO_NOISE,
            memory: [[0.0; _]; _],
        }
    }

    /// `other` describes the side for a mid, and the mid for a side.
    pub fn step(&mut self, own: &Measures, other: &Measures) {
        step(self, own, other);
    }

    /// Returns the noise's whole power, where full scale is 1.
    pub fn noise_power(&self) -> f32 {
        self.total(&self.noise).exp()
    }

    /// Returns the power of the loudest recent moment.
    pub fn loudest_power(&self) -> f32 {
        self.loudest.exp()
    }

    #[inline(always)]
    fn total(&self, levels: &Bands) -> f32 {
        // Squaring doubles the range of `exp`.
        let powers = each(|band| math::exp(0.5 * levels[band]).powi(2));
        math::ln(math::dot(&powers, &self.network.widths))
    }

    #[inline(always)]
    fn features(&self, own: &Measures, other: &Measures, loudness: f32) -> [Bands; FEATURES] {
        let Self { floor, loudest, .. } = self;
        let level = &own.level;
        let position = each(|band| band as i32 as f32 * (2.0 / (BANDS - 1) as f32) - 1.0);
        [
            excess(level, floor),
            excess(&own.lasting_level, floor),
            excess(&self.least, floor),
            excess(&self.usual, floor),
            excess(level, &self.last),
            each(|band| squashed(own.rise[band])),
            excess(&own.mean, level),
            excess(&below(floor), floor),
            excess(&above(floor), floor),
            excess(level, &below(level)),
            excess(&other.level, level),
            excess(&other.lasting_level, &own.lasting_level),
            excess(&other.mean, &other.level),
            [squashed(loudest - loudness); BANDS],
            [0.3 * math::min(loudest - self.total(floor), 15.0) - 1.5; BANDS],
            each(|band| 0.2 * math::min(loudest - floor[band], 25.0) - 1.5),
            each(|band| 0.2 * (floor[band] + 12.0)),
            [0.5 * (loudest + 6.0); BANDS],
            each(|band| squashed(4.0 * own.roughness[band] - 2.0)),
            each(|band| squashed(4.0 * other.roughness[band] - 2.0)),
            each(|band| 2.0 * math::min(own.flicker[band], 3.0) - 2.7),
            position,
            each(|band| math::exp(-4.0 * (position[band] + 1.0))),
            [f32::from(!self.has_started); BANDS],
        ]
    }
}

#[multiversion(targets = "simd")]
fn step(tracker: &mut Tracker, own: &Measures, other: &Measures) {
    let level = &own.level;
    let loudness = tracker.total(&own.mean);
    if loudness <= SILENT_LEVEL {
        return;
    }
    if !tracker.has_started {
        [tracker.floor, tracker.least, tracker.usual, tracker.last] = [*level; 4];
    }
    tracker.loudest = math::max(tracker.loudest - FALL, loudness);
    tracker.least = each(|band| {
        math::min(
            tracker.least[band] + RISE,
            0.5 * (level[band] + tracker.last[band]),
        )
    });
    tracker.usual = each(|band| mix(tracker.usual[band], level[band], USUAL_SHARE));

    let outputs = tracker
        .network
        .apply(&tracker.features(own, other, loudness), &tracker.memory);
    let (gates, rest) = outputs.split_at(MEMORY);
    let (candidates, rest) = rest.split_at(MEMORY);
    for ((memory, gates), candidates) in tracker.memory.iter_mut().zip(gates).zip(candidates) {
        *memory = each(|band| {
            math::approach(
                memory[band],
                math::tanh(candidates[band]),
                sigmoid(gates[band]),
            )
        });
    }
    let [trust, to_mean, offset, to_neighbours, doubt, to_level] = rest else {
        unreachable!("the network has six outputs")
    };
    let (lower, upper) = (below(&tracker.floor), above(&tracker.floor));
    for band in 0..BANDS {
        let around = 0.5 * (lower[band] + upper[band]);
        let floor = mix(
            tracker.floor[band],
            around,
            sigmoid(to_neighbours[band] - 4.0),
        );
        let guess =
            mix(level[band], own.mean[band], sigmoid(to_mean[band] - 2.0)) + 0.5 * offset[band];
        let floor = math::max(
            mix(floor, guess, sigmoid(2.0 * trust[band] - 2.0)),
            NO_NOISE,
        );
        let doubt = math::ln(1.0 + math::exp(2.0 * doubt[band]));
        tracker.floor[band] = floor;
        tracker.noise[band] = mix(floor, level[band], sigmoid(to_level[band] - 3.0)) - doubt;
    }
    tracker.last = *level;
    tracker.has_started = true;
}

impl Network {
    #[inline(always)]
    fn apply(
        &self,
        features: &[Bands; FEATURES],
        memory: &[Bands; MEMORY],
    ) -> [Bands; 2 * MEMORY + OUTPUTS] {
        const HALF: usize = HIDDEN / 2;
        let [mut own, mut shared, mut near] = [[[0.0; BANDS]; HIDDEN]; 3];
        let inputs: [_; FEATURES + MEMORY] =
            from_fn(|row| features.get(row).unwrap_or_else(|| &memory[row - FEATURES]));
        self.own.apply(&inputs, &mut own);

        let means = own
            .each_ref()
            .map(|row| [math::sum(row) / BANDS as f32; BANDS]);
        self.shared.apply(&means.each_ref(), &mut shared);
        let beside: [_; HIDDEN] = from_fn(|row| {
            if row < HALF {
                below(&own[row])
            } else {
                above(&own[row - HALF])
            }
        });
        let inputs: [_; 2 * HIDDEN] =
            from_fn(|row| own.get(row).unwrap_or_else(|| &beside[row - HIDDEN]));
        self.near.apply(&inputs, &mut near);
        for (near, shared) in near
            .as_flattened_mut()
            .iter_mut()
            .zip(shared.as_flattened())
        {
            *near = math::max(*near + shared, 0.0);
        }

        let mut outputs = [[0.0; BANDS]; _];
        self.last.apply(&near.each_ref(), &mut outputs);
        outputs
    }
}

/// Unlike `from_fn`, this is always inlined, and so has its caller's instruction set.
#[inline(always)]
fn each(value: impl Fn(usize) -> f32) -> Bands {
    let mut bands = [0.0; BANDS];
    for (band, place) in bands.iter_mut().enumerate() {
        *place = value(band);
    }
    bands
}

#[inline(always)]
fn mix(from: f32, to: f32, share: f32) -> f32 {
    from + share * (to - from)
}

#[inline(always)]
fn squashed(x: f32) -> f32 {
    x / (1.0 + 0.25 * x.abs())
}

#[inline(always)]
fn excess(levels: &Bands, reference: &Bands) -> Bands {
    each(|band| squashed(levels[band] - reference[band]))
}

/// Returns each band's lower neighbour. The bands at the ends stand in for those beyond them.
#[inline(always)]
fn below(bands: &Bands) -> Bands {
    let mut shifted = *bands;
    shifted[1..].copy_from_slice(&bands[..BANDS - 1]);
    shifted
}

#[inline(always)]
fn above(bands: &Bands) -> Bands {
    let mut shifted = *bands;
    shifted[..BANDS - 1].copy_from_slice(&bands[1..]);
    shifted
}

#[cfg(test)]
mod tests {
    use super::super::grid::{Grid, LONG_HOP};
    use super::super::measures::Meter;
    use super::*;
    use crate::testing::{assert_close, mid_side_frames, read_fixture};

    #[test]
    fn inference_matches_the_trainer() {
        let [audio, expected] = read_fixture(include_bytes!("../../../fixtures/noise.bin"));
        let audio: Vec<f32> = audio
            .iter()
            .map(|x| x * std::f32::consts::FRAC_1_SQRT_2)
            .collect();
        let bins = Grid::new(44_100).bins(LONG_HOP);
        let mut meters = [Meter::new(&bins), Meter::new(&bins)];
        let mut trackers = [Tracker::new(), Tracker::new()];
        for step in mid_side_frames(&audio, bins.hop)[..20].chunks(2) {
            let [mid, side] = [0, 1].map(|channel| {
                for frame in step {
                    meters[channel].push(frame.both()[channel], &bins);
                }
                meters[channel].measure(&bins)
            });
            trackers[0].step(&mid, &side);
            trackers[1].step(&side, &mid);
        }
        assert_close(
            trackers.map(|tracker| tracker.noise).as_flattened(),
            &expected,
            0.25,
        );
    }
}
