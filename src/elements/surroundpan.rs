/**
 * SECTION:element-surroundpan
 * @title: surroundpan
 * @see_also: audiopanorama, audiomixmatrix
 *
 * Places a mono source among five speakers, at constant power and with no latency. Any other input
 * is mixed down to mono first. Downstream's caps choose between 5.0 and 5.1.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 filesrc location=voice.flac ! decodebin ! audioconvert ! surroundpan azimuth=110 ! audioconvert ! autoaudiosink
 * ]|
 *
 * This plays a voice from behind the listener's left shoulder.
 *
 * Since: 1.0
 */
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
