//! The methods that the laughter network drives. The extract is the audience, less the room tone
//! that fills its place.
//!
//! One network hears all channels, and decides when there is a laugh. In surround sound, each zone
//! of speakers has another for its masks, so that a word in the centre spares nothing elsewhere.

use super::events::{Heard, LaughEvents};
use super::gate::Gate;
use super::room_tone::RoomTone;
use super::settings::LaughRemove;
use super::treble::spare_treble;
use crate::channel_layout::ChannelLayout;
use crate::neural::bands::Latency;
use crate::neural::laughter::{self, Detections, LaughterNetwork};
use crate::processor::{Block, FixedHop, Format, Processor};
use crate::signal::DelayLine;
use crate::signal::masking::{CENTER, Group, SpectralMasker};

/// The most that a duck's gain rises in a hop.
const DUCK_ATTACK: f32 = 0.5;
/// Players skip pauses, so even this chance of talk or an effect ends one.
const POSSIBLE_ACTION: f32 = 0.2;

#[derive(Clone, Copy, PartialEq)]
pub enum Removal {
    /// Only the audience's share of each band is removed.
    Separate,
    /// Everything, while the audience is heard.
    Duck,
}

/// The `separate` and `duck` methods, which differ in their `removal`.
pub fn processor(
    format: Format,
    removal: Removal,
    latency: Latency,
) -> impl Processor<LaughRemove> + use<> {
    let resolution = laughter::resolution(latency);
    let layout = format.layout;
    let hop = resolution.hop(format.rate);
    // The LFE channel, which the network does not hear, carries no laughter.
    let is_masked = |group: &Group| {
        removal == Removal::Duck || layout.mid_side_gains(group.channels()[0]).mid != 0.0
    };
    let groups: Vec<_> = layout.groups().filter(is_masked).collect();
    let network = LaughterNetwork::new(format.rate, latency);
    let masker = SpectralMasker::new(
        hop,
        resolution.look_ahead,
        network.bins(),
        layout.count(),
        &groups,
    );
    let inner = Neural {
        removal,
        layout,
        network,
        zones: zones(format, &groups, removal, latency),
        delayed: vec![DelayLine::new(masker.latency() + hop); layout.count()],
        gate: Gate::default(),
        gate_gain: 0.0,
        has_action: false,
        events: LaughEvents::new(format.rate, masker.latency()),
        masker,
    };
    FixedHop::new(inner, hop, layout.count())
}

/// The front pair, the centre, or all the speakers around.
struct Zone {
    channels: Vec<usize>,
    /// There is one for each group of channels.
    rooms: Vec<RoomTone>,
    /// A zone that has all the channels needs no network of its own.
    network: Option<LaughterNetwork>,
}

fn zones(format: Format, groups: &[Group], removal: Removal, latency: Latency) -> Vec<Zone> {
    let layout = format.layout;
    let zone_of = |group: &Group| match *group {
        _ if removal == Removal::Duck => 0,
        Group::Pair(pair) if layout.front_pair() == Some(pair) => 0,
        Group::Single(channel) if layout.center() == Some(channel) => 1,
        _ => 2,
    };
    let zone = |number| {
        let members: Vec<_> = groups
            .iter()
            .filter(|group| zone_of(group) == number)
            .collect();
        let room = |&&group: &&Group| RoomTone::new(group, format, &laughter::resolution(latency));
        (!members.is_empty()).then(|| Zone {
            channels: members
                .iter()
                .flat_map(|group| group.channels())
                .copied()
                .collect(),
            rooms: members.iter().map(room).collect(),
            network: (members.len() < groups.len())
                .then(|| LaughterNetwork::new(format.rate, latency)),
        })
    };
    (0..3).filter_map(zone).collect()
}

struct Neural {
    removal: Removal,
    layout: ChannelLayout,
    masker: SpectralMasker,
    network: LaughterNetwork,
    zones: Vec<Zone>,
    /// Each starts with the hop that is coming out.
    delayed: Vec<DelayLine>,
    gate: Gate,
    gate_gain: f32,
    /// This is true if the decided frame may hold talk or an effect.
    has_action: bool,
    events: LaughEvents,
}

impl Neural {
    fn decide(&mut self, settings: &LaughRemove, detections: &Detections) {
        let applause = if settings.remove_applause {
            detections.applause
        } else {
            0.0
        };
        // Ducking just in case would take the sound of the scene along.
        let action = if self.removal == Removal::Duck {
            1.0
        } else {
            detections.action
        };
        let gain = self.gate.step(
            detections.laughter.max(applause),
            action,
            settings.sensitivity,
        );
        self.gate_gain = if self.removal == Removal::Duck {
            gain.min(self.gate_gain + DUCK_ATTACK)
        } else {
            gain
        };

        self.has_action = detections.action > POSSIBLE_ACTION;

        let is_open = self.gate_gain > 0.0;
        for room in self.zones.iter_mut().flat_map(|zone| &mut zone.rooms) {
            room.track(&self.masker, (!is_open).then_some(&detections.background));
        }
        if is_open {
            self.mask(settings);
        }
    }

    fn mask(&mut self, settings: &LaughRemove) {
        for zone in &mut self.zones {
            match self.removal {
                Removal::Separate => {
                    let network = zone.network.as_mut().unwrap_or(&mut self.network);
                    network.audience_shares(self.gate_gain, &mut self.masker.shares);
                    spare_treble(&mut self.masker, &zone.channels, network.bins());
                }
                Removal::Duck => {
                    for shares in self.masker.shares.both_mut().into_iter() {
                        shares.fill(self.gate_gain);
                    }
                }
            }
            for room in &mut zone.rooms {
                self.masker.mask(room.group, CENTER);
                if settings.room_tone {
                    room.fill(&mut self.masker);
                }
                self.masker.synthesise(room.group);
            }
        }
    }
}

impl Processor<LaughRemove> for Neural {
    fn process(&mut self, settings: &LaughRemove, mut block: Block<'_>) {
        let was_open = self.gate_gain > 0.0;
        let was_laugh = self.gate.is_laugh();
        let had_action = self.has_action;
        let downmix = self
            .masker
            .push(block.input, |channel| self.layout.mid_side_gains(channel));
        let detections = self.network.push(downmix);
        for Zone {
            channels, network, ..
        } in &mut self.zones
        {
            let Some(network) = network else { continue };
            let gains = |channel| {
                channels
                    .contains(&channel)
                    .then(|| self.layout.mid_side_gains(channel))
            };
            network.push(
                self.masker
                    .downmix(|channel| gains(channel).unwrap_or_default()),
            );
        }
        if let Some(detections) = detections {
            self.decide(settings, &detections);
        }
        self.masker.pop(block.extract);

        let is_open = was_open || self.gate_gain > 0.0;
        for ((delayed, input), extract) in self
            .delayed
            .iter_mut()
            .zip(block.input.iter())
            .zip(block.extract.iter_mut())
        {
            delayed.push(input);
            if is_open {
                keep_silence(extract, delayed.values());
            }
        }
        let heard = match (
            was_laugh || self.gate.is_laugh(),
            had_action || self.has_action,
        ) {
            (false, _) => Heard::NoAudience,
            (true, true) => Heard::Audience,
            (true, false) => Heard::AudienceAlone,
        };
        self.events.push_hop(heard, &mut block);
    }

    fn reset(&mut self) {
        for zone in &mut self.zones {
            zone.rooms.iter_mut().for_each(RoomTone::reset);
        }
        self.gate = Gate::default();
        self.rewind();
    }

    fn rewind(&mut self) {
        self.masker.reset();
        self.network.reset();
        for zone in &mut self.zones {
            zone.network.iter_mut().for_each(LaughterNetwork::reset);
            zone.rooms.iter_mut().for_each(RoomTone::rewind);
        }
        for line in &mut self.delayed {
            line.clear();
        }
        self.gate.rewind();
        self.gate_gain = 0.0;
        self.has_action = false;
        self.events.reset();
    }
}

/// A frame spreads its extract over its whole length, which may reach into digital silence.
#[multiversion::multiversion(targets = "simd")]
fn keep_silence(extract: &mut [f32], input: &[f32]) {
    for (extract, [a, b, c, d]) in extract.iter_mut().zip(input.array_windows()) {
        let is_silent = (*a == 0.0) & (*b == 0.0) & (*c == 0.0) & (*d == 0.0);
        *extract = if is_silent { 0.0 } else { *extract };
    }
}
