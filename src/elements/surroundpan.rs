//! `surroundpan`: places a mono source among five speakers.

use stagehand_core::filters;

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstSurroundPan",
    Definition {
        filter: &filters::SURROUNDPAN,
        sink_caps: caps::with_channels(1..=1),
        src_caps: caps::with_layouts(&filters::SURROUNDPAN_LAYOUTS)
    }
);
