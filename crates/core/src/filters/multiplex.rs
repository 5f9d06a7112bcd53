//! Makes karaoke from a multiplex track, which has the music alone in one channel.

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::filters::common::{self, Output};
use crate::filters::vocal;
use crate::processor::{Format, Mix};
use crate::setting::{Mutability, Setting, Values, settings};

settings! {
    pub struct Multiplex {
        music: usize = Setting {
            name: "music",
            label: "Music",
            description: "The channel without the singer",
            values: Values::Frames { max: 1, default: 0 },
            mutability: Mutability::Stopped,
        },
        level: f64 = vocal::LEVEL,
        output: Output = common::OUTPUT,
    }
}

impl Filter for Multiplex {
    const NAME: &'static str = "multiplex";
    const TITLE: &'static str = "Multiplex track";
    const TRACK_TITLE: &'static str = "";
    const DESCRIPTION: &'static str = "Plays a multiplex track's music on both channels";

    fn processor(&self, _input: Format, _output: ChannelLayout) -> Built<Self> {
        Ok(None)
    }

    /// What is taken out of the singer's channel is its difference from the music.
    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        let singer = 1 - self.music;
        let mut mix = self.output.mix(input, self.level, false);
        let gain = std::mem::take(&mut mix.extract)[singer][singer];
        mix.input[singer][singer] += gain;
        mix.input[singer][self.music] -= gain;
        mix
    }

    fn warning(&self, _input: ChannelLayout) -> Option<&'static str> {
        Some(
            [
                "This is a multiplex track, so its left channel is used as the backing",
                "This is a multiplex track, so its right channel is used as the backing",
            ][self.music],
        )
    }
}
