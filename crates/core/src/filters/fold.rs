//! Folds a stereo transfer of a mono record to mono, weighting the quieter groove wall in each band.
//!
//! Both walls have the same music, so their difference is noise alone. The extract is as much of
//! that difference as the sum also has. The weights add up to 1, so the music keeps its level.

use crate::channel_layout::{ChannelLayout, Group};
use crate::filter::{Built, Filter};
use crate::processor::{Block, FixedHop, Format, Mix, Processor};
use crate::setting::settings;
use crate::signal::masking::{CENTER, SpectralMasker};
use crate::signal::math;
use crate::signal::stft::fast_fft_size;

const WINDOW_SECONDS: f64 = 0.023;
const MEMORY_SECONDS: f32 = 1.0;
/// A band is a third of an octave wide, but has at least this many bins.
const BAND_RATIO: f32 = 1.26;
const NARROWEST_BAND: usize = 4;
const SILENCE: f32 = 1e-20;

settings! {
    pub struct MonoFold {}
}

fn hop(input: Format) -> usize {
    fast_fft_size(WINDOW_SECONDS * f64::from(input.rate)) / 2
}

impl Filter for MonoFold {
    const NAME: &'static str = "mono";
    const TITLE: &'static str = "Mono fold";
    const TRACK_TITLE: &'static str = "";
    const DESCRIPTION: &'static str = "Folds a mono record's two groove walls into one channel";
    const OPENING_SECONDS: f64 = 4.0;

    fn output_layouts(&self, _input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        Some(vec![ChannelLayout::MONO])
    }

    fn latency(&self, input: Format) -> usize {
        if input.channels() == 2 {
            2 * hop(input)
        } else {
            0
        }
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        match input.channels() {
            1 => Ok(None),
            2 => Ok(Some(Box::new(FixedHop::new(
                Walls::new(input),
                hop(input),
                2,
            )))),
            channels => Err(format!(
                "--mono folds a record's two channels, and this audio has {channels}"
            )),
        }
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        let mut mix = Mix::default();
        mix.input[0][..input.count()].fill(1.0 / input.count() as f32);
        mix.extract[0][0] = -1.0;
        mix
    }
}

struct Band {
    end: usize,
    /// These average the sum times the difference, the difference's power, and each frame's weight.
    means: [f32; 3],
}

struct Walls {
    masker: SpectralMasker,
    bands: Vec<Band>,
    weights: Vec<f32>,
    /// Each frame has this share in the averages.
    share: f32,
}

impl Walls {
    fn new(format: Format) -> Self {
        let hop = hop(format);
        let next = |&end: &usize| {
            (end <= hop).then(|| ((end as f32 * BAND_RATIO) as usize).max(end + NARROWEST_BAND))
        };
        let ends = std::iter::successors(Some(NARROWEST_BAND), next);
        Self {
            masker: SpectralMasker::new(hop, 0, 0, 2, &[Group::Pair([0, 1])]),
            bands: ends
                .map(|end| Band {
                    end: end.min(hop + 1),
                    means: [0.0; 3],
                })
                .collect(),
            weights: vec![0.0; hop + 1],
            share: hop as f32 / format.rate as f32 / MEMORY_SECONDS,
        }
    }
}

impl Band {
    /// Returns the weight of the difference: 1 leaves only the right wall, and -1 only the left.
    fn follow(&mut self, [product, difference, sum]: [f32; 3], share: f32) -> f32 {
        // Quiet moments count most, since there the music does not cloud the noise.
        let weight = 1.0 / (sum + difference + SILENCE);
        for (mean, now) in self
            .means
            .iter_mut()
            .zip([product * weight, difference * weight, 1.0])
        {
            *mean = math::approach(*mean, now, share);
        }
        // Where the walls hardly differ, there is nothing to gain.
        const LEAST_DIFFERENCE: f32 = 1e-3;
        let [product, difference, frames] = self.means;
        (product / (difference + LEAST_DIFFERENCE * frames)).clamp(-1.0, 1.0)
    }
}

impl Processor<MonoFold> for Walls {
    fn process(&mut self, _: &MonoFold, block: Block<'_>) {
        self.masker.push(block.input, |_| Default::default());
        let [left, right] = [0, 1].map(|channel| self.masker.decided(channel));
        let mut start = 0;
        for band in &mut self.bands {
            let bins = std::mem::replace(&mut start, band.end)..band.end;
            let mut sums = [0.0; 3];
            for bin in bins.clone() {
                let (sum, difference) = (left[bin] + right[bin], left[bin] - right[bin]);
                sums[0] += (sum * difference.conj()).re;
                sums[1] += difference.norm_sqr();
                sums[2] += sum.norm_sqr();
            }
            self.weights[bins].fill(band.follow(sums, self.share));
        }
        // With a side share of `weight`, the left channel gets that much of half the difference.
        self.masker.shares.side.copy_from_slice(&self.weights);
        self.masker.mask(Group::Pair([0, 1]), CENTER);
        self.masker.synthesise(Group::Single(0));
        self.masker.pop(block.extract);
    }

    fn reset(&mut self) {
        self.masker.reset();
        for band in &mut self.bands {
            band.means = [0.0; 3];
        }
    }

    fn rewind(&mut self) {
        self.masker.reset();
    }
}
