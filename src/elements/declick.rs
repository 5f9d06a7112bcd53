/**
 * SECTION:element-declick
 * @title: declick
 * @see_also: dehiss
 *
 * Repairs the clicks and crackle of records, and leaves undamaged samples bit-exact. With
 * `post-messages`, it posts a `declick` message for each single click.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 filesrc location=record.flac ! decodebin ! audioconvert ! declick output=removed ! audioconvert ! autoaudiosink
 * ]|
 *
 * This plays what is taken out, which should be clicks and no music.
 *
 * Since: 1.0
 */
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
