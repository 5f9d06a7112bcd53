//! A bus's channels. WAV, CLAP and VST3 all number their speakers alike, up to the sides.

use stagehand_core::{ChannelLayout, FilterType, MAX_INPUT_CHANNELS, Settings};

/// These come first in GStreamer's masks too, which then have a second LFE before the sides.
const BEFORE_SIDES: u64 = 0x1ff;
const SIDES: u64 = 0x600;

/// A bus has a channel for each bit, from the lowest up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Speakers(pub u64);

impl Speakers {
    pub const MONO: Self = Self(0x4);
    pub const STEREO: Self = Self(0x3);
    pub const FIVE_ONE: Self = Self(0x3f);
    /// These are what one to eight channels usually mean.
    pub const USUAL: [(Self, &str); MAX_INPUT_CHANNELS] = [
        (Self::MONO, "Mono"),
        (Self::STEREO, "Stereo"),
        (Self(0x7), "3.0"),
        (Self(0x33), "Quad"),
        (Self(0x37), "5.0"),
        (Self::FIVE_ONE, "5.1"),
        (Self(0x13f), "6.1"),
        (Self(0x63f), "7.1"),
    ];

    /// Returns the number of channels.
    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Returns `None` for speakers that the filters do not take.
    pub fn layout(self) -> Option<ChannelLayout> {
        match self.count() {
            1 => Some(ChannelLayout::MONO),
            2..=MAX_INPUT_CHANNELS if self.0 & !(BEFORE_SIDES | SIDES) == 0 => Some(
                ChannelLayout::positioned(self.0 & BEFORE_SIDES | (self.0 & SIDES) << 1),
            ),
            _ => None,
        }
    }
}

/// An instance's input and output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Buses {
    pub input: Speakers,
    pub output: Speakers,
}

impl Buses {
    /// Returns what a new instance has.
    pub fn default_for(filter: &'static FilterType) -> Self {
        Self::with_input(
            filter,
            if pans(filter) {
                Speakers::MONO
            } else {
                Speakers::STEREO
            },
        )
    }

    /// Adds the output that goes best with this input.
    pub fn with_input(filter: &'static FilterType, input: Speakers) -> Self {
        Self {
            input,
            output: if pans(filter) {
                Speakers::FIVE_ONE
            } else {
                input
            },
        }
    }

    /// Returns the input's or the output's speakers.
    pub fn side(self, is_input: bool) -> Speakers {
        if is_input { self.input } else { self.output }
    }

    /// Returns the input's and the output's layouts, if the filter can turn one into the other.
    pub fn layouts(self, filter: &'static FilterType) -> Option<[ChannelLayout; 2]> {
        let (input, output) = (self.input.layout()?, self.output.layout()?);
        let possible = Settings::defaults(filter).possible_outputs(input);
        possible.contains(&output).then_some([input, output])
    }
}

/// Returns true if the filter's output has its own channels, whatever goes in.
fn pans(filter: &'static FilterType) -> bool {
    Settings::defaults(filter)
        .output_layouts(ChannelLayout::MONO)
        .is_some()
}
