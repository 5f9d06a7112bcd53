//! Convolutions over neighbouring bands and frames. Twin of training/laughter/patterns.py.
//!
//! They share their weights across frequency, so what they have learnt of one pitch holds for all.

use std::array::from_fn;

use multiversion::multiversion;

use super::features::{BANDS, Row};
use crate::neural::pointwise::{Activation, Pointwise};
use crate::neural::weights::Module;
use crate::signal::{History, math};

/// The layers work on groups of this many bands.
pub const GROUP: usize = 4;
pub const CHANNELS: usize = 36;
const POSITIONS: usize = BANDS / GROUP;
/// Each block reaches this many groups up and down, and as many frames back.
const REACHES: [usize; 3] = [1, 2, 4];
const PADDING: usize = 4;
const TAPS: usize = 4;

/// A value for each group.
type GroupRow = [f32; POSITIONS];
/// A row has zeros beyond each end, for a convolution to read shifted.
type PaddedRow = [f32; POSITIONS + 2 * PADDING];

pub struct PatternWeights {
    blocks: [Pointwise; REACHES.len()],
    expand: Pointwise,
}

impl PatternWeights {
    /// Reads the layers that give this many rows of outputs.
    pub fn read(module: &Module<'_>, outputs: usize) -> Self {
        let layer = |name: &str, outputs, inputs| {
            module.pointwise(name, outputs, inputs, Activation::Linear)
        };
        Self {
            blocks: from_fn(|index| layer(&format!("blocks.{index}"), CHANNELS, TAPS * CHANNELS)),
            expand: layer("expand", outputs * GROUP, CHANNELS),
        }
    }
}

/// One stream's state.
pub struct Patterns {
    weights: &'static PatternWeights,
    /// Each block's inputs.
    histories: [History<[PaddedRow; CHANNELS]>; REACHES.len()],
    /// This counts the frames since the last one that was passed over.
    frames_heard: usize,
}

impl Patterns {
    /// Starts with no past.
    pub fn new(weights: &'static PatternWeights) -> Self {
        Self {
            weights,
            histories: REACHES.map(|reach| History::new(reach + 1, [[0.0; _]; _])),
            frames_heard: 0,
        }
    }

    /// Takes the next frame's rows through the layer `first`, with `steering` added to each
    /// position. Returns the corrections.
    pub fn find<const INPUTS: usize, const OUTPUTS: usize>(
        &mut self,
        first: &Pointwise,
        rows: &[&Row; INPUTS],
        steering: &[f32; CHANNELS],
    ) -> [Row; OUTPUTS] {
        let mut members = [[[0.0; POSITIONS]; GROUP]; INPUTS];
        for (members, row) in members.iter_mut().zip(rows) {
            split_groups(row, members);
        }
        let inputs = members.each_ref().map(<[_; GROUP]>::each_ref);
        let mut sums = [[0.0; POSITIONS]; CHANNELS];
        first.apply(inputs.as_flattened(), &mut sums);
        let mut change = steering.map(|value| [value; POSITIONS]);

        for (index, reach) in REACHES.into_iter().enumerate() {
            let history = &mut self.histories[index];
            add_and_rectify(&mut sums, &change, history.advance());
            let now = history.back(0);
            let earlier = if self.frames_heard >= reach {
                history.oldest()
            } else {
                &[[0.0; _]; _]
            };
            let taps = [
                shifted(now, PADDING - reach),
                shifted(now, PADDING),
                shifted(now, PADDING + reach),
                shifted(earlier, PADDING),
            ];
            self.weights.blocks[index].apply(taps.as_flattened(), &mut change);
        }
        self.frames_heard = self.frames_heard.saturating_add(1);

        let mut last = [[0.0; _]; _];
        add_and_rectify(&mut sums, &change, &mut last);
        let mut members = [[[0.0; POSITIONS]; GROUP]; OUTPUTS];
        self.weights
            .expand
            .apply(&shifted(&last, PADDING), members.as_flattened_mut());
        members.each_ref().map(join_groups)
    }

    /// Says that the next frame does not follow the last.
    pub fn interrupt(&mut self) {
        self.frames_heard = 0;
    }
}

fn shifted(rows: &[PaddedRow; CHANNELS], start: usize) -> [&GroupRow; CHANNELS] {
    from_fn(|row| rows[row][start..].first_chunk().expect("padding"))
}

#[multiversion(targets = "simd")]
fn add_and_rectify(
    sums: &mut [GroupRow; CHANNELS],
    change: &[GroupRow; CHANNELS],
    rectified: &mut [PaddedRow; CHANNELS],
) {
    for ((sums, change), rectified) in sums.iter_mut().zip(change).zip(rectified) {
        for position in 0..POSITIONS {
            sums[position] += change[position];
            rectified[PADDING + position] = math::max(sums[position], 0.0);
        }
    }
}

/// Orders the bands by their place in a group, and then by group.
#[multiversion(targets = "simd")]
fn split_groups(row: &Row, members: &mut [GroupRow; GROUP]) {
    for (position, group) in row.as_chunks::<GROUP>().0.iter().enumerate() {
        for member in 0..GROUP {
            members[member][position] = group[member];
        }
    }
}

#[multiversion(targets = "simd")]
fn join_groups(members: &[GroupRow; GROUP]) -> Row {
    let mut row = [0.0; BANDS];
    for (position, group) in row.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        for member in 0..GROUP {
            group[member] = members[member][position];
        }
    }
    row
}
