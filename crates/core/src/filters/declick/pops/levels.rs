//! The levels of short frames around the stretch that is being decided, and of the record as a
//! whole.
//!
//! Levels are natural logarithms of power.

use multiversion::multiversion;

use crate::filters::declick::wear::{BANDS, BandLevels, Surface};
use crate::signal::stft::Complex;
use crate::signal::{History, math};

/// Each band's upper edge. The bins above the last edge follow the last band.
const TOPS_HZ: [f32; BANDS] = [
    520.0, 1_200.0, 1_900.0, 2_600.0, 3_300.0, 4_300.0, 5_300.0, 6_700.0, 8_100.0, 9_800.0,
    11_900.0, 14_000.0, 16_000.0, 18_000.0, 20_000.0, 24_000.0,
];
pub const GROUPS: usize = 4;
/// Frames are decided this many at a time: a stretch.
pub const STRETCH: usize = 8;
/// This many stretches are heard on each side of it.
pub const AROUND: usize = 4;
const STRETCHES: usize = 2 * AROUND + 1;

/// A frame is examined if one of its groups of bands lies this far above the surroundings. The top
/// group is no guide.
const RISES: [f32; GROUPS] = [1.8, 0.9, 0.8, f32::MAX];
/// The frames around one that lies this much further above are examined too.
const LARGE_RISE: f32 = 1.5;
/// A frame is also examined if it has a sample this far above its others.
const SHARP_CREST: f32 = 2.8;
/// On a crackly record both may be this much less: a mistracked note's bursts raise their own
/// surroundings.
const CRACKLY_LENIENCY: f32 = 0.3;
/// Powers count from this share of the stretch's mean, and from about the noise of 16 bits.
const RELATIVE_FLOOR: f32 = 1e-6;
const ABSOLUTE_FLOOR: f32 = 1e-12;
const MEMORY_SECONDS: f32 = 2.0;
const HISS_RISE_PER_SECOND: f32 = 0.3;

/// Where each band ends, in bins.
pub struct BandEdges {
    ends: [usize; BANDS],
    /// These turn a band's sum into its mean power in a bin.
    scales: [f32; BANDS],
}

impl BandEdges {
    /// Places the edges for transforms of `size` samples.
    pub fn new(rate: u32, size: usize) -> Self {
        let bin_hz = rate as f32 / size as f32;
        let ends = TOPS_HZ.map(|top| ((top / bin_hz).ceil() as usize).min(size / 2 + 1));
        let width = |band: usize| ends[band] - band.checked_sub(1).map_or(0, |below| ends[below]);
        Self {
            ends,
            scales: std::array::from_fn(|band| 1.0 / width(band).max(1) as f32),
        }
    }

    /// Each band's power for one bin.
    pub fn mean_powers(&self, spectrum: &[Complex], powers: &mut [f32; BANDS]) {
        let mut start = 0;
        for ((power, &end), scale) in powers.iter_mut().zip(&self.ends).zip(self.scales) {
            *power = spectrum[start..end]
                .iter()
                .map(Complex::norm_sqr)
                .sum::<f32>()
                * scale;
            start = end;
        }
    }

    /// Multiplies each bin by its band's gain.
    pub fn scale(&self, spectrum: &mut [Complex], gains: &[f32; BANDS]) {
        let mut band = 0;
        for (index, bin) in spectrum.iter_mut().enumerate() {
            while band < BANDS - 1 && index >= self.ends[band] {
                band += 1;
            }
            *bin *= gains[band];
        }
    }
}

#[derive(Clone, Copy)]
pub struct Frame {
    pub bands: BandLevels,
    pub groups: [f32; GROUPS],
    /// The sharpest sample against the rest, and the earlier passes' damage against the audio. Both
    /// are for the frame's later hop.
    pub crest: f32,
    pub repaired: f32,
    is_silent: bool,
}

#[derive(Clone, Copy)]
pub struct Stretch {
    frames: [Frame; STRETCH],
    pub means: BandLevels,
    pub highest_groups: [f32; GROUPS],
}

const SILENT_LEVEL: f32 = -27.6;
const SILENT_FRAME: Frame = Frame {
    bands: [SILENT_LEVEL; _],
    groups: [SILENT_LEVEL; _],
    crest: 0.0,
    repaired: 0.0,
    is_silent: true,
};
const SILENT_STRETCH: Stretch = Stretch {
    frames: [SILENT_FRAME; _],
    means: [SILENT_LEVEL; _],
    highest_groups: [SILENT_LEVEL; _],
};

pub struct Levels {
    pub stretch_seconds: f32,
    stretches: History<Stretch>,
}

impl Levels {
    pub fn new(stretch_seconds: f32) -> Self {
        Self {
            stretch_seconds,
            stretches: History::new(STRETCHES, SILENT_STRETCH),
        }
    }

    /// `audio` is emphasised, and starts one sample before the input and the damage.
    pub fn push(
        &mut self,
        powers: &[[f32; BANDS]; STRETCH],
        audio: &[f32],
        input: &[f32],
        damage: &[f32],
    ) {
        measure(self.stretches.advance(), powers, audio, input, damage);
    }

    /// Adds the newest stretches to what is known of the record.
    pub fn update(&self, surface: &mut Surface) {
        let newest = [0, 1, 2].map(|age| self.stretches.back(age));
        if newest
            .iter()
            .flat_map(|stretch| &stretch.frames)
            .all(|frame| !frame.is_silent)
        {
            follow(surface, newest, self.stretch_seconds);
        }
    }

    /// Returns the stretch that lies `lead` after the one that is being decided.
    #[inline(always)]
    pub fn stretch(&self, lead: isize) -> &Stretch {
        self.stretches.back(AROUND.wrapping_add_signed(-lead))
    }

    /// Returns the frame that lies `lead` after that stretch's first.
    #[inline(always)]
    pub fn frame(&self, lead: isize) -> &Frame {
        let stretch = self.stretch(lead.div_euclid(STRETCH as isize));
        &stretch.frames[lead.rem_euclid(STRETCH as isize) as usize]
    }

    /// The level on the louder side, so that an attack does not stand out. On each side, clicks are
    /// passed over.
    pub fn surroundings(&self) -> BandLevels {
        let lowest = |direction: isize| {
            let mut lowest = [f32::MAX; BANDS];
            for distance in 1..AROUND as isize {
                for (lowest, &mean) in lowest
                    .iter_mut()
                    .zip(&self.stretch(direction * distance).means)
                {
                    *lowest = math::min(*lowest, mean);
                }
            }
            lowest
        };
        let before = lowest(-1);
        let after = lowest(1);
        std::array::from_fn(|band| math::max(before[band], after[band]))
    }

    /// Returns true if a frame of the decided stretch is worth examining.
    pub fn stands_out(&self, frame: usize, surroundings: &BandLevels, is_crackly: bool) -> bool {
        let leniency = if is_crackly { CRACKLY_LENIENCY } else { 0.0 };
        let frame = frame as isize;
        let usual = grouped(surroundings);
        let rises_by = |lead: isize, extra: f32| {
            let groups = &self.frame(frame + lead).groups;
            (0..GROUPS).any(|group| groups[group] - usual[group] - extra > RISES[group] - leniency)
        };
        let is_sharp = |lead: isize| self.frame(frame + lead).crest > SHARP_CREST - leniency;
        let is_loud = rises_by(0, 0.0) || (-3..=1).any(|lead| rises_by(lead, LARGE_RISE));
        (is_loud || is_sharp(-1) || is_sharp(0)) && self.is_audible_around(frame as usize)
    }

    /// A cut to digital silence is an edit, and silence must stay silent.
    pub fn is_audible_around(&self, frame: usize) -> bool {
        (-1..=3).all(|lead| !self.frame(frame as isize + lead).is_silent)
    }

    pub fn clear(&mut self) {
        for stretch in self.stretches.iter_mut() {
            *stretch = SILENT_STRETCH;
        }
    }
}

/// Averages the bands into groups.
#[inline(always)]
pub fn grouped(bands: &BandLevels) -> [f32; GROUPS] {
    const SIZE: usize = BANDS / GROUPS;
    let (groups, _) = bands.as_chunks::<SIZE>();
    std::array::from_fn(|group| groups[group].iter().sum::<f32>() / SIZE as f32)
}

#[multiversion(targets = "simd")]
fn measure(
    stretch: &mut Stretch,
    powers: &[[f32; BANDS]; STRETCH],
    audio: &[f32],
    input: &[f32],
    damage: &[f32],
) {
    let hop = input.len() / STRETCH;
    let mean_power = math::sum(powers.as_flattened()) / (BANDS * STRETCH) as f32;
    let floor = RELATIVE_FLOOR * mean_power + ABSOLUTE_FLOOR;
    stretch.means = [0.0; BANDS];
    stretch.highest_groups = [f32::MIN; GROUPS];
    for (index, (frame, powers)) in stretch.frames.iter_mut().zip(powers).enumerate() {
        let bands = frame.bands.iter_mut().zip(&mut stretch.means);
        for ((level, mean), power) in bands.zip(powers) {
            *level = math::ln(power + floor);
            *mean += *level / STRETCH as f32;
        }
        frame.groups = grouped(&frame.bands);
        for (highest, level) in stretch.highest_groups.iter_mut().zip(frame.groups) {
            *highest = math::max(*highest, level);
        }

        let before = &audio[index * hop..][..hop];
        let now = &audio[index * hop + 1..][..hop];
        let damage = &damage[index * hop..][..hop];
        let sharpest = math::reduce(now, before, |a, b| (a - b) * (a - b), math::max);
        let all = math::reduce(now, before, |a, b| (a - b) * (a - b), |a, b| a + b);
        frame.crest = math::ln(1.0 + sharpest * hop as f32 / (all + floor));
        frame.repaired = math::ln(1.0 + math::dot(damage, damage) / (math::dot(now, now) + floor));
        frame.is_silent = math::peak(&input[index * hop..][..hop]) == 0.0;
    }
}

#[multiversion(targets = "simd")]
fn follow(surface: &mut Surface, [newest, middle, oldest]: [&Stretch; 3], seconds: f32) {
    let is_first = surface.seconds_heard == 0.0;
    surface.seconds_heard = math::min(surface.seconds_heard + seconds, MEMORY_SECONDS);
    let step = seconds / surface.seconds_heard;
    for band in 0..BANDS {
        let lasting = math::min(
            newest.means[band],
            math::min(middle.means[band], oldest.means[band]),
        );
        let highest = middle.frames.iter().fold(f32::MIN, |highest, frame| {
            math::max(highest, frame.bands[band])
        });
        let sides = math::max(newest.means[band], oldest.means[band]);
        let risen = if is_first {
            lasting
        } else {
            surface.hiss[band] + HISS_RISE_PER_SECOND * seconds
        };
        surface.hiss[band] = math::min(risen, lasting);

        let moved = (newest.means[band] - middle.means[band]).abs();
        surface.music[band] =
            math::approach(surface.music[band], lasting - surface.hiss[band], step);
        surface.unrest[band] = math::approach(surface.unrest[band], moved, step);
        surface.spikiness[band] = math::approach(
            surface.spikiness[band],
            math::max(highest - sides, 0.0),
            step,
        );
    }
    let repaired = middle
        .frames
        .iter()
        .filter(|frame| frame.repaired > 1e-4)
        .count();
    surface.repaired = math::approach(surface.repaired, repaired as f32 / STRETCH as f32, step);
}
