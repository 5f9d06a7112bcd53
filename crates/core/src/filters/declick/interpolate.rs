//! The default method: a cheap scan names suspects, a network judges them, and a predictor repairs them.

use super::caution::Caution;
use super::evidence::{ANCHOR, CONTEXT, Evidence, LEAD, SHORT, Whitener, examine};
use super::extent::{Extent, SPARE_ROWS};
use super::lane::{FUTURE, Lane, PAST};
use super::network::{self, Verdict};
use super::repair::{ClickModel, MOST_ROWS, Solver};
use super::suspects::{self, BLOCK, REACH, Suspect};
use super::{Repairs, Tuning};
use crate::dsp::{Block, Format, Processor, hopped::Hopped, math};

const FASTEST_LANE: u32 = 56_000;
/// The output lags the scan by this much, since a repair starts before its suspect.
const LAG: usize = 32;
/// In each block of each channel. This bounds the work, whatever the input.
const MOST_SUSPECTS: usize = 6;
/// The network was taught to err on the long side, by up to this factor.
const OVERESTIMATE: f32 = 1.4;

pub fn interpolate(format: Format) -> impl Processor<Tuning> + use<> {
    network::load();
    let (phases, channels) = (format.rate.div_ceil(FASTEST_LANE) as usize, format.channels());
    let inner = Interpolate {
        lane_rate: format.rate as f32 / phases as f32,
        phases,
        lanes: vec![Lane::new(); channels * phases],
        resume: vec![0; channels],
        cases: Vec::with_capacity(phases),
        solver: Solver::new(),
        repairs: Repairs::with_room_for(2 * MOST_SUSPECTS * channels * phases),
        cautions: vec![Caution::default(); channels],
        taken: 0,
    };
    Hopped::new(inner, BLOCK * phases, channels)
}

struct Interpolate {
    lane_rate: f32,
    phases: usize,
    /// By channel, then by phase.
    lanes: Vec<Lane>,
    /// For each channel, where in the block its last suspect or repair ends.
    resume: Vec<usize>,
    /// What each phase makes of the current suspect.
    cases: Vec<(Verdict, Evidence)>,
    solver: Solver,
    repairs: Repairs,
    cautions: Vec<Caution>,
    /// Samples that each lane has taken in.
    taken: u64,
}

impl Interpolate {
    /// The frame of the stream at a place in the lanes.
    fn frame_at(&self, place: usize) -> i64 {
        (self.taken as i64 - (PAST + BLOCK + FUTURE - place) as i64) * self.phases as i64
    }

    fn scan(&mut self, channel: usize, tuning: &Tuning) {
        let mut excess = [0.0; BLOCK + REACH];
        self.lanes[channel * self.phases..][..self.phases].iter().for_each(|lane| lane.scanner.raise(&mut excess));
        let mut strongest = [0.0; MOST_SUSPECTS];
        for suspect in suspects::find(&excess, self.resume[channel]) {
            strongest[0] = math::max(strongest[0], suspect.excess);
            strongest.sort_unstable_by(f32::total_cmp);
        }
        let found = suspects::find(&excess, self.resume[channel]).filter(|suspect| suspect.excess >= strongest[0]);
        for suspect in found.take(MOST_SUSPECTS) {
            if suspect.at >= self.resume[channel] && self.cautions[channel].is_worth_examining(suspect) {
                self.resume[channel] = suspect.at + self.judge(channel, suspect, tuning).max(REACH);
            }
        }
        self.cautions[channel].end_block(BLOCK as f32 / self.lane_rate);
        self.resume[channel] = self.resume[channel].saturating_sub(BLOCK);
    }

    /// Repairs the suspect if it is a click. Returns how many samples after it are dealt with.
    fn judge(&mut self, channel: usize, suspect: Suspect, tuning: &Tuning) -> usize {
        let (phases, at, from) = (self.phases, suspect.at, PAST + suspect.at - ANCHOR);
        let neighbour = (channel ^ 1).min(self.resume.len() - 1);
        self.cases.clear();
        for phase in 0..phases {
            let (own, other) = (&self.lanes[channel * phases + phase], &self.lanes[neighbour * phases + phase]);
            let evidence = examine(&own.mended.values()[from..], &other.raw.values()[from..]);
            self.cases.push((Verdict::on(&evidence), evidence));
        }
        // The phases share one decision: half a repair would leave the click's mirror image.
        let cases = self.cases.iter().zip(&self.lanes[channel * phases..]);
        let ((verdict, evidence), lane) =
            cases.max_by(|a, b| a.0.0.logit().total_cmp(&b.0.0.logit())).expect("a phase");
        let Extent { length, logit } = Extent::of(&lane.mended.values()[from..], verdict, evidence);
        if !self.cautions[channel].accepts(logit, suspect, tuning.sensitivity) {
            return 0;
        }
        let longest = (tuning.max_seconds as f32 * self.lane_rate) as usize + 1;
        if (length - LEAD) as f32 <= longest as f32 * OVERESTIMATE {
            for (phase, (verdict, evidence)) in self.cases.iter().enumerate() {
                let x = &mut self.lanes[channel * phases + phase].mended.values_mut()[from..];
                mend(&mut self.solver, x, length + SPARE_ROWS, verdict, evidence);
            }
            let first = PAST + at - LEAD;
            self.repairs.note(self.frame_at(first)..self.frame_at(first + length + SPARE_ROWS));
        }
        length - LEAD
    }
}

fn mend(solver: &mut Solver, x: &mut [f32], rows: usize, verdict: &Verdict, evidence: &Evidence) {
    let precisions = &mut [0.0; MOST_ROWS][..rows];
    verdict.log_variances(evidence, precisions);
    precisions.iter_mut().for_each(|value| *value = math::exp(-*value) / evidence.peak_power);
    // A long pop has reached into what the evidence took for music.
    let music = if rows > LEAD + SHORT { Whitener::around(x, rows - LEAD) } else { evidence.whitener };
    solver.repair(x, ANCHOR - LEAD, &music, &ClickModel { poles: verdict.poles(), precisions });
}

impl Processor<Tuning> for Interpolate {
    fn process(&mut self, tuning: &Tuning, mut block: Block<'_>) {
        let phases = self.phases;
        self.taken += BLOCK as u64;
        // A stream this short gives no predictor to repair it with.
        if block.end.is_some_and(|end| end < (CONTEXT * phases) as u64) {
            return;
        }
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            let (channel, phase) = (index / phases, index % phases);
            let padding = block.end.map(|end| (self.taken - (end - phase as u64).div_ceil(phases as u64)) as usize);
            lane.push(&block.input[channel][phase..], phases, padding);
            if self.taken == CONTEXT as u64 {
                lane.invent_past();
            }
        }
        if self.taken > CONTEXT as u64 {
            (0..self.resume.len()).for_each(|channel| self.scan(channel, tuning));
        }
        for (index, lane) in self.lanes.iter().enumerate() {
            let damage =
                lane.raw.values()[PAST - LAG..].iter().zip(&lane.mended.values()[PAST - LAG..]).map(|(x, y)| x - y);
            match &mut block.extract[index / phases][index % phases..] {
                extract if phases == 1 => extract.iter_mut().zip(damage).for_each(|(out, damage)| *out = damage),
                extract => extract.iter_mut().step_by(phases).zip(damage).for_each(|(out, damage)| *out = damage),
            }
        }
        self.repairs.report(self.frame_at(PAST + BLOCK - LAG), &mut block);
    }

    fn delay(&self) -> usize {
        (FUTURE + LAG) * self.phases
    }

    fn reset(&mut self) {
        self.lanes.iter_mut().for_each(Lane::clear);
        self.resume.fill(0);
        self.repairs.0.clear();
        self.cautions.fill(Caution::default());
        self.taken = 0;
    }
}
