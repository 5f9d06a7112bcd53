#!/usr/bin/python3
"""Flies two sounds round the room in opposite directions, into one 5.0 mix. Usage: fly-around.py ONE OTHER NEW.wav"""

import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstController", "1.0")
from gi.repository import Gst, GstController  # noqa: E402

DEGREES_PER_SECOND = 90
LONGEST_SECONDS = 24 * 3600
SOURCE = "filesrc name=file{0} ! decodebin ! audioconvert ! audioresample ! surroundpan name=pan{0} ! mix. "
FIVE_SPEAKERS = "audio/x-raw,format=F32LE,rate=48000,channels=5,channel-mask=(bitmask)0x37"
MIX = f"audiomixer name=mix ! {FIVE_SPEAKERS} ! wavenc ! filesink name=out"

if len(sys.argv) != 4 or Path(sys.argv[3]).exists():
    sys.exit(__doc__)
Gst.init([])
pipeline = Gst.parse_launch(SOURCE.format(1) + SOURCE.format(2) + MIX)
pipeline.get_by_name("out").set_property("location", sys.argv[3])

for number, direction in ((1, 1), (2, -1)):
    pipeline.get_by_name(f"file{number}").set_property("location", sys.argv[number])
    # The azimuth wraps, so one straight line is a flight of any length.
    flight = GstController.InterpolationControlSource(mode=GstController.InterpolationMode.LINEAR)
    flight.set(0, 0)
    flight.set(LONGEST_SECONDS * Gst.SECOND, direction * DEGREES_PER_SECOND * LONGEST_SECONDS)
    panner = pipeline.get_by_name(f"pan{number}")
    panner.add_control_binding(GstController.DirectControlBinding.new_absolute(panner, "azimuth", flight))

pipeline.set_state(Gst.State.PLAYING)
message = pipeline.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, Gst.MessageType.EOS | Gst.MessageType.ERROR)
pipeline.set_state(Gst.State.NULL)
if message.type == Gst.MessageType.ERROR:
    sys.exit(message.parse_error()[0].message)
