"""GStreamer with the plugin loaded, and the building of pipelines from objects, never from text."""

from collections.abc import Sequence
from pathlib import Path

try:
    import gi

    gi.require_version("Gst", "1.0")
    from gi.repository import GLib, GObject, Gst
except (ImportError, ValueError) as missing:
    raise SystemExit("GStreamer's Python bindings are missing: install python3-gst-1.0") from missing

__all__ = ["Failure", "GLib", "GObject", "Gst", "caps_filter", "chain", "discarder", "exists", "make", "queue"]

BUILT_PLUGIN = Path(__file__).resolve().parents[2] / "target/release/libgststagehand.so"

Gst.init(None)
if not Gst.Registry.get().find_plugin("stagehand") and BUILT_PLUGIN.exists():
    Gst.Plugin.load_file(str(BUILT_PLUGIN))


class Failure(Exception):
    """Ends a command, with a one-line reason."""


def exists(factory: str) -> bool:
    return Gst.ElementFactory.find(factory) is not None


def make(factory: str, **properties: object) -> Gst.Element:
    element = Gst.ElementFactory.make(factory)
    if element is None:
        raise Failure(f"GStreamer has no '{factory}' element: a plugin package is missing")
    for name, value in properties.items():
        element.set_property(name.replace("_", "-"), value)
    return element


def caps_filter(caps: str) -> Gst.Element:
    return make("capsfilter", caps=Gst.Caps.from_string(caps))


def queue(megabytes: int) -> Gst.Element:
    """Limited by size alone: with its usual one second, video stalls beside audio that a filter is holding."""
    return make("queue", max_size_buffers=0, max_size_time=0, max_size_bytes=megabytes << 20)


def discarder() -> Gst.Element:
    """For a track that is left out: nothing waits for it."""
    return make("fakesink", sync=False, **{"async": False})


def sink_of(element: Gst.Element) -> Gst.Pad | None:
    return (
        element.request_pad_simple("audio_%u")
        if element.__gtype__.name == "GstOggMux"
        else element.get_static_pad("sink")
    )


def chain(pipeline: Gst.Bin, source: Gst.Pad | None, elements: Sequence[Gst.Element], sink: Gst.Pad | None) -> None:
    """Adds the elements, links them in a row between the two pads, and starts them."""
    for element in elements:
        pipeline.add(element)
    sources = [source, *(element.get_static_pad("src") for element in elements)]
    sinks = [*map(sink_of, elements), sink]
    for upstream, downstream in zip(sources, sinks, strict=True):
        if upstream and downstream:
            upstream.link_full(downstream, Gst.PadLinkCheck.HIERARCHY)
    for element in reversed(elements):
        element.sync_state_with_parent()
