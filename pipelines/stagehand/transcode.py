"""From one file to another: audio goes through a filter, and every other track is copied."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from . import bus, files, formats
from .command import clock, say
from .filters import Filter
from .gst import Failure, Gst, caps_filter, chain, make, queue
from .progress import Progress
from .tracks import caps_of, filtering, kind_of, shape_of

# A muxer may wait this long for one track while the others pile up.
QUEUE_MEGABYTES = 512
MOST_CHANNELS = 8
LARGEST_WAV = 0xF000_0000
Listener = Callable[[Gst.Structure], None]


def transcode(audio_filter: Filter, source: Path, target: Path, listener: Listener | None = None) -> None:
    """`listener` gets the filter's messages."""
    container = formats.container_for(target)
    with files.open_input(source) as reader, files.new_file(target) as writer:
        if files.is_cut_off(reader):
            raise Failure(f"{source} is cut off: it is shorter than its header says")
        job = Job(audio_filter, container, source, target)
        job.run(reader, writer, listener)
    for note in job.notes:
        say(note)
    say(f"wrote {target} ({clock(job.progress.seconds)})")


def keep_first_format(pad: Gst.Pad, _spec: object) -> None:
    """For the pad of a caps filter. A recording may change its format half-way, which a file cannot."""
    if pad.has_current_caps():
        pad.disconnect_by_func(keep_first_format)
        pad.get_parent_element().set_property("caps", pad.get_current_caps())


class Job:
    def __init__(self, audio_filter: Filter, container: formats.Container, source: Path, target: Path) -> None:
        self.filter, self.container, self.source, self.target = audio_filter, container, source, target
        self.pipeline, self.parser, self.sink = Gst.Pipeline(), make("parsebin"), make("filesink", sync=False)
        self.muxer = make(container.muxer) if container.muxer else None
        self.progress = Progress()
        self.notes: list[str] = []
        # For each track that is written: the pad that feeds the muxer, and its encoder's delay.
        self.delays: dict[Gst.Pad, int] = {}
        self.gap_fillers: list[Gst.Element] = []
        # For each filtered track: the filter, and the last element that carries raw audio.
        self.filtered: list[tuple[Gst.Element, Gst.Element]] = []
        self.has_video = False
        self.connecting = threading.Lock()

    def run(self, reader: BinaryIO, writer: BinaryIO, listener: Listener | None) -> None:
        self.sink.set_property("location", files.location(writer))
        self.parser.connect("pad-added", self.on_track)
        chain(self.pipeline, None, [make("filesrc", location=files.location(reader)), self.parser], None)
        chain(self.pipeline, None, [self.muxer, self.sink] if self.muxer else [self.sink], None)
        with bus.playing(self.pipeline):
            for message in bus.messages(self.pipeline, self.explain):
                if message and listener:
                    listener(message)
                self.progress.show(self.duration())
            self.check_result()

    def duration(self) -> float | None:
        answers = [pad.query_duration(Gst.Format.TIME) for pad in self.parser.srcpads]
        return max((duration / Gst.SECOND for known, duration in answers if known and duration > 0), default=None)

    def on_track(self, _parser: Gst.Element, pad: Gst.Pad) -> None:
        self.progress.watch(pad)
        pad.add_probe(Gst.PadProbeType.BLOCK | Gst.PadProbeType.BUFFER, self.on_first_buffer)

    def on_first_buffer(self, pad: Gst.Pad, _info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        """parsebin does not say when it has shown all its tracks, but it sends no data before then."""
        with self.connecting:
            if not pad.is_linked():
                bus.reporting(self.pipeline, self.connect_tracks)()
        return Gst.PadProbeReturn.REMOVE

    def connect_tracks(self) -> None:
        if self.delays:
            raise Failure(f"{self.source} changes its tracks at {clock(self.progress.seconds)}: split it there")
        tracks = [(pad, kind_of(caps_of(pad))) for pad in self.parser.srcpads]
        if all(kind != "audio" for _, kind in tracks):
            raise Failure(f"{self.source} has no audio")
        self.has_video = any(kind == "video" for _, kind in tracks)
        for number, (pad, kind) in enumerate(tracks, 1):
            if not (self.add_audio(pad) if kind == "audio" else self.add_copy(pad, kind)):
                name = caps_of(pad).get_structure(0).get_name()
                self.notes.append(f"left out track {number} ({kind}, {name}): {self.target.suffix} cannot hold it")
                chain(self.pipeline, pad, [make("fakesink", sync=False, **{"async": False})], None)
        # An encoder's delay cannot be taken off the start, so the other tracks wait for it.
        for pad, delay in self.delays.items():
            pad.set_offset(max(self.delays.values()) - delay)

    def request_pad(self, kind: str, caps: Gst.Caps | None) -> Gst.Pad | None:
        assert self.muxer
        template = self.muxer.get_pad_template(f"{kind}_%u") or self.muxer.get_pad_template("sink_%d")
        if template is None or (caps and not template.get_caps().can_intersect(caps)):
            return None
        return self.muxer.request_pad(template, None, None)

    def add_copy(self, pad: Gst.Pad, kind: str) -> bool:
        caps = caps_of(pad)
        # Matroska stores no decoding times, which the other containers need.
        from_matroska = any("Matroska" in element.__gtype__.name for element in self.parser.children)
        elements = formats.copiers(caps, from_matroska and self.container.muxer not in ("matroskamux", "webmmux"))
        offered = elements[-1].get_static_pad("src").get_pad_template_caps() if elements else caps
        sink = self.request_pad(kind, offered) if self.container.takes_video else None
        if sink is None:
            if kind == "video" and self.container.takes_video:
                raise Failure(f"{self.target.suffix} cannot hold {caps.get_structure(0).get_name()}: choose .mkv")
            return False
        last = queue(QUEUE_MEGABYTES)
        chain(self.pipeline, pad, [*elements, last], sink)
        self.delays[last.get_static_pad("src")] = 0
        return True

    def add_audio(self, pad: Gst.Pad) -> bool:
        if self.delays and not self.muxer:
            return False
        source = formats.codec_of(caps_of(pad))
        codec, last = self.container.codec_for(source), queue(QUEUE_MEGABYTES)
        chain(self.pipeline, None, [last], self.request_pad("audio", None) if self.muxer else self.sink.get_static_pad("sink"))
        self.delays[last.get_static_pad("src")] = codec.delay * Gst.SECOND // (shape_of(caps_of(pad))[0] or 48_000)
        decoder, lossless = make("decodebin"), source in (formats.PCM, formats.FLAC)
        decoder.connect("pad-added", bus.reporting(self.pipeline, self.on_decoded), codec, lossless, last)
        chain(self.pipeline, pad, [decoder], None)
        return True

    def on_decoded(self, _decoder: Gst.Element, pad: Gst.Pad, codec: formats.Codec, lossless: bool, last: Gst.Element) -> None:
        caps = caps_of(pad)
        rate, channels = shape_of(caps)
        if channels > MOST_CHANNELS:
            raise Failure(f"{self.source} has {channels} channels, and the most is {MOST_CHANNELS}")
        if self.filter.element == "surroundpan" and channels > 1:
            self.notes.append(f"mixed {channels} channels to mono, which surroundpan takes")
        gap_filler, middle = make("audiorate", skip_to_first=True), filtering(self.filter)
        ending = codec.elements(channels) + [formats.writer(name) for name in self.container.writers]
        if codec in (formats.PCM, formats.FLAC) or codec.encoder == "flacenc":
            depth = formats.depth_of(caps.get_structure(0).get_string("format")) if lossless else "16"
            taker = ending[1].get_pad_template("sink") if ending[1:] else self.muxer.get_pad_template("audio_%u")
            ending[0] = caps_filter(f"audio/x-raw,format={formats.closest_format(depth, taker.get_caps())}")
        if "wavenc" in self.container.writers and (self.duration() or 0) * rate * max(channels, 5) * 4 > LARGEST_WAV:
            ending.append(caps_filter("audio/x-rf64"))
        ending[0].get_static_pad("src").connect("notify::caps", keep_first_format)
        pad.connect("notify::caps", self.on_format_change, (rate, channels))
        self.gap_fillers.append(gap_filler)
        self.filtered.append((middle[2], ending[0]))
        chain(self.pipeline, pad, [middle[0], gap_filler, *middle[1:], *ending], last.get_static_pad("sink"))

    def on_format_change(self, pad: Gst.Pad, _spec: object, first: tuple[int, int]) -> None:
        if pad.has_current_caps() and shape_of(caps_of(pad)) != first:
            self.notes.append(f"the audio changes its rate or channels at {clock(self.progress.seconds)}: kept the first")

    def explain(self, message: Gst.Message) -> str:
        error, detail = message.parse_error()
        if message.src == self.sink:
            return f"cannot write {self.target}: {error.message}"
        if any(error.matches(Gst.StreamError.quark(), code) for code in (Gst.StreamError.TYPE_NOT_FOUND, Gst.StreamError.WRONG_TYPE)):
            return f"{self.source} is not audio or video, or is damaged"
        if error.matches(Gst.CoreError.quark(), Gst.CoreError.MISSING_PLUGIN):
            return f"{self.source} has no audio that the installed GStreamer plugins can decode"
        if "not-negotiated" in (detail or "") or message.src == self.muxer:
            return f"{self.target.suffix} cannot hold the tracks or the channel layout of {self.source}: try .mkv or .wav"
        return f"{self.source} is damaged or cut off: {error.message}"

    def check_result(self) -> None:
        total, reached = self.duration() or 0, self.progress.seconds
        if not any(filler.get_property("in") for filler in self.gap_fillers):
            raise Failure(f"{self.source} has no audio, or is damaged")
        if total - reached > 0.25 + 0.01 * total:
            raise Failure(f"{self.source} is cut off: it ends at {clock(reached)} of {clock(total)}")
        for filler, (audio_filter, last) in zip(self.gap_fillers, self.filtered, strict=True):
            made, written = (shape_of(caps_of(element.get_static_pad("src"))) for element in (audio_filter, last))
            if missing := filler.get_property("add") / made[0]:
                if not self.has_video:
                    raise Failure(f"{self.source} is damaged: {missing:.2f} s of its audio cannot be read")
                self.notes.append(f"filled {missing:.2f} s of missing audio with silence")
            if made[0] != written[0]:
                self.notes.append(f"resampled from {made[0]} to {written[0]} Hz, for {self.target.suffix}")
            if made[1] != written[1]:
                self.notes.append(f"mixed {made[1]} channels to {written[1]}, for {self.target.suffix}")
