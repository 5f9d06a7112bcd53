"""The way of one audio track through a filter."""

from .filters import Filter
from .gst import Gst, make


def converter() -> Gst.Element:
    """Without dither, so that untouched samples keep their values."""
    element = make("audioconvert")
    Gst.util_set_object_arg(element, "dithering", "none")
    return element


def filtering(audio_filter: Filter) -> list[Gst.Element]:
    """From any raw audio to any raw audio. The filter is the third."""
    return [
        converter(),
        make("audioresample", quality=8),
        audio_filter.make(),
        converter(),
        make("audioresample", quality=8),
    ]


def kind_of(caps: Gst.Caps) -> str:
    name = caps.get_structure(0).get_name()
    return {"audio": "audio", "video": "video", "image": "video"}.get(name.partition("/")[0], "subtitle")


def shape_of(caps: Gst.Caps) -> tuple[int, int]:
    """The rate and the number of channels."""
    structure = caps.get_structure(0)
    return structure.get_int("rate")[1], structure.get_int("channels")[1]


def caps_of(pad: Gst.Pad) -> Gst.Caps:
    return pad.get_current_caps() or pad.query_caps(None)
