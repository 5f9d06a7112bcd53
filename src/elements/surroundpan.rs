//! `surroundpan`: places a mono source among five speakers. It mixes any other input down to mono.

use stagehand_core::filters;

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstSurroundPan",
    Definition {
        filter: &filters::SURROUNDPAN,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::with_layouts(&filters::SURROUNDPAN_LAYOUTS)
    }
);
