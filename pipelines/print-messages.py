#!/usr/bin/python3
"""Embeds laughremove in a player, and prints each laugh. Usage: print-messages.py FILE [AUDIO_SINK]"""

import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

Gst.init([])
remover = Gst.ElementFactory.make("laughremove")
if remover is None or len(sys.argv) < 2:
    sys.exit(__doc__ if remover else "laughremove was not found: install the plugin, or set GST_PLUGIN_PATH")
remover.set_property("post-messages", True)

player = Gst.ElementFactory.make("playbin")
player.set_property("uri", Path(sys.argv[1]).absolute().as_uri())
player.set_property("audio-filter", remover)
player.set_property("audio-sink", Gst.ElementFactory.make(sys.argv[2] if sys.argv[2:] else "autoaudiosink"))
player.set_state(Gst.State.PLAYING)

wanted = Gst.MessageType.ELEMENT | Gst.MessageType.EOS | Gst.MessageType.ERROR
while (message := player.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, wanted)).type == Gst.MessageType.ELEMENT:
    if message.has_name("laughremove"):
        start, duration = (message.get_structure().get_value(name) / Gst.SECOND for name in ("stream-time", "duration"))
        print(f"laugh at {start:.2f} s, for {duration:.2f} s")

print(remover.get_property("stats").to_string())
player.set_state(Gst.State.NULL)
if message.type == Gst.MessageType.ERROR:
    sys.exit(message.parse_error()[0].message)
