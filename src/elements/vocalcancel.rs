//! `vocalcancel`: makes karaoke.

use stagehand_core::filters;

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstVocalCancel",
    Definition {
        filter: &filters::VOCALCANCEL,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::up_to_7_1()
    }
);
