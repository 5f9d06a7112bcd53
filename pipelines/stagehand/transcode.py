"""From one file to another: audio goes through a filter, and every other track is copied."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from . import bus, files, formats
from .audio_track import AudioTrack
from .command import clock, say
from .filters import Filter
from .gst import Failure, Gst, chain, discarder, make, queue
from .progress import Progress
from .tracks import caps_of, kind_of

# A muxer may wait this long for one track while the others pile up.
QUEUE_MEGABYTES = 512
# These read a length from the file. Others estimate one, which says nothing of a cut.
KNOW_THE_LENGTH = {"matroskademux", "qtdemux", "avidemux", "flacparse", "aiffparse"}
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


class Job:
    def __init__(self, audio_filter: Filter, container: formats.Container, source: Path, target: Path) -> None:
        self.filter, self.container, self.source, self.target = audio_filter, container, source, target
        self.pipeline, self.parser, self.sink = Gst.Pipeline(), make("parsebin"), make("filesink", sync=False)
        self.muxer = make(container.muxer) if container.muxer else None
        self.progress = Progress()
        self.notes: list[str] = []
        # For each track that is written: the pad that feeds the muxer, and its encoder's delay.
        self.delays: dict[Gst.Pad, int] = {}
        self.audio: list[AudioTrack] = []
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

    def readers(self) -> list[str]:
        """The demuxers and parsers, in the order in which the data meets them."""
        names = [element.get_factory().get_name() for element in reversed(self.parser.children)]
        return [name for name in names if name not in ("typefind", "id3demux", "apedemux")]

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
                chain(self.pipeline, pad, [discarder()], None)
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
        needs_times = self.readers()[:1] == ["matroskademux"] and self.container.muxer not in ("matroskamux", "webmmux")
        elements = formats.copiers(caps, needs_times)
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
        track, last = AudioTrack(self.filter, self.container, pad), queue(QUEUE_MEGABYTES)
        sink = self.request_pad("audio", None) if self.muxer else self.sink.get_static_pad("sink")
        chain(self.pipeline, None, [last], sink)
        track.connect(self.pipeline, last.get_static_pad("sink"))
        self.audio.append(track)
        self.delays[last.get_static_pad("src")] = track.delay
        return True

    def explain(self, message: Gst.Message) -> str:
        error, detail = message.parse_error()
        if message.src == self.sink:
            return f"cannot write {self.target}: {error.message}"
        unknown = (Gst.StreamError.TYPE_NOT_FOUND, Gst.StreamError.WRONG_TYPE)
        if any(error.matches(Gst.StreamError.quark(), code) for code in unknown):
            return f"{self.source} is not audio or video, or is damaged"
        if error.matches(Gst.CoreError.quark(), Gst.CoreError.MISSING_PLUGIN):
            return f"{self.source} has no audio that the installed GStreamer plugins can decode"
        if "not-negotiated" in (detail or "") or message.src == self.muxer:
            return f"{self.target.suffix} cannot hold the tracks or channels of {self.source}: try .mkv or .wav"
        return f"{self.source} is damaged or cut off: {error.message}"

    def check_result(self) -> None:
        total, reached = self.duration() or 0, self.progress.seconds
        if any(track.is_empty() for track in self.audio) or not self.audio:
            raise Failure(f"{self.source} has no audio, or is damaged")
        if self.readers()[0] in KNOW_THE_LENGTH and total - reached > 0.25 + 0.01 * total:
            raise Failure(f"{self.source} is cut off: it ends at {clock(reached)} of {clock(total)}")
        for track in self.audio:
            if track.missing_seconds() and not self.has_video:
                raise Failure(f"{self.source} is damaged: {track.missing_seconds():.2f} s of its audio cannot be read")
            self.notes += track.notes()
