/**
 * SECTION:element-centercut
 * @title: centercut
 * @see_also: vocalcancel, audiopanorama
 *
 * Splits what is in the middle of a stereo image from the sides, or speech from everything else.
 * `mode=center` gives mono, and `mode=split` adds a centre channel if the input has none.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 filesrc location=film.flac ! decodebin ! audioconvert ! centercut method=dialogue mode=mix sides-gain=0.25 ! audioconvert ! autoaudiosink
 * ]|
 *
 * This plays a film with everything but the speech 12 dB lower.
 *
 * Since: 1.0
 */
use stagehand_core::{MAX_OUTPUT_CHANNELS, filters};

use crate::transform::{Definition, caps, define_element};

define_element!(
    "GstCenterCut",
    Definition {
        filter: &filters::CENTERCUT,
        sink_caps: caps::up_to_7_1(),
        src_caps: caps::with_channels(1..=MAX_OUTPUT_CHANNELS)
    }
);
