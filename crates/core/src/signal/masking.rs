//! Spectral masking with a look-ahead: each channel's spectra wait while a network hears a downmix
//! of later ones.

pub use crate::channel_layout::Group;
use multiversion::multiversion;

use super::aligned;
use super::delay_line::DelayLine;
use super::history::History;
use super::planes::Planes;
use super::stft::{Complex, OverlapAdd, Spectrum, Stft, Window, apply_gains};
use crate::channel_layout::MidSide;

/// The gains of a source in left and right. Their squares add up to 1.
pub type Direction = [f32; 2];
pub const CENTER: Direction = [std::f32::consts::FRAC_1_SQRT_2; 2];

struct Channel {
    input: DelayLine,
    /// The spectra start at the decided frame.
    spectra: History<Spectrum>,
    output: OverlapAdd,
}

/// Works in hops of half a frame.
pub struct SpectralMasker {
    stft: Stft,
    look_ahead: usize,
    /// A channel that is in no group has none.
    channels: Vec<Option<Channel>>,
    downmix: MidSide<Spectrum>,
    /// This share of each bin of the decided frame is extracted.
    pub shares: MidSide<Vec<f32>>,
    /// These spectra belong to the group that was last masked.
    pub extracted: [Spectrum; 2],
}

impl SpectralMasker {
    /// The downmix has only the first `downmix_bins`.
    pub fn new(
        hop: usize,
        look_ahead: usize,
        downmix_bins: usize,
        channels: usize,
        groups: &[Group],
    ) -> Self {
        let stft = Stft::new(2 * hop, hop, Window::Sine);
        let channel = |index| {
            groups
                .iter()
                .any(|group| group.channels().contains(&index))
                .then(|| Channel {
                    input: DelayLine::new(2 * hop),
                    spectra: History::new(look_ahead + 1, stft.new_spectrum()),
                    output: OverlapAdd::new(&stft),
                })
        };
        Self {
            look_ahead,
            channels: (0..channels).map(channel).collect(),
            downmix: MidSide::from_fn(|| aligned(downmix_bins)),
            shares: MidSide::from_fn(|| vec![0.0; stft.bins()]),
            extracted: [stft.new_spectrum(), stft.new_spectrum()],
            stft,
        }
    }

    /// The frames that each call takes.
    pub fn hop(&self) -> usize {
        self.stft.size() / 2
    }

    /// How far the start of the decided frame lies behind the start of the newest hop.
    pub fn latency(&self) -> usize {
        (self.look_ahead + 1) * self.hop()
    }

    /// Takes a hop, and returns the newest frame's downmix, in which each channel has its `gains`.
    pub fn push(
        &mut self,
        input: &Planes,
        gains: impl Fn(usize) -> MidSide<f32>,
    ) -> &MidSide<Spectrum> {
        for (index, channel) in self.channels.iter_mut().enumerate() {
            let Some(channel) = channel else { continue };
            channel.input.push(&input[index]);
            self.stft
                .analyse(channel.input.values(), channel.spectra.advance());
        }
        self.downmix(gains)
    }

    /// Returns another downmix of the newest frame.
    pub fn downmix(&mut self, gains: impl Fn(usize) -> MidSide<f32>) -> &MidSide<Spectrum> {
        for spectrum in self.downmix.both_mut().into_iter() {
            spectrum.fill(Complex::ZERO);
        }
        for (index, channel) in self.channels.iter().enumerate() {
            let gains = gains(index);
            if let Some(channel) = channel
                .as_ref()
                .filter(|_| gains.mid != 0.0 || gains.side != 0.0)
            {
                add_to_downmix(
                    &mut self.downmix.mid,
                    &mut self.downmix.side,
                    channel.spectra.back(0),
                    gains,
                );
            }
        }
        &self.downmix
    }

    /// A channel's spectrum in the decided frame.
    pub fn decided(&self, channel: usize) -> &[Complex] {
        decided(&self.channels, channel)
    }

    /// The channel's latest spectrum, before any mask.
    pub fn newest(&self, channel: usize) -> &[Complex] {
        self.channels[channel]
            .as_ref()
            .expect("a channel of a group")
            .spectra
            .back(0)
    }

    /// Applies the shares to a group's decided frame. A pair's mid is what comes from `direction`.
    pub fn mask(&mut self, group: Group, direction: Direction) {
        let [first, second] = &mut self.extracted;
        match group {
            Group::Single(channel) => {
                apply_gains(first, decided(&self.channels, channel), &self.shares.mid)
            }
            Group::Pair(pair) => {
                mask_pair(
                    pair.map(|channel| decided(&self.channels, channel)),
                    &self.shares,
                    direction,
                    first,
                    second,
                );
            }
        }
    }

    /// Takes the two rows of shares for left and right instead, so that no sound moves between the
    /// channels.
    pub fn mask_each_channel(&mut self, group: Group) {
        let [first, second] = &mut self.extracted;
        let [left_shares, right_shares] = self.shares.both();
        match group {
            Group::Single(channel) => {
                let shares = left_shares.iter().zip(right_shares);
                for ((out, bin), (left, right)) in first
                    .iter_mut()
                    .zip(decided(&self.channels, channel))
                    .zip(shares)
                {
                    *out = bin * (0.5 * (left + right));
                }
            }
            Group::Pair([left, right]) => {
                apply_gains(first, decided(&self.channels, left), left_shares);
                apply_gains(second, decided(&self.channels, right), right_shares);
            }
        }
    }

    /// Adds what was last masked to the group's output.
    pub fn synthesise(&mut self, group: Group) {
        for (&index, spectrum) in group.channels().iter().zip(&self.extracted) {
            let channel = self.channels[index].as_mut().expect("a channel of a group");
            self.stft.synthesise(spectrum, &mut channel.output);
        }
    }

    /// Takes out the hop that no later frame adds to.
    pub fn pop(&mut self, extract: &mut Planes) {
        for (channel, extract) in self.channels.iter_mut().zip(extract.iter_mut()) {
            for channel in channel.iter_mut() {
                channel.output.pop(extract);
            }
        }
    }

    /// Old spectra stay, but are overwritten before a frame is decided.
    pub fn reset(&mut self) {
        for channel in self.channels.iter_mut().flatten() {
            channel.input.clear();
            channel.output.clear();
        }
    }
}

fn decided(channels: &[Option<Channel>], index: usize) -> &[Complex] {
    channels[index]
        .as_ref()
        .expect("a channel of a group")
        .spectra
        .oldest()
}

#[multiversion(targets = "simd")]
fn add_to_downmix(
    mid: &mut [Complex],
    side: &mut [Complex],
    spectrum: &[Complex],
    gains: MidSide<f32>,
) {
    for ((mid, side), bin) in mid.iter_mut().zip(side).zip(spectrum) {
        *mid += bin * gains.mid;
        *side += bin * gains.side;
    }
}

/// Rotates the pair to mid and side, masks those, and rotates them back.
#[multiversion(targets = "simd")]
fn mask_pair(
    pair: [&[Complex]; 2],
    shares: &MidSide<Vec<f32>>,
    direction: Direction,
    left_out: &mut [Complex],
    right_out: &mut [Complex],
) {
    let bins = left_out.len();
    let left = &pair[0][..bins];
    let right = &pair[1][..bins];
    let right_out = &mut right_out[..bins];
    let mid_shares = &shares.mid[..bins];
    let side_shares = &shares.side[..bins];
    let [cos, sin] = direction;
    for bin in 0..bins {
        let mid = (left[bin] * cos + right[bin] * sin) * mid_shares[bin];
        let side = (left[bin] * sin - right[bin] * cos) * side_shares[bin];
        left_out[bin] = mid * cos + side * sin;
        right_out[bin] = mid * sin - side * cos;
    }
}
