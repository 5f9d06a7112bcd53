/**
 * SECTION:element-vocalcancel
 * @title: vocalcancel
 * @see_also: centercut, audiokaraoke
 *
 * Removes the singer from a song, and keeps the stereo image, the bass and the drums. For files,
 * `method=model` runs a large MDX-Net separator, which adds several seconds of latency.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 filesrc location=song.flac ! decodebin ! audioconvert ! vocalcancel level=0.8 ! audioconvert ! autoaudiosink
 * ]|
 *
 * This plays the backing, with a quiet guide vocal.
 *
 * Since: 1.0
 */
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
