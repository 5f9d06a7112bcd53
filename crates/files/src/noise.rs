//! A track's usual noise, from the readings that a filter gives along the way.

use std::collections::BTreeMap;

use stagehand_core::{MainsHum, Noise};

/// A hum counts if it is there for this share of the track.
const LEAST_HUM_SHARE: f64 = 0.1;

/// Counts readings to a tenth, so that its size does not grow with the track's length.
#[derive(Default)]
struct Histogram(BTreeMap<i32, u64>);

impl Histogram {
    fn add(&mut self, value: f32) {
        *self.0.entry((10.0 * value).round() as i32).or_default() += 1;
    }

    fn count(&self) -> u64 {
        self.0.values().sum()
    }

    fn median(&self) -> Option<f32> {
        let (half, mut below) = (self.count() / 2, 0);
        let (&tenths, _) = self.0.iter().find(|(_, count)| {
            below += **count;
            below > half
        })?;
        Some(tenths as f32 / 10.0)
    }
}

#[derive(Default)]
pub struct NoiseReadings {
    levels: Histogram,
    hum_frequencies: Histogram,
    hum_levels: Histogram,
}

impl NoiseReadings {
    pub fn add(&mut self, noise: Noise) {
        self.levels.add(noise.level);
        if let Some(hum) = noise.hum {
            self.hum_frequencies.add(hum.hertz);
            self.hum_levels.add(hum.level);
        }
    }

    /// Returns the medians, or `None` without a reading.
    pub fn usual(&self) -> Option<Noise> {
        let lasts = self.hum_levels.count() as f64 >= LEAST_HUM_SHARE * self.levels.count() as f64;
        let hum = self
            .hum_frequencies
            .median()
            .zip(self.hum_levels.median())
            .filter(|_| lasts);
        Some(Noise {
            level: self.levels.median()?,
            hum: hum.map(|(hertz, level)| MainsHum { hertz, level }),
        })
    }
}
