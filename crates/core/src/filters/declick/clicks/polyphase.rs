//! One polyphase component of a channel. Up to 56 kHz that is the whole channel; above, every nth
//! sample of it.

use super::candidates::{AHEAD, Detector};
use super::dither::Dither;
use super::edges::extrapolate;
use super::features::{ANCHOR, CONTEXT};
use crate::filters::declick::predictor::BLOCK;
use crate::signal::DelayLine;

/// A component holds this much before the scanned block, and this much after it.
pub const PAST: usize = ANCHOR;
pub const FUTURE: usize = 1152;
pub const BUFFERED: usize = PAST + BLOCK + FUTURE;
/// The output lags the scan by this much, since a repair starts before its candidate.
pub const LAG: usize = 32;
/// This many zeros after music are an edge: the stream's end, which some hosts do not announce, or
/// a track's.
const EDGE_ZEROS: usize = 64;

pub struct Component {
    dither: Option<Dither>,
    /// Both are dithered, so their difference is not.
    pub raw: DelayLine,
    pub repaired: DelayLine,
    pub detector: Detector,
    /// Marks the samples that stand for the silence beyond an edge. It reaches back to the second
    /// pass's output.
    is_beyond_edge: DelayLine<bool>,
    later_latency: usize,
    /// Audio that is extrapolated beyond an edge, after the real audio that it follows from.
    extrapolated: Vec<f32>,
    /// Where in `extrapolated` the next sample is, while the input is beyond an edge.
    next_extrapolated: Option<usize>,
}

impl Component {
    /// A dithered component is analysed with faint noise in its empty top band.
    pub fn new(is_dithered: bool, later_latency: usize) -> Self {
        Self {
            dither: is_dithered.then(Dither::new),
            raw: DelayLine::new(BUFFERED),
            repaired: DelayLine::new(BUFFERED),
            detector: Detector::new(),
            is_beyond_edge: DelayLine::new(BUFFERED + later_latency),
            later_latency,
            extrapolated: vec![0.0; CONTEXT + BUFFERED],
            next_extrapolated: None,
        }
    }

    /// Takes in a block, which is every `step`th sample.
    pub fn push(&mut self, samples: &[f32], step: usize) {
        let block = self.raw.advance(BLOCK).first_chunk_mut().expect("a block");
        if step == 1 {
            block.copy_from_slice(samples);
        } else {
            for (own, &sample) in block.iter_mut().zip(samples.iter().step_by(step)) {
                *own = sample;
            }
        }
        if let Some(dither) = &mut self.dither {
            dither.add_to(block);
        }
        self.repaired.push(self.raw.latest(BLOCK));
        self.is_beyond_edge.advance(BLOCK).fill(false);
        if let Some(next) = self.next_extrapolated.take() {
            let zeros = self
                .raw
                .latest(BLOCK)
                .iter()
                .take_while(|&&x| x == 0.0)
                .count();
            self.fill_silence(BUFFERED - BLOCK..BUFFERED - BLOCK + zeros, next);
        } else if let Some(edge) = self.find_edge() {
            self.extrapolated[..CONTEXT].copy_from_slice(&self.raw.values()[edge - CONTEXT..edge]);
            extrapolate(&mut self.extrapolated);
            self.fill_silence(edge..BUFFERED, CONTEXT);
        }
        self.detector.measure(self.raw.values(), PAST + AHEAD);
    }

    fn find_edge(&self) -> Option<usize> {
        let zeros = self
            .raw
            .latest(BLOCK + EDGE_ZEROS)
            .iter()
            .rev()
            .take_while(|&&x| x == 0.0)
            .count();
        let before = || &self.raw.latest(CONTEXT + zeros)[..CONTEXT];
        let follows_music = || before().iter().filter(|&&x| x == 0.0).count() < CONTEXT / 4;
        ((EDGE_ZEROS..BLOCK + EDGE_ZEROS).contains(&zeros) && follows_music())
            .then_some(BUFFERED - zeros)
    }

    fn fill_silence(&mut self, places: std::ops::Range<usize>, next: usize) {
        for line in [&mut self.raw, &mut self.repaired] {
            for (x, y) in line.values_mut()[places.clone()]
                .iter_mut()
                .zip(&self.extrapolated[next..])
            {
                *x = *y;
            }
        }
        self.is_beyond_edge.values_mut()[self.later_latency..][places.clone()].fill(true);
        self.next_extrapolated =
            (places.end == BUFFERED).then_some(self.extrapolated.len().min(next + places.len()));
    }

    pub fn is_beyond_edge(&self, place: usize) -> bool {
        self.is_beyond_edge.values()[self.later_latency + place]
    }

    /// Returns the block that the first pass has finished, before and after its repairs.
    pub fn output(&self) -> [&[f32]; 2] {
        [&self.raw, &self.repaired].map(|line| &line.values()[PAST - LAG..][..BLOCK])
    }

    /// Returns which samples of the second pass's output stand for silence.
    pub fn silence(&self) -> &[bool] {
        &self.is_beyond_edge.values()[PAST - LAG..]
    }

    /// Fills the time before the stream, once the component holds its first `CONTEXT` samples.
    pub fn extrapolate_past(&mut self) {
        let mut mirror = [0.0; BUFFERED];
        mirror.copy_from_slice(self.raw.values());
        mirror.reverse();
        extrapolate(&mut mirror);
        mirror.reverse();
        self.raw.push(&mirror);
        self.repaired.push(&mirror);
        for blocks_back in (0..3).rev() {
            self.detector
                .measure(&mirror, PAST + AHEAD - blocks_back * BLOCK);
        }
    }

    pub fn clear(&mut self) {
        if let Some(dither) = &mut self.dither {
            dither.clear();
        }
        self.raw.clear();
        self.repaired.clear();
        self.detector.clear();
        self.is_beyond_edge.clear();
        self.next_extrapolated = None;
    }
}
