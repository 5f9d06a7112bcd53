//! Extracts a voice from the front channels with the voice network, for vocalcancel and centercut.

use std::f32::consts::SQRT_2;
use std::ops::RangeInclusive;

use super::flaws::{self, Mending};
use crate::channel_layout::ChannelLayout;
use crate::channel_layout::MidSide;
use crate::neural::voice::{Voice, VoiceNetwork};
use crate::processor::{Block, Format, Processor};
use crate::signal::History;
use crate::signal::masking::{Direction, Group, SpectralMasker};
use crate::signal::stft::band_limit;

/// What a filter's settings say about where the voice is.
pub trait VoiceTarget: Mending + 'static {
    fn direction(&self) -> Direction;

    fn hertz(&self) -> RangeInclusive<f32>;
}

pub fn latency(format: Format, voice: Voice) -> usize {
    voice
        .resolution(flaws::MAX_LATENCY_SECONDS)
        .latency(format.rate)
        + flaws::added_latency(format)
}

/// Finds the voice in the front pair and the centre, whichever of them the format has.
pub fn processor<T: VoiceTarget>(format: Format, voice: Voice) -> Box<dyn Processor<T>> {
    let layout = format.layout;
    let resolution = voice.resolution(flaws::MAX_LATENCY_SECONDS);
    let hop = resolution.hop(format.rate);
    let pair = layout.front_pair().map(Group::Pair);
    let groups: Vec<_> = pair
        .into_iter()
        .chain(layout.center().map(Group::Single))
        .collect();
    let network = VoiceNetwork::new(voice, &resolution, format.rate);
    let inner = VoiceExtractor {
        voice,
        layout,
        bin_hz: format.rate as f32 / (2 * hop) as f32,
        masker: SpectralMasker::new(
            hop,
            resolution.look_ahead,
            network.bins(),
            layout.count(),
            &groups,
        ),
        network,
        groups,
        directions: History::new(resolution.look_ahead + 1, [0.0; 2]),
    };
    flaws::in_hops(inner, hop, resolution.latency(format.rate), format)
}

struct VoiceExtractor {
    voice: Voice,
    layout: ChannelLayout,
    bin_hz: f32,
    masker: SpectralMasker,
    network: VoiceNetwork,
    groups: Vec<Group>,
    /// These are the voice's directions in each frame from the decided one on.
    directions: History<Direction>,
}

impl<T: VoiceTarget> Processor<T> for VoiceExtractor {
    fn process(&mut self, settings: &T, block: Block<'_>) {
        // The image is rotated until the voice is in the middle, where the network expects one.
        let [cos, sin] = settings.direction().map(|gain| gain * SQRT_2);
        *self.directions.advance() = settings.direction();
        let gains = |channel| match self.layout.front_pair() {
            Some([left, _]) if channel == left => MidSide {
                mid: cos,
                side: sin,
            },
            Some([_, right]) if channel == right => MidSide {
                mid: sin,
                side: -cos,
            },
            _ => self.layout.mid_side_gains(channel),
        };

        if self.network.push(self.masker.push(block.input, gains)) {
            self.network.voice_shares(self.masker.shares.both_mut());
            let hertz = settings.hertz();
            for shares in self.masker.shares.both_mut() {
                band_limit(
                    shares,
                    hertz.start() / self.bin_hz,
                    hertz.end() / self.bin_hz,
                );
            }
            for &group in &self.groups {
                match self.voice {
                    Voice::Singing => self.masker.mask(group, *self.directions.oldest()),
                    Voice::Dialogue(_) => self.masker.mask_each_channel(group),
                }
                self.masker.synthesise(group);
            }
        }
        self.masker.pop(block.extract);
    }

    fn reset(&mut self) {
        self.masker.reset();
        self.network.reset();
    }

    fn forget_context(&mut self) {
        self.network.forget_context();
    }
}
