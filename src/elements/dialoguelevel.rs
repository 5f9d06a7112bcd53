/**
 * SECTION:element-dialoguelevel
 * @title: dialoguelevel
 * @see_also: centercut, audiodynamic
 *
 * Brings speech to one loudness, holds that gain through pauses, and keeps music and action under
 * the speech. No sample of its output passes -1 dBFS.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 filesrc location=film.flac ! decodebin ! audioconvert ! dialoguelevel target=-20 ! audioconvert ! autoaudiosink
 * ]|
 *
 * This plays a film with its speech at -20 LUFS.
 *
 * Since: 1.0
 */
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
