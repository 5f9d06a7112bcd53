//! `declick`: repairs records.

use stagehand_core::filters;

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstDeclick",
    Definition {
        filter: &filters::DECLICK,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::up_to_7_1()
    }
);
