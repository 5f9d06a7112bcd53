//! `method=model`: cuts the stream into a large separator's chunks, and joins its results.

use std::ops::Range;
use std::sync::Arc;

use super::settings::VocalCancel;
use crate::channel_layout::Group;
use crate::filters::flaws;
use crate::processor::{Block, FixedHop, Format, Processor};
use crate::separator::{Chunking, Separator};
use crate::signal::{DelayLine, math};

/// Flaws in the stereo are looked for in hops of this length.
const HOP_SECONDS: f64 = 0.01;
/// A chunk is this many times as long as the crossfade into it.
const FADES_PER_CHUNK: usize = 32;

/// Where a chunk's result is used, in frames. A chunk is a margin or more, a `step` and a `lag`.
#[derive(Clone, Copy)]
struct Geometry {
    hop: usize,
    length: usize,
    step: usize,
    /// The lag starts with the `fade` into the next chunk, and ends with a margin.
    lag: usize,
    fade: usize,
}

impl Geometry {
    fn new(separator: &dyn Separator, format: Format) -> Self {
        let Chunking { length, margin } = separator.chunking(format.rate);
        let hop = format.frames_in(HOP_SECONDS);
        let fade = length / FADES_PER_CHUNK;
        let lag = (margin + fade).next_multiple_of(hop);
        Self {
            hop,
            length,
            step: (length - margin - lag) / hop * hop,
            lag,
            fade,
        }
    }

    fn latency(self) -> usize {
        self.hop + self.step + self.lag
    }
}

pub fn latency(separator: &dyn Separator, format: Format) -> usize {
    Geometry::new(separator, format).latency() + flaws::added_latency(format)
}

/// Finds the singer in the front pair and the centre, whichever of them the format has.
pub fn processor(separator: Arc<dyn Separator>, format: Format) -> Box<dyn Processor<VocalCancel>> {
    let geometry = Geometry::new(&*separator, format);
    let pair = format.layout.front_pair().map(Group::Pair);
    let chunker = Chunker {
        separator,
        geometry,
        groups: pair
            .into_iter()
            .chain(format.layout.center().map(Group::Single))
            .collect(),
        inputs: vec![DelayLine::new(geometry.length); format.channels()],
        tails: vec![vec![0.0; geometry.fade]; format.channels()],
        frames_in: 0,
    };
    let in_steps = FixedHop::new(chunker, geometry.step, format.channels());
    flaws::in_hops(in_steps, geometry.hop, geometry.latency(), format)
}

/// Takes one step at a time.
struct Chunker {
    separator: Arc<dyn Separator>,
    geometry: Geometry,
    groups: Vec<Group>,
    inputs: Vec<DelayLine>,
    /// These are the parts of the last results that overlap the next.
    tails: Vec<Vec<f32>>,
    frames_in: u64,
}

impl Processor<VocalCancel> for Chunker {
    fn process(&mut self, _: &VocalCancel, block: Block<'_>) {
        let Geometry {
            length,
            step,
            lag,
            fade,
            ..
        } = self.geometry;
        for (line, plane) in self.inputs.iter_mut().zip(block.input.iter()) {
            line.push(plane);
        }
        self.frames_in += step as u64;
        let place_of = |frame: u64| {
            (length as u64).saturating_sub(self.frames_in.saturating_sub(frame)) as usize
        };
        let stream = place_of(0)..block.end.map_or(length, place_of);
        for group in &self.groups {
            let channels = group.channels();
            let pair = [channels[0], channels[channels.len() - 1]]
                .map(|channel| mirrored(self.inputs[channel].values(), stream.clone()));
            let pair = pair.each_ref().map(Vec::as_slice);
            // A model may invent sound in silence, and takes as long over it as over music.
            let is_silent = pair.iter().all(|channel| math::peak(channel) == 0.0);
            let found = (!is_silent).then(|| {
                block
                    .abort
                    .attempt(|stop| self.separator.singer(pair, stop))
            });
            let mut singer = found
                .flatten()
                .unwrap_or_else(|| vec![vec![0.0; length]; 2]);
            if let Group::Single(_) = group {
                singer = vec![
                    singer[0]
                        .iter()
                        .zip(&singer[1])
                        .map(|(left, right)| 0.5 * (left + right))
                        .collect(),
                ];
            }

            for (&channel, singer) in channels.iter().zip(&singer) {
                let (own, next) = singer[length - lag - step..].split_at(step);
                let extract = &mut block.extract[channel];
                extract.copy_from_slice(own);
                for (frame, (sample, &old)) in
                    extract.iter_mut().zip(&self.tails[channel]).enumerate()
                {
                    *sample = math::approach(old, *sample, frame as f32 / fade as f32);
                }
                self.tails[channel].copy_from_slice(&next[..fade]);
            }
        }
    }

    fn reset(&mut self) {
        self.frames_in = 0;
        for (input, tail) in self.inputs.iter_mut().zip(&mut self.tails) {
            input.clear();
            tail.fill(0.0);
        }
    }
}

/// Fills the chunk beyond the stream's ends with reflections. A cut to silence would mislead the model.
fn mirrored(chunk: &[f32], stream: Range<usize>) -> Vec<f32> {
    let audio = &chunk[stream.clone()];
    let there_and_back = audio.iter().chain(audio.iter().rev()).copied().cycle();
    let mut mirrored: Vec<_> = there_and_back.clone().take(stream.start).collect();
    mirrored.reverse();
    mirrored.extend(there_and_back.take(chunk.len() - stream.start));
    mirrored.resize(chunk.len(), 0.0);
    mirrored
}
