//! `dialoguelevel`: keeps speech at one loudness.

use stagehand_core::filters;

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstDialogueLevel",
    Definition {
        filter: &filters::DIALOGUELEVEL,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::up_to_7_1()
    }
);
