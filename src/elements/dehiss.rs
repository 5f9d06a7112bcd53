/**
 * SECTION:element-dehiss
 * @title: dehiss
 * @see_also: declick
 *
 * Lowers hiss, subtracts mains hum and takes out rumble. It finds the noise by itself. On a record,
 * put `declick` before it.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 filesrc location=record.flac ! decodebin ! audioconvert ! declick ! dehiss reduction=12 ! audioconvert ! autoaudiosink
 * ]|
 *
 * This plays a record without its clicks, and with its hiss up to 12 dB lower.
 *
 * Since: 1.0
 */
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
