/**
 * SECTION:element-laughremove
 * @title: laughremove
 * @see_also: dialoguelevel
 *
 * Takes an audience's laughter out of a show, and leaves the dialogue, the music and the sound of
 * the room. With `post-messages`, it posts `laughremove-start` when a laugh begins, `laughremove`
 * when it ends, and `laughremove-pause` after a stretch in which only the audience was heard.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 filesrc location=show.flac ! decodebin ! audioconvert ! laughremove attenuation=20 ! audioconvert ! autoaudiosink
 * ]|
 *
 * This plays a show with its laughter 20 dB lower.
 *
 * Since: 1.0
 */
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
