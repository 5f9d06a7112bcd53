"""The scores that there are, and how an element is run for one."""

import os
import shlex
from pathlib import Path

import action
import audience
import clicks
import flaws
import hiss
import laughs
import night
import stereo
import transfers
from audio import Processor

BUILT = Path(__file__).resolve().parent.parent / "target/release"
# Each with the element that it is for.
JOBS = {
    "laughremove": (laughs.score, "laughremove"),
    "effects": (action.score_effects, "laughremove"),
    "words": (action.score_words, "laughremove"),
    "pauses": (action.score_pauses, "laughremove post-messages=true"),
    "audience": (audience.score, "laughremove"),
    "centercut": (stereo.score_centercut, "centercut"),
    "flaws": (flaws.score, "centercut mode=split"),
    "dialogue": (stereo.score_dialogue, "centercut method=dialogue mode=mix sides-gain=0.25"),
    "vocalcancel": (stereo.score_vocalcancel, "vocalcancel"),
    "declick": (clicks.score, "declick"),
    "transfers": (transfers.score, "declick"),
    "dehiss": (hiss.score, "dehiss"),
    "night": (night.score, "dialoguelevel"),
}
GST = (
    "gst-launch-1.0 --messages filesrc location={in} ! wavparse ! audioconvert ! ELEMENT ! audioconvert"
    " ! audio/x-raw,format=F32LE ! wavenc ! filesink location={out}"
)


def element(description: str, align: bool = False) -> Processor:
    os.environ.setdefault("GST_PLUGIN_PATH", str(BUILT))
    return Processor(GST.replace("ELEMENT", description), align)


def file_command(description: str) -> Processor:
    """Unlike the element, the command hears a file's opening first."""
    return Processor(f"{shlex.quote(str(BUILT / 'stagehand'))} process {description} {{in}} {{out}}")
