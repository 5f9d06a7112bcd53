//! `centercut`: splits the centre from the sides. `mode=split` may add a channel.

use stagehand_core::{MAX_OUTPUT_CHANNELS, filters};

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstCenterCut",
    Definition {
        filter: &filters::CENTERCUT,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::with_channels(1..=MAX_OUTPUT_CHANNELS)
    }
);
