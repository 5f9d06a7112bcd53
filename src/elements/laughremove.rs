//! `laughremove`: takes the laugh track out of a show.

use stagehand_core::filters;

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstLaughRemove",
    Definition {
        filter: &filters::LAUGHREMOVE,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::up_to_7_1()
    }
);
