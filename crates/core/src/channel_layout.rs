//! Which channel is where.

/// Channels in the order of the bits of a mask, which WAV and GStreamer number alike at the front.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speakers {
    count: usize,
    mask: u64,
}

const FRONT_PAIR: u64 = 0x3;
const CENTER: u64 = 0x4;
const LFE: u64 = 0x8 | 0x200;
/// Rear, front of centre, side, top front, top rear, top side, bottom front, wide and surround.
const OTHER_LEFTS: u64 = 1 << 4 | 1 << 6 | 1 << 10 | 1 << 12 | 1 << 16 | 1 << 18 | 1 << 22 | 1 << 24 | 1 << 26;
const LEFTS: u64 = 1 | OTHER_LEFTS;

impl Speakers {
    pub const MONO: Self = Self { count: 1, mask: 0 };
    pub const STEREO: Self = Self::positioned(FRONT_PAIR);

    /// A mask of 0 means that the channels have no positions.
    pub const fn new(count: usize, mask: u64) -> Self {
        Self { count, mask: if count > 1 && mask.count_ones() as usize == count { mask } else { 0 } }
    }

    pub const fn positioned(mask: u64) -> Self {
        Self::new(mask.count_ones() as usize, mask)
    }

    pub fn count(self) -> usize {
        self.count
    }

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
    pub fn pair(self) -> Option<[usize; 2]> {
        let present = self.mask & FRONT_PAIR == FRONT_PAIR || (self.mask == 0 && self.count > 1);
        present.then_some([0, 1])
    }

    /// The front centre channel, or the only one.
    pub fn center(self) -> Option<usize> {
        if self.count == 1 { Some(0) } else { self.find(CENTER) }
    }

    pub fn lfe(self) -> Option<usize> {
        self.find(LFE)
    }

    /// These speakers with a front pair and a centre, and the index of that centre.
    pub fn with_center(self) -> (Self, usize) {
        let wider = match self.mask {
            0 if self.count > 2 => Self::new(self.count + 1, 0),
            mask => Self::positioned(mask | FRONT_PAIR | CENTER),
        };
        (wider, wider.center().unwrap_or(self.count))
    }

    /// Where one of these channels is among `wider`, which [`Self::with_center`] gave.
    pub fn place_in(self, wider: Self, channel: usize) -> usize {
        let position = if self.count == 1 { CENTER } else { self.position(channel) };
        wider.find(position).unwrap_or(channel)
    }

    /// A channel's gains in the sum and the difference of a stereo downmix.
    pub fn mid_side_gains(self, channel: usize) -> [f32; 2] {
        let position =
            if self.mask == 0 && self.count > 1 && channel < 2 { 1 << channel } else { self.position(channel) };
        match position {
            _ if position & LFE != 0 => [0.0, 0.0],
            _ if position & LEFTS != 0 => [1.0, 1.0],
            _ if position & LEFTS << 1 != 0 => [1.0, -1.0],
            _ if self.count == 1 => [2.0, 0.0],
            _ => [std::f32::consts::SQRT_2, 0.0],
        }
    }
}
