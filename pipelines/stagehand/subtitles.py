"""Demuxers escape subtitles as markup, and muxers take only plain text."""

import html

from .gst import Gst

MARKUP = Gst.Caps.from_string("text/x-raw,format=pango-markup")
PLAIN = Gst.Caps.from_string("text/x-raw,format=utf8")


def unescaper() -> Gst.Element:
    element = Gst.Bin()
    sink, source = (
        Gst.Pad.new_from_template(Gst.PadTemplate.new(name, direction, Gst.PadPresence.ALWAYS, caps), name)
        for name, direction, caps in (("sink", Gst.PadDirection.SINK, MARKUP), ("src", Gst.PadDirection.SRC, PLAIN))
    )

    def on_buffer(_pad: Gst.Pad, _parent: Gst.Object, buffer: Gst.Buffer) -> Gst.FlowReturn:
        text = html.unescape(buffer.extract_dup(0, buffer.get_size()).decode(errors="replace"))
        plain = Gst.Buffer.new_wrapped(text.encode() or b" ")
        plain.pts, plain.duration = buffer.pts, buffer.duration
        return source.push(plain)

    def on_event(_pad: Gst.Pad, _parent: Gst.Object, event: Gst.Event) -> bool:
        return bool(source.push_event(Gst.Event.new_caps(PLAIN) if event.type == Gst.EventType.CAPS else event))

    sink.set_chain_function_full(on_buffer)
    sink.set_event_function_full(on_event)
    element.add_pad(sink)
    element.add_pad(source)
    return element
