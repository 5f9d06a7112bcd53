//! A track's usual noise, from the readings that a filter gives along the way.

use std::collections::BTreeMap;

use stagehand_core::{MainsHum, Noise};

/// A hum counts if it is there for this share of the track.
const LEAST_HUM_SHARE: f64 = 0.1;
/// Where music hides a hum, too little of it is seen. So its level is this high among the readings.
const CLEAREST: f64 = 0.95;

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

    /// Returns the value that this share of the readings lies under.
    fn quantile(&self, share: f64) -> Option<f32> {
        let (wanted, mut below) = ((share * self.count() as f64) as u64, 0);
        let (&tenths, _) = self.0.iter().find(|(_, count)| {
            below += **count;
            below > wanted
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

    /// Returns the usual readings, or `None` without a reading.
    pub fn usual(&self) -> Option<Noise> {
        let lasts = self.hum_levels.count() as f64 >= LEAST_HUM_SHARE * self.levels.count() as f64;
        let hum = self
            .hum_frequencies
            .quantile(0.5)
            .zip(self.hum_levels.quantile(CLEAREST))
            .filter(|_| lasts);
        Some(Noise {
            level: self.levels.quantile(0.5)?,
            hum: hum.map(|(hertz, level)| MainsHum { hertz, level }),
        })
    }
}
