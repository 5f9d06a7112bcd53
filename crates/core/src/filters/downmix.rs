//! Mixes surround sound down to stereo, by ITU-R BS.775. Mono and stereo pass as they are.

use std::f32::consts::FRAC_1_SQRT_2;

use crate::channel_layout::{ChannelLayout, MidSide};
use crate::filter::{Built, Filter};
use crate::processor::{Format, Mix};
use crate::setting::settings;

settings! {
    pub struct StereoDownmix {}
}

impl Filter for StereoDownmix {
    const NAME: &'static str = "stereo";
    const TITLE: &'static str = "Stereo downmix";
    const TRACK_TITLE: &'static str = "";
    const DESCRIPTION: &'static str = "Mixes surround sound down to two channels";

    fn output_layouts(&self, input: ChannelLayout) -> Option<Vec<ChannelLayout>> {
        (input.count() > 2).then(|| vec![ChannelLayout::STEREO])
    }

    fn processor(&self, _input: Format, _output: ChannelLayout) -> Built<Self> {
        Ok(None)
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        if input.count() <= 2 {
            return Mix::per_channel(input.count(), 1.0, 0.0);
        }
        let mut mix = Mix::default();
        for channel in 0..input.count() {
            let MidSide { mid, side } = input.mid_side_gains(channel);
            let gain = if input.is_surround(channel) {
                0.5 * FRAC_1_SQRT_2
            } else {
                0.5
            };
            mix.input[0][channel] = gain * (mid + side);
            mix.input[1][channel] = gain * (mid - side);
        }
        mix
    }
}
