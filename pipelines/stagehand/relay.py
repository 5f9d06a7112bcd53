"""A live MPEG-TS channel: audio goes through a filter, and the video is copied."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from . import bus, formats
from .command import say
from .filters import Filter
from .gst import Failure, GLib, Gst, chain, discarder, make, queue
from .tracks import caps_of, filtering, kind_of, shape_of

QUEUE_MEGABYTES = 32
SOCKET_BYTES = 4 << 20
# How long the muxer waits for a track that is late, beyond what the pipeline says it holds.
PATIENCE = 500 * Gst.MSECOND
SEGMENT_SECONDS = 4
CONTAINER = formats.CONTAINERS[".ts"]


def endpoint(url: str, direction: Gst.URIType) -> Gst.Element:
    parts = urlsplit(url)
    try:
        valid = parts.scheme in ("udp", "srt") and parts.port
    except ValueError:
        valid = False
    if not valid:
        raise Failure(f"{url!r} is not udp://HOST:PORT or srt://HOST:PORT")
    element = make(parts.scheme + ("src" if direction == Gst.URIType.SRC else "sink"))
    if element.find_property("keep-listening"):
        element.set_property("keep-listening", True)
    if element.find_property("wait-for-connection") and direction == Gst.URIType.SINK:
        element.set_property("wait-for-connection", False)
    if parts.scheme == "udp":
        element.set_property("buffer-size", SOCKET_BYTES)
    try:
        element.set_uri(url)
    except GLib.Error as error:
        raise Failure(f"cannot use {url!r}: {error}") from error
    return element


def hls_writer(playlist: Path) -> Gst.Element:
    folder, prefix = playlist.parent, f"{playlist.stem}-"
    if any(name == playlist.name or (name.startswith(prefix) and name.endswith(".ts")) for name in os.listdir(folder)):
        raise Failure(f"{playlist} or its segments already exist")
    pattern = str(folder / prefix).replace("%", "%%") + "%08d.ts"
    return make(
        "hlssink2",
        playlist_location=str(playlist),
        location=pattern,
        target_duration=SEGMENT_SECONDS,
        send_keyframe_requests=False,
    )


class Relay:
    """Each track has a lasting slot in the output, so that new track numbers at a break only relink it."""

    def __init__(self, audio_filter: Filter, source: str, target: str) -> None:
        self.filter, self.pipeline, self.demuxer = audio_filter, Gst.Pipeline(), make("tsdemux")
        self.slots: dict[tuple[str, int], Gst.Pad] = {}
        self.branches: list[Gst.Element] = []
        self.new_pads: list[Gst.Pad] = []
        self.demuxer.connect("pad-added", lambda _, pad: self.new_pads.append(pad))
        self.demuxer.connect("no-more-pads", bus.reporting(self.pipeline, self.connect_tracks))
        chain(self.pipeline, None, [endpoint(source, Gst.URIType.SRC), queue(QUEUE_MEGABYTES), self.demuxer], None)
        self.is_hls = target.lower().endswith(".m3u8")
        if self.is_hls:
            self.output = [hls_writer(Path(target))]
        else:
            self.output = [make("mpegtsmux", alignment=7, latency=PATIENCE), endpoint(target, Gst.URIType.SINK)]
        chain(self.pipeline, None, self.output, None)

    def run(self) -> None:
        with bus.playing(self.pipeline):
            for message in bus.messages(self.pipeline):
                if message:
                    print(message.to_string(), flush=True)
        raise Failure("the sender ended the stream")

    def connect_tracks(self, _demuxer: Gst.Element) -> None:
        for element in self.branches:
            element.set_state(Gst.State.NULL)
            self.pipeline.remove(element)
        pads, self.new_pads, self.branches = self.new_pads, [], []
        kinds = [kind_of(caps_of(pad)) for pad in pads]
        for index, (pad, kind) in enumerate(zip(pads, kinds, strict=True)):
            caps, key = caps_of(pad), (kind, kinds[:index].count(kind))
            name, source = caps.get_structure(0).get_name(), formats.codec_of(caps)
            usable = source in CONTAINER.codecs if kind == "audio" else kind == "video" or not self.is_hls
            if not usable or (self.is_hls and key[1] > 0):
                say(f"leaving out a track ({kind}, {name})")
                elements, slot = [discarder()], None
            else:
                slot = self.slots.get(key) or self.slots.setdefault(key, self.new_slot(kind, source))
                elements = decoding(caps) if kind == "audio" else video_parsing(caps)
                say(f"{'filtering' if kind == 'audio' else 'copying'} {name}")
            self.branches += elements
            chain(self.pipeline, pad, elements, slot)

    def new_slot(self, kind: str, source: formats.Codec | None) -> Gst.Pad:
        elements = [queue(QUEUE_MEGABYTES)]
        Gst.util_set_object_arg(elements[0], "leaky", "downstream")
        if kind == "audio":
            codec = CONTAINER.codec_for(source)
            elements[0].get_static_pad("src").set_offset(-codec.delay * Gst.SECOND // 48_000)
            limits, encoder, parser = codec.elements(channels=2)
            elements = [*filtering(self.filter), limits, encoder, parser, *elements]
            limits.get_static_pad("src").add_probe(Gst.PadProbeType.EVENT_DOWNSTREAM, self.renew_encoder, codec)
        chain(self.pipeline, None, elements, self.output[0].request_pad_simple(kind if self.is_hls else "sink_%d"))
        slot = elements[0].get_static_pad("sink")
        slot.add_probe(Gst.PadProbeType.EVENT_DOWNSTREAM, drop_track_end)
        return slot

    def renew_encoder(self, pad: Gst.Pad, info: Gst.PadProbeInfo, codec: formats.Codec) -> Gst.PadProbeReturn:
        """gst-libav's encoders fail when the number of channels changes, so each format gets its own."""
        if info.get_event().type == Gst.EventType.CAPS:
            old, caps = pad.get_peer().get_parent_element(), info.get_event().parse_caps()
            held = old.get_static_pad("sink").get_current_caps()
            if held is None or not held.is_equal(caps):
                parser = old.get_static_pad("src").get_peer()
                old.set_state(Gst.State.NULL)
                self.pipeline.remove(old)
                chain(self.pipeline, pad, codec.elements(shape_of(caps)[1])[1:2], parser)
        return Gst.PadProbeReturn.OK


def drop_track_end(_pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
    return Gst.PadProbeReturn.DROP if info.get_event().type == Gst.EventType.EOS else Gst.PadProbeReturn.OK


def decoding(caps: Gst.Caps) -> list[Gst.Element]:
    codec = formats.codec_of(caps)
    assert codec and codec.parser
    names = {formats.AAC: "avdec_aac", formats.AC3: "avdec_eac3" if "eac3" in caps.to_string() else "avdec_ac3"}
    if "loas" in caps.to_string():
        names[formats.AAC] = "avdec_aac_latm"
    return [make(codec.parser), make(names.get(codec, "mpg123audiodec"), max_errors=-1)]


def video_parsing(caps: Gst.Caps) -> list[Gst.Element]:
    mpeg2 = caps.can_intersect(Gst.Caps.from_string("video/mpeg,mpegversion={1,2}"))
    return formats.copiers(caps) or [make("mpegvideoparse" if mpeg2 else "identity")]
