//! How the output is made from the input and the extract, and how that changes without a click.

/// 7.1.
pub const MAX_INPUT_CHANNELS: usize = 8;
/// A centre may be added to eight channels that had none.
pub const MAX_OUTPUT_CHANNELS: usize = 9;
/// The most that a gain of 1 or less moves in one step of a [`Fader`].
const LARGEST_STEP: f32 = 0.1;

type Gains = [[f32; MAX_OUTPUT_CHANNELS]; MAX_OUTPUT_CHANNELS];

/// Gains, by output channel and then by source channel.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Mix {
    pub input: Gains,
    pub extract: Gains,
    /// Keeps the sum of the squares of the input gains while they move.
    pub constant_power: bool,
}

impl Mix {
    /// Each output channel from the same channel of the input and of the extract.
    pub fn per_channel(channels: usize, input: f32, extract: f32) -> Self {
        let mut mix = Self::default();
        for channel in 0..channels {
            mix.input[channel][channel] = input;
            mix.extract[channel][channel] = extract;
        }
        mix
    }

    /// Scales all that goes into one output channel.
    pub fn scale_output(&mut self, channel: usize, factor: f32) {
        for gain in self.input[channel]
            .iter_mut()
            .chain(&mut self.extract[channel])
        {
            *gain *= factor;
        }
    }

    fn gains(&mut self) -> impl Iterator<Item = &mut f32> {
        self.input
            .as_flattened_mut()
            .iter_mut()
            .chain(self.extract.as_flattened_mut())
    }

    fn step_towards(mut self, mut target: Self) -> Self {
        let distances = self
            .gains()
            .zip(target.gains())
            .map(|(now, goal)| (*goal - *now).abs() / now.abs().max(1.0));
        let furthest = distances.fold(0.0, f32::max);
        let share = LARGEST_STEP / furthest;
        if share >= 1.0 {
            return target;
        }
        for (now, goal) in self.gains().zip(target.gains()) {
            *now += (*goal - *now) * share;
        }
        if self.constant_power {
            let norm = |gains: &Gains| {
                gains
                    .as_flattened()
                    .iter()
                    .map(|gain| gain * gain)
                    .sum::<f32>()
                    .sqrt()
            };
            let excess = norm(&self.input) / norm(&target.input);
            for gain in self.input.as_flattened_mut().iter_mut() {
                *gain /= excess;
            }
        }
        self
    }
}

/// Follows a target in steps, each a straight ramp from `from` to `to`.
///
/// A controller's small changes arrive within one step. A jump takes about ten.
#[derive(Default)]
pub struct Fader {
    pub from: Mix,
    pub to: Mix,
    target: Mix,
    moving: bool,
}

impl Fader {
    /// The gains move there over the next steps.
    pub fn aim_at(&mut self, target: Mix) {
        self.moving |= target != self.target;
        self.target = target;
    }

    /// Skips the fade, for when no audio has been heard yet.
    pub fn jump_to_target(&mut self) {
        self.from = self.target;
        self.to = self.target;
        self.moving = false;
    }

    /// Moves on by one control period.
    pub fn step(&mut self) {
        if self.moving {
            self.from = self.to;
            self.to = self.from.step_towards(self.target);
            self.moving = self.from != self.target;
        }
    }

    /// Returns the extract's two gains, if a stereo mix is at rest and only adds each channel's own
    /// extract to it.
    pub fn steady_pair_gains(&self) -> Option<[f32; 2]> {
        let corner = |gains: &Gains| [gains[0][0], gains[0][1], gains[1][0], gains[1][1]];
        match (
            self.moving,
            corner(&self.to.input),
            corner(&self.to.extract),
        ) {
            (false, [1.0, 0.0, 0.0, 1.0], [left, 0.0, 0.0, right]) => Some([left, right]),
            _ => None,
        }
    }

    /// Returns a mono input's gain in each output, if the mix is at rest, takes no extract and
    /// amplifies nothing.
    pub fn steady_mono_gains<const OUTPUTS: usize>(&self) -> Option<[f32; OUTPUTS]> {
        let has_extract = self.to.extract.iter().any(|gains| gains[0] != 0.0);
        let gains = std::array::from_fn(|output| self.to.input[output][0]);
        let amplifies = gains.iter().any(|gain| gain.abs() > 1.0);
        (!self.moving && !has_extract && !amplifies).then_some(gains)
    }

    /// Returns true if the gains have yet to reach their target.
    pub fn is_moving(&self) -> bool {
        self.moving
    }
}
