//! The first pass, which repairs clicks that stand alone.
//!
//! A cheap scan names `candidates` in each `polyphase` component. The `network` judges their
//! `features` against an adaptive `threshold`, and `repair` takes out those that are clicks.

mod candidates;
mod dither;
mod edges;
mod extent;
mod features;
mod network;
mod polyphase;
mod repair;
mod threshold;

use std::ops::Range;
use std::time::Duration;

use super::predictor::BLOCK;
use super::solver::Solver;
use super::trace;
use super::wear::Wear;
use crate::signal::math;
use candidates::{Candidate, REACH};
use extent::{Extent, SPARE_ROWS};
pub use features::CONTEXT;
use features::{ANCHOR, Analysis, LEAD, analyse};
use network::Prediction;
pub use polyphase::Component;
use polyphase::{BUFFERED, FUTURE, LAG, PAST};
use threshold::Threshold;

/// The output lags the input by this many samples of a component.
pub const LATENCY: usize = FUTURE + LAG;
/// A channel examines at most this many in a block. This bounds the work, whatever the input.
pub const MAX_CANDIDATES: usize = 6;
/// The network was taught to err on the long side, by up to this factor.
const OVERESTIMATE: f32 = 1.4;

/// What the pass works on in one block of one channel.
pub struct Scan<'a> {
    pub components: &'a mut [Component],
    /// The other channel of the pair. A channel that has none is its own neighbour.
    pub neighbours: Option<&'a [Component]>,
    pub wear: &'a mut Wear,
    pub solver: &'a mut Solver,
    pub max_length: Duration,
}

/// The pass's state for one channel.
pub struct Clicks {
    component_rate: f32,
    threshold: Threshold,
    /// Where in the block the last candidate or repair ends.
    resume: usize,
    /// What each component makes of the current candidate.
    analyses: Vec<(Prediction, Analysis)>,
}

impl Clicks {
    pub fn new(rate: u32, phases: usize) -> Self {
        network::load();
        Self {
            component_rate: rate as f32 / phases as f32,
            threshold: Threshold::default(),
            resume: 0,
            analyses: Vec::with_capacity(phases),
        }
    }

    /// Repairs the block's clicks. Each is reported in samples from the end of the newest input.
    pub fn repair(&mut self, mut scan: Scan<'_>, mut report: impl FnMut(Range<i64>, &Wear)) {
        let mut excess = [0.0; BLOCK + REACH];
        for component in scan.components.iter() {
            component.detector.raise(&mut excess);
        }
        let mut strongest = [0.0; MAX_CANDIDATES];
        for candidate in candidates::find(&excess, self.resume) {
            strongest[0] = math::max(strongest[0], candidate.excess);
            strongest.sort_unstable_by(f32::total_cmp);
        }
        let found = candidates::find(&excess, self.resume)
            .filter(|candidate| candidate.excess >= strongest[0]);
        for candidate in found.take(MAX_CANDIDATES) {
            let first = PAST + candidate.at - LEAD;
            if scan.components[0].is_beyond_edge(first)
                || candidate.at < self.resume
                || !self.threshold.is_worth_examining(candidate)
            {
                continue;
            }
            let length = self.classify(&mut scan, candidate);
            self.resume = candidate.at + length.map_or(0, |length| length - LEAD).max(REACH);

            let longest = (scan.max_length.as_secs_f64() as f32 * self.component_rate) as usize + 1;
            let is_allowed =
                |length: &usize| (length - LEAD) as f32 <= longest as f32 * OVERESTIMATE;
            if let Some(rows) = length.filter(is_allowed).map(|length| length + SPARE_ROWS) {
                for (component, (prediction, analysis)) in
                    scan.components.iter_mut().zip(&self.analyses)
                {
                    let x = &mut component.repaired.values_mut()[PAST + candidate.at - ANCHOR..];
                    repair::repair(scan.solver, x, rows, prediction, analysis);
                }
                let start = first as i64 - BUFFERED as i64;
                report(start..start + rows as i64, scan.wear);
            }
        }
        let seconds = BLOCK as f32 / self.component_rate;
        self.threshold.end_block(seconds);
        scan.wear.end_block(seconds);
        self.resume = self.resume.saturating_sub(BLOCK);
    }

    /// Returns the length from `LEAD` before the candidate, if it is a click.
    fn classify(&mut self, scan: &mut Scan<'_>, candidate: Candidate) -> Option<usize> {
        let from = PAST + candidate.at - ANCHOR;
        let neighbours = scan.neighbours.unwrap_or(scan.components);
        self.analyses.clear();
        for (own, other) in scan.components.iter().zip(neighbours) {
            let [raw, repaired, beside] = [&own.raw, &own.repaired, &other.raw]
                .map(|line| &line.values()[from..][..ANCHOR + CONTEXT]);
            let analysis = analyse(&own.repaired.values()[from..], beside);
            let parts = [
                &analysis.features,
                analysis.error_levels.as_flattened(),
                &[analysis.peak_power],
                raw,
                repaired,
            ];
            trace::write("clicks", BUFFERED - from, &parts);
            self.analyses
                .push((Prediction::on(&analysis.features), analysis));
        }
        // The components share one decision: half a repair would leave the click's mirror image.
        let ((prediction, analysis), component) =
            (self.analyses.iter().zip(scan.components.iter()))
                .max_by(|((a, _), _), ((b, _), _)| a.logit.total_cmp(&b.logit))
                .expect("a component");
        let extent = Extent::of(&component.repaired.values()[from..], prediction, analysis);
        self.threshold
            .accepts(extent, candidate, scan.wear)
            .then_some(extent.length)
    }

    pub fn clear(&mut self) {
        self.threshold = Threshold::default();
        self.resume = 0;
    }
}
