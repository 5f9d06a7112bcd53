//! The default method: a cheap scan names candidates, a network judges them, and a predictor
//! repairs them.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::clicks::candidates::{self, BLOCK, Candidate, REACH};
use super::clicks::extent::{Extent, SPARE_ROWS};
use super::clicks::features::{ANCHOR, Analysis, CONTEXT, LEAD, SHORT, Whitener, analyse};
use super::clicks::network::{self, Prediction};
use super::clicks::repair::{ClickModel, MAX_ROWS, Solver};
use super::clicks::threshold::Threshold;
use super::crackle::{self, Crackle, ShortSolver};
use super::events::ClickEvents;
use super::polyphase::{FUTURE, PAST, Phase};
use super::pops::Pops;
use super::settings::Declick;
use super::spikes::Spikes;
use crate::engine::Format;
use crate::engine::{Block, FixedHop, Processor};
use crate::signal::math;

const MAX_PHASE_RATE: u32 = 56_000;
/// Below this, a cliff in the spectrum is the end of the music, and no codec's.
const LOWEST_DITHERED_RATE: u32 = 16_000;
/// Below this, the second pass would hold too much.
const LOWEST_CRACKLE_RATE: u32 = 16_000;
/// The same for the third pass, which also needs treble.
const LOWEST_POPS_RATE: u32 = 20_000;
/// Its frames last about this long, so it is not for a user who wants only shorter repairs.
const SHORTEST_POP: Duration = Duration::from_millis(3);
/// The same for the fourth pass.
const SHORTEST_SPIKE: Duration = Duration::from_millis(1);
/// The third pass's hop, in samples of a component, is half as many below this rate.
const POPS_HOP: usize = 64;
const LOWEST_FULL_HOP_RATE: f32 = 36_000.0;
/// The fourth pass would hold too much below these rates, and its filters cost too much above them.
const SPIKES_RATES: RangeInclusive<u32> = 22_000..=4 * MAX_PHASE_RATE;
/// The output lags the scan by this much, since a repair starts before its candidate.
const LAG: usize = 32;
/// In each block of each channel. This bounds the work, whatever the input.
const MAX_CANDIDATES: usize = 6;
/// The network was taught to err on the long side, by up to this factor.
const OVERESTIMATE: f32 = 1.4;

/// The four passes, for each channel.
pub fn processor(format: Format) -> impl Processor<Declick> + use<> {
    network::load();
    let phases = format.rate.div_ceil(MAX_PHASE_RATE) as usize;
    let channels = format.channels();
    let mut inner = Interpolate {
        phase_rate: format.rate as f32 / phases as f32,
        phases,
        components: (0..channels * phases)
            .map(|_| Phase::new(format.rate >= LOWEST_DITHERED_RATE))
            .collect(),
        third_passes: Vec::new(),
        fourth_passes: Vec::new(),
        second_passes: (0..channels * phases)
            .filter(|_| format.rate >= LOWEST_CRACKLE_RATE)
            .map(|component| Crackle::new(component / phases / 2 % 2 == 1))
            .collect(),
        resume: vec![0; channels],
        analyses: Vec::with_capacity(phases),
        solver: Solver::new(),
        short_solver: ShortSolver::new(),
        events: ClickEvents::with_room_for(2 * MAX_CANDIDATES * channels * phases),
        thresholds: vec![Threshold::default(); channels],
        consumed: 0,
    };
    if format.rate >= LOWEST_POPS_RATE {
        let hop = phases
            * if inner.phase_rate < LOWEST_FULL_HOP_RATE {
                POPS_HOP / 2
            } else {
                POPS_HOP
            };
        inner.third_passes = (0..channels)
            .map(|_| Pops::new(format.rate, hop, phases, inner.latency()))
            .collect();
    }
    if SPIKES_RATES.contains(&format.rate) {
        inner.fourth_passes = (0..channels)
            .map(|_| Spikes::new(format.rate, phases, inner.latency()))
            .collect();
    }
    FixedHop::new(inner, BLOCK * phases, channels)
}

struct Interpolate {
    phase_rate: f32,
    phases: usize,
    /// By channel, then by phase.
    components: Vec<Phase>,
    /// One for each component, or none.
    second_passes: Vec<Crackle>,
    /// One for each channel, or none.
    third_passes: Vec<Pops>,
    fourth_passes: Vec<Spikes>,
    /// For each channel, where in the block its last candidate or repair ends.
    resume: Vec<usize>,
    /// What each phase makes of the current candidate.
    analyses: Vec<(Prediction, Analysis)>,
    solver: Solver,
    short_solver: ShortSolver,
    events: ClickEvents,
    thresholds: Vec<Threshold>,
    /// Samples that each component has taken in.
    consumed: u64,
}

impl Interpolate {
    /// The frame of the stream at a place in the components.
    fn frame_at(&self, place: usize) -> i64 {
        (self.consumed as i64 - (PAST + BLOCK + FUTURE - place) as i64) * self.phases as i64
    }

    fn second_pass_lag(&self) -> usize {
        if self.second_passes.is_empty() {
            0
        } else {
            crackle::LATENCY
        }
    }

    /// Runs the second pass on a component, and writes the damage in its oldest block.
    fn extract(&mut self, index: usize, settings: &Declick, extract: &mut [f32]) {
        let component = &self.components[index];
        let lag = self.second_pass_lag();
        let [raw, repaired] =
            [&component.raw, &component.repaired].map(|line| &line.values()[PAST - LAG..][..BLOCK]);
        let first_pass_alone: [f32; BLOCK];
        let damage = if let Some(second_pass) = self.second_passes.get_mut(index) {
            let wear = self.thresholds[index / self.phases].wear(settings.sensitivity);
            second_pass.process(raw, repaired, wear, &mut self.short_solver)
        } else {
            first_pass_alone = std::array::from_fn(|i| raw[i] - repaired[i]);
            &first_pass_alone
        };
        write_damage(
            extract,
            self.phases,
            damage,
            component.is_beyond_edge(PAST - LAG, lag),
        );
    }

    fn scan(&mut self, channel: usize, settings: &Declick) {
        let mut excess = [0.0; BLOCK + REACH];
        for component in self.components[channel * self.phases..][..self.phases].iter() {
            component.detector.raise(&mut excess);
        }
        let mut strongest = [0.0; MAX_CANDIDATES];
        for candidate in candidates::find(&excess, self.resume[channel]) {
            strongest[0] = math::max(strongest[0], candidate.excess);
            strongest.sort_unstable_by(f32::total_cmp);
        }
        let found = candidates::find(&excess, self.resume[channel])
            .filter(|candidate| candidate.excess >= strongest[0]);
        for candidate in found.take(MAX_CANDIDATES) {
            let is_real = !self.components[channel * self.phases]
                .is_beyond_edge(PAST + candidate.at - LEAD, 0)[0];
            if is_real
                && candidate.at >= self.resume[channel]
                && self.thresholds[channel].is_worth_examining(candidate)
            {
                self.resume[channel] = candidate.at
                    + self
                        .classify_and_repair(channel, candidate, settings)
                        .max(REACH);
            }
        }
        self.thresholds[channel].end_block(BLOCK as f32 / self.phase_rate);
        self.resume[channel] = self.resume[channel].saturating_sub(BLOCK);
    }

    /// Repairs the candidate if it is a click. Returns how many samples after it are dealt with.
    fn classify_and_repair(
        &mut self,
        channel: usize,
        candidate: Candidate,
        settings: &Declick,
    ) -> usize {
        let phases = self.phases;
        let at = candidate.at;
        let from = PAST + candidate.at - ANCHOR;
        let neighbour = (channel ^ 1).min(self.resume.len() - 1);
        self.analyses.clear();
        for phase in 0..phases {
            let own = &self.components[channel * phases + phase];
            let other = &self.components[neighbour * phases + phase];
            let analysis = analyse(&own.repaired.values()[from..], &other.raw.values()[from..]);
            self.analyses.push((Prediction::on(&analysis), analysis));
        }
        // The phases share one decision: half a repair would leave the click's mirror image.
        let logit_in = |phase: &usize| self.analyses[*phase].0.logit();
        let surest = (0..phases)
            .max_by(|a, b| logit_in(a).total_cmp(&logit_in(b)))
            .expect("a phase");
        let (prediction, analysis) = &self.analyses[surest];
        let component = &self.components[channel * phases + surest];
        let Extent { length, logit } =
            Extent::of(&component.repaired.values()[from..], prediction, analysis);
        if !self.thresholds[channel].accepts(logit, candidate, settings.sensitivity) {
            return 0;
        }
        let longest = (settings.max_length.as_secs_f64() as f32 * self.phase_rate) as usize + 1;
        if (length - LEAD) as f32 <= longest as f32 * OVERESTIMATE {
            for (phase, (prediction, analysis)) in self.analyses.iter().enumerate() {
                let x = &mut self.components[channel * phases + phase]
                    .repaired
                    .values_mut()[from..];
                repair(
                    &mut self.solver,
                    x,
                    length + SPARE_ROWS,
                    prediction,
                    analysis,
                );
            }
            let first = PAST + at - LEAD;
            let is_refined = !self.second_passes.is_empty()
                && self.thresholds[channel].wear(settings.sensitivity).refines;
            let [before, after] = if is_refined { crackle::REFINED } else { [0; 2] };
            self.events.add(
                self.frame_at(first - before)..self.frame_at(first + length + SPARE_ROWS + after),
            );
        }
        length - LEAD
    }
}

/// To every `step`th place.
#[multiversion::multiversion(targets = "simd")]
fn write_damage(extract: &mut [f32], step: usize, damage: &[f32], is_silence: &[bool]) {
    let damage = damage
        .iter()
        .zip(is_silence)
        .map(|(&damage, &is_silence)| if is_silence { 0.0 } else { damage });
    match step {
        1 => {
            for (out, damage) in extract.iter_mut().zip(damage) {
                *out = damage;
            }
        }
        _ => {
            for (out, damage) in extract.iter_mut().step_by(step).zip(damage) {
                *out = damage;
            }
        }
    }
}

fn repair(
    solver: &mut Solver,
    x: &mut [f32],
    rows: usize,
    prediction: &Prediction,
    analysis: &Analysis,
) {
    let precisions = &mut [0.0; MAX_ROWS][..rows];
    prediction.log_variances(analysis, precisions);
    for value in precisions.iter_mut() {
        *value = math::exp(-*value) / analysis.peak_power;
    }
    // A long pop has reached into what the analysis took for music.
    let music = if rows > LEAD + SHORT {
        Whitener::around(x, rows - LEAD)
    } else {
        analysis.whitener
    };
    solver.repair(
        x,
        ANCHOR - LEAD,
        &music,
        &ClickModel {
            poles: prediction.poles(),
            precisions,
        },
    );
}

impl Processor<Declick> for Interpolate {
    fn process(&mut self, settings: &Declick, mut block: Block<'_>) {
        let phases = self.phases;
        self.consumed += BLOCK as u64;
        // A stream this short gives no predictor to repair it with.
        if block.end.is_some_and(|end| end < (CONTEXT * phases) as u64) {
            return;
        }
        for (index, component) in self.components.iter_mut().enumerate() {
            let channel = index / phases;
            let phase = index % phases;
            component.push(&block.input[channel][phase..], phases);
            if self.consumed == CONTEXT as u64 {
                component.extrapolate_past();
            }
        }
        if self.consumed > CONTEXT as u64 {
            for channel in 0..self.resume.len() {
                self.scan(channel, settings);
            }
        }
        for index in 0..self.components.len() {
            self.extract(
                index,
                settings,
                &mut block.extract[index / phases][index % phases..],
            );
        }
        for (channel, third_pass) in self.third_passes.iter_mut().enumerate() {
            let wear = self.thresholds[channel].wear(settings.sensitivity);
            let input = &block.input[channel];
            let damage = &mut block.extract[channel];
            let takes_pops = settings.max_length >= SHORTEST_POP;
            third_pass.process(input, damage, takes_pops.then_some(wear));
            if let Some(fourth_pass) = self.fourth_passes.get_mut(channel) {
                let mut condition = third_pass.condition(wear);
                if settings.max_length < SHORTEST_SPIKE {
                    condition.worn = 0.0;
                }
                fourth_pass.process(input, damage, condition);
            }
        }
        self.events.report(
            self.frame_at(PAST + BLOCK - LAG - crackle::REFINED[0]),
            &mut block,
        );
    }

    fn latency(&self) -> usize {
        (FUTURE + LAG + self.second_pass_lag()) * self.phases
            + self.third_passes.first().map_or(0, Pops::latency)
            + self.fourth_passes.first().map_or(0, Spikes::latency)
    }

    fn reset(&mut self) {
        for component in &mut self.components {
            component.clear();
        }
        for pass in &mut self.second_passes {
            pass.clear();
        }
        for pass in &mut self.third_passes {
            pass.clear();
        }
        for pass in &mut self.fourth_passes {
            pass.clear();
        }
        self.resume.fill(0);
        self.events.clear();
        self.thresholds.fill(Threshold::default());
        self.consumed = 0;
    }
}
