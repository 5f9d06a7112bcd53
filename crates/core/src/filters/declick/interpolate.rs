//! The default method: four passes in a row, each on what those before it have left.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use super::clicks::{self, CONTEXT, Clicks, Component, MAX_CANDIDATES, Scan};
use super::crackle::{self, Crackle};
use super::events::ClickEvents;
use super::pops::{self, Pops};
use super::predictor::BLOCK;
use super::settings::Declick;
use super::solver::Solver;
use super::spikes::{self, Spikes};
use super::trace;
use super::wear::Wear;
use crate::processor::{Block, FixedHop, Format, Processor};

/// A higher rate is split into polyphase components.
const MAX_COMPONENT_RATE: u32 = 56_000;
/// Below this, a cliff in the spectrum is the end of the music, and no codec's.
const LOWEST_DITHERED_RATE: u32 = 16_000;
/// Below these rates, the passes would add too much latency. `pops` also needs treble.
const LOWEST_CRACKLE_RATE: u32 = 16_000;
const LOWEST_POPS_RATE: u32 = 20_000;
/// Above these, its filters would cost too much.
const SPIKES_RATES: RangeInclusive<u32> = 22_000..=4 * MAX_COMPONENT_RATE;
/// Their repairs last about this long, so they are not for a user who wants only shorter ones.
const SHORTEST_POP: Duration = Duration::from_millis(3);
const SHORTEST_SPIKE: Duration = Duration::from_millis(1);

fn phases_at(rate: u32) -> usize {
    rate.div_ceil(MAX_COMPONENT_RATE) as usize
}

/// Returns the latency after each pass, in frames. A pass that does not run at this rate adds none.
fn latencies(rate: u32) -> [usize; 4] {
    let phases = phases_at(rate);
    let clicks = clicks::LATENCY * phases;
    let crackle = clicks + usize::from(rate >= LOWEST_CRACKLE_RATE) * crackle::LATENCY * phases;
    let pops = crackle + usize::from(rate >= LOWEST_POPS_RATE) * pops::latency(rate, phases);
    let spikes = pops + usize::from(SPIKES_RATES.contains(&rate)) * spikes::LATENCY * phases;
    [clicks, crackle, pops, spikes]
}

pub fn latency(rate: u32) -> usize {
    let [.., passes] = latencies(rate);
    BLOCK * phases_at(rate) + passes
}

pub fn processor(format: Format) -> impl Processor<Declick> + use<> {
    let phases = phases_at(format.rate);
    let channels = format.channels();
    let inner = Interpolate {
        phases,
        channels: (0..channels)
            .map(|index| Channel::new(index, format.rate, phases))
            .collect(),
        solver: Solver::new(),
        events: ClickEvents::with_room_for(2 * MAX_CANDIDATES * channels * phases),
        consumed: 0,
    };
    FixedHop::new(inner, BLOCK * phases, channels)
}

struct Interpolate {
    phases: usize,
    channels: Vec<Channel>,
    solver: Box<Solver>,
    events: ClickEvents,
    /// The samples that each component has taken in.
    consumed: i64,
}

struct Channel {
    components: Vec<Component>,
    wear: Wear,
    clicks: Clicks,
    /// There is one for each component, or none.
    crackle: Vec<Crackle>,
    pops: Option<Pops>,
    spikes: Option<Spikes>,
}

impl Channel {
    fn new(index: usize, rate: u32, phases: usize) -> Self {
        let [clicks, crackle, pops, spikes] = latencies(rate);
        Self {
            components: (0..phases)
                .map(|_| Component::new(rate >= LOWEST_DITHERED_RATE, (crackle - clicks) / phases))
                .collect(),
            wear: Wear::default(),
            clicks: Clicks::new(rate, phases),
            crackle: (0..phases)
                .filter(|_| crackle > clicks)
                .map(|_| Crackle::new(index / 2 % 2 == 1))
                .collect(),
            pops: (pops > crackle).then(|| Pops::new(rate, phases, crackle)),
            spikes: (spikes > pops).then(|| Spikes::new(rate, phases, pops)),
        }
    }

    /// Runs the second pass, and writes the damage that the first two have found.
    fn extract_crackle(&mut self, solver: &mut Solver, extract: &mut [f32]) {
        for (phase, component) in self.components.iter().enumerate() {
            let [raw, repaired] = component.output();
            let clicks_alone: [f32; BLOCK];
            let damage = if let Some(crackle) = self.crackle.get_mut(phase) {
                crackle.process(raw, repaired, &self.wear, solver)
            } else {
                clicks_alone = std::array::from_fn(|i| raw[i] - repaired[i]);
                &clicks_alone
            };
            write_damage(
                &mut extract[phase..],
                self.components.len(),
                damage,
                component.silence(),
            );
        }
    }

    fn clear(&mut self) {
        self.components.iter_mut().for_each(Component::clear);
        self.clicks.clear();
        self.crackle.iter_mut().for_each(Crackle::clear);
        self.pops.iter_mut().for_each(Pops::clear);
        self.spikes.iter_mut().for_each(Spikes::clear);
    }
}

/// Writes to every `step`th place.
#[multiversion::multiversion(targets = "simd")]
fn write_damage(extract: &mut [f32], step: usize, damage: &[f32], is_silence: &[bool]) {
    let damage = damage
        .iter()
        .zip(is_silence)
        .map(|(&damage, &is_silence)| if is_silence { 0.0 } else { damage });
    if step == 1 {
        for (out, damage) in extract.iter_mut().zip(damage) {
            *out = damage;
        }
    } else {
        for (out, damage) in extract.iter_mut().step_by(step).zip(damage) {
            *out = damage;
        }
    }
}

impl Interpolate {
    fn repair_clicks(&mut self, index: usize, max_length: Duration) {
        let (channel, neighbour) = match self.channels.get_disjoint_mut([index, index ^ 1]) {
            Ok([own, other]) => (own, Some(&other.components[..])),
            Err(_) => (&mut self.channels[index], None),
        };
        let scan = Scan {
            components: &mut channel.components,
            neighbours: neighbour,
            wear: &mut channel.wear,
            solver: &mut self.solver,
            max_length,
        };
        trace::locate(index, self.consumed);
        channel.clicks.repair(scan, |repair: Range<i64>, wear| {
            let is_refined = !channel.crackle.is_empty() && wear.has_clicks();
            let [before, after] = if is_refined { crackle::REFINED } else { [0; 2] };
            let frame = |sample: i64| (self.consumed + sample) * self.phases as i64;
            self.events
                .add(frame(repair.start - before as i64)..frame(repair.end + after as i64));
        });
    }
}

impl Processor<Declick> for Interpolate {
    fn process(&mut self, settings: &Declick, mut block: Block<'_>) {
        let phases = self.phases;
        self.consumed += BLOCK as i64;
        // A stream this short gives no predictor to repair it with.
        if block.end.is_some_and(|end| end < (CONTEXT * phases) as u64) {
            return;
        }
        for (channel, input) in self.channels.iter_mut().zip(block.input.iter()) {
            channel.wear.boldness = 2.0 * settings.sensitivity - 1.0;
            for (phase, component) in channel.components.iter_mut().enumerate() {
                component.push(&input[phase..], phases);
                if self.consumed == CONTEXT as i64 {
                    component.extrapolate_past();
                }
            }
        }
        for index in 0..self.channels.len() {
            if self.consumed > CONTEXT as i64 {
                self.repair_clicks(index, settings.max_length);
            }
            let channel = &mut self.channels[index];
            let (input, damage) = (&block.input[index], &mut block.extract[index]);
            trace::locate(index, self.consumed - clicks::LATENCY as i64);
            channel.extract_crackle(&mut self.solver, damage);
            trace::locate(index, self.consumed * phases as i64);
            if let Some(pops) = &mut channel.pops {
                pops.process(
                    input,
                    damage,
                    &mut channel.wear,
                    settings.max_length >= SHORTEST_POP,
                );
            }
            if let Some(spikes) = &mut channel.spikes {
                spikes.process(
                    input,
                    damage,
                    &channel.wear,
                    settings.max_length >= SHORTEST_SPIKE,
                );
            }
        }
        let settled = self.consumed - (clicks::LATENCY + crackle::REFINED[0]) as i64;
        self.events.report(settled * phases as i64, &mut block);
    }

    fn reset(&mut self) {
        for channel in &mut self.channels {
            channel.wear = Wear::default();
        }
        self.rewind();
    }

    fn rewind(&mut self) {
        self.channels.iter_mut().for_each(Channel::clear);
        self.events.clear();
        self.consumed = 0;
    }
}
