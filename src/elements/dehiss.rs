//! `dehiss`: lowers hiss, hum and rumble.

use stagehand_core::filters;

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstDehiss",
    Definition {
        filter: &filters::DEHISS,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::up_to_7_1()
    }
);
