//! Which channel is where.

/// Channels in the order of the bits of a mask, which WAV and GStreamer number alike at the front.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelLayout {
    count: usize,
    mask: u64,
}

const FRONT_PAIR: u64 = 0x3;
const CENTER: u64 = 0x4;
const LFE: u64 = 0x8 | 0x200;
/// Rear, front of centre, side, top front, top rear, top side, bottom front, wide and surround.
const OTHER_LEFTS: u64 =
    1 << 4 | 1 << 6 | 1 << 10 | 1 << 12 | 1 << 16 | 1 << 18 | 1 << 22 | 1 << 24 | 1 << 26;
const LEFTS: u64 = 1 | OTHER_LEFTS;
const RIGHTS: u64 = LEFTS << 1;

impl ChannelLayout {
    pub const MONO: Self = Self { count: 1, mask: 0 };
    pub const STEREO: Self = Self::positioned(FRONT_PAIR);

    /// A mask of 0 means that the channels have no positions.
    pub const fn new(count: usize, mask: u64) -> Self {
        Self {
            count,
            mask: if count > 1 && mask.count_ones() as usize == count {
                mask
            } else {
                0
            },
        }
    }

    /// A channel for each bit of a GStreamer channel mask.
    pub const fn positioned(mask: u64) -> Self {
        Self::new(mask.count_ones() as usize, mask)
    }

    /// The number of channels.
    pub fn count(self) -> usize {
        self.count
    }

    /// The positions, as a GStreamer channel mask.
    pub fn mask(self) -> u64 {
        self.mask
    }

    fn position(self, channel: usize) -> u64 {
        let rest = (0..channel).fold(self.mask, |mask, _| mask & mask.wrapping_sub(1));
        rest & rest.wrapping_neg()
    }

    fn find(self, positions: u64) -> Option<usize> {
        (0..self.count).find(|&channel| self.position(channel) & positions != 0)
    }

    /// Front left and right. Without positions, the first two channels are taken for them.
    pub fn front_pair(self) -> Option<[usize; 2]> {
        let present = self.mask & FRONT_PAIR == FRONT_PAIR || (self.mask == 0 && self.count > 1);
        present.then_some([0, 1])
    }

    /// The front centre channel, or the only one.
    pub fn center(self) -> Option<usize> {
        if self.count == 1 {
            Some(0)
        } else {
            self.find(CENTER)
        }
    }

    /// The index of the low-frequency effects channel.
    pub fn lfe(self) -> Option<usize> {
        self.find(LFE)
    }

    /// Returns true if a channel has a position, and that is not the front pair's, the centre or the LFE.
    pub(crate) fn is_surround(self, channel: usize) -> bool {
        self.position(channel) & !(FRONT_PAIR | CENTER | LFE) != 0
    }

    /// This layout with a front pair and a centre. Channels without positions get one more, at the
    /// end.
    pub fn with_center(self) -> Self {
        match self.mask {
            0 if self.count > 2 => Self::new(self.count + 1, 0),
            mask => Self::positioned(mask | FRONT_PAIR | CENTER),
        }
    }

    /// Where one of these channels is among `wider`, which [`Self::with_center`] gave.
    pub(crate) fn place_in(self, wider: Self, channel: usize) -> usize {
        let position = if self.count == 1 {
            CENTER
        } else {
            self.position(channel)
        };
        wider.find(position).unwrap_or(channel)
    }

    /// All channels, with each left one paired with its right one.
    pub(crate) fn groups(self) -> impl Iterator<Item = Group> {
        let starts_pair = move |left: usize| match self.mask {
            0 => self.front_pair() == Some([left, left + 1]),
            mask => self.position(left) & LEFTS != 0 && mask & self.position(left) << 1 != 0,
        };
        let is_right = move |channel: usize| channel > 0 && starts_pair(channel - 1);
        let firsts = (0..self.count).filter(move |&channel| !is_right(channel));
        firsts.map(move |first| {
            if starts_pair(first) {
                Group::Pair([first, first + 1])
            } else {
                Group::Single(first)
            }
        })
    }

    /// A channel's gain in a mono downmix. The gains add up to 1, so that it cannot clip.
    pub(crate) fn mono_gain(self, channel: usize) -> f32 {
        let total: f32 = (0..self.count)
            .map(|channel| self.mid_side_gains(channel).mid)
            .sum();
        if total == 0.0 {
            1.0 / self.count as f32
        } else {
            self.mid_side_gains(channel).mid / total
        }
    }

    /// A channel's gains in the sum and the difference of a stereo downmix.
    pub(crate) fn mid_side_gains(self, channel: usize) -> MidSide<f32> {
        let is_in_unpositioned_pair = self.mask == 0 && self.count > 1 && channel < 2;
        let position = if is_in_unpositioned_pair {
            1 << channel
        } else {
            self.position(channel)
        };
        match position {
            _ if position & LFE != 0 => MidSide {
                mid: 0.0,
                side: 0.0,
            },
            _ if position & LEFTS != 0 => MidSide {
                mid: 1.0,
                side: 1.0,
            },
            _ if position & RIGHTS != 0 => MidSide {
                mid: 1.0,
                side: -1.0,
            },
            _ if self.count == 1 => MidSide {
                mid: 2.0,
                side: 0.0,
            },
            _ => MidSide {
                mid: std::f32::consts::SQRT_2,
                side: 0.0,
            },
        }
    }
}

/// Something for the sum of left and right, and for their difference.
#[derive(Clone, Copy, Default)]
pub(crate) struct MidSide<T> {
    pub mid: T,
    pub side: T,
}

impl<T> MidSide<T> {
    /// Makes the mid first.
    pub fn from_fn(mut make: impl FnMut() -> T) -> Self {
        Self {
            mid: make(),
            side: make(),
        }
    }

    /// The mid, then the side.
    pub fn both(&self) -> [&T; 2] {
        [&self.mid, &self.side]
    }

    /// The mid, then the side.
    pub fn both_mut(&mut self) -> [&mut T; 2] {
        [&mut self.mid, &mut self.side]
    }
}

/// Channels that are masked together.
#[derive(Clone, Copy)]
pub enum Group {
    /// It gets the mask for mid.
    Single(usize),
    /// Left and right, whose mid and side each get their own mask.
    Pair([usize; 2]),
}

impl Group {
    /// Their indices in a frame.
    pub fn channels(&self) -> &[usize] {
        match self {
            Self::Single(channel) => std::slice::from_ref(channel),
            Self::Pair(channels) => channels,
        }
    }
}
