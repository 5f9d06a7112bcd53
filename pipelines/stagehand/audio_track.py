"""One audio track of a file: decoded, filtered, and encoded in as close a format as the output allows."""

from . import bus, formats
from .filters import Filter
from .gst import Failure, Gst, caps_filter, chain, make
from .tracks import caps_of, filtering, shape_of

MOST_CHANNELS = 8
LARGEST_WAV = 0xF000_0000


class AudioTrack:
    def __init__(self, audio_filter: Filter, container: formats.Container, source: Gst.Pad) -> None:
        self.filter, self.container, self.source = audio_filter, container, source
        source_codec = formats.codec_of(caps_of(source))
        self.lossless = source_codec in (formats.PCM, formats.FLAC)
        self.codec = container.codec_for(source_codec)
        self.delay = self.codec.delay * Gst.SECOND // (shape_of(caps_of(source))[0] or 48_000)
        self.gap_filler = make("audiorate", skip_to_first=True)
        self.middle = filtering(audio_filter)
        self.limits = caps_filter("audio/x-raw")
        # Each rate and number of channels that the decoder has given.
        self.shapes: list[tuple[int, int]] = []

    def connect(self, pipeline: Gst.Pipeline, sink: Gst.Pad) -> None:
        decoder = make("decodebin")
        decoder.connect("pad-added", bus.reporting(pipeline, self.on_decoded), pipeline, sink)
        chain(pipeline, self.source, [decoder], None)

    def on_decoded(self, _decoder: Gst.Element, pad: Gst.Pad, pipeline: Gst.Pipeline, sink: Gst.Pad) -> None:
        rate, channels = shape_of(caps_of(pad))
        if channels > MOST_CHANNELS:
            raise Failure(f"the input has {channels} channels, and the most is {MOST_CHANNELS}")
        self.shapes.append((rate, channels))
        pad.connect("notify::caps", self.on_format_change)
        self.limits, *ending = self.codec.elements(channels) + list(map(formats.writer, self.container.writers))
        if self.codec.encoder in (None, "flacenc"):
            depth = formats.depth_of(caps_of(pad).get_structure(0).get_string("format")) if self.lossless else "16"
            taker = ending[0].get_pad_template("sink").get_caps() if ending else sink.query_caps(None)
            self.limits = caps_filter(f"audio/x-raw,format={formats.closest_format(depth, taker)}")
            frames = self.source.query_duration(Gst.Format.TIME)[1] / Gst.SECOND * rate
            most_channels = {"surroundpan": 5, "centercut": channels + 1}.get(self.filter.element, channels)
            if "wavenc" in self.container.writers and frames * most_channels * int(depth.lstrip("F")) > 8 * LARGEST_WAV:
                ending.append(caps_filter("audio/x-rf64"))
        self.limits.get_static_pad("src").connect("notify::caps", keep_first_format)
        chain(pipeline, pad, [self.middle[0], self.gap_filler, *self.middle[1:], self.limits, *ending], sink)

    def on_format_change(self, pad: Gst.Pad, _spec: object) -> None:
        if pad.has_current_caps():
            self.shapes.append(shape_of(caps_of(pad)))

    def is_empty(self) -> bool:
        return not self.gap_filler.get_property("in")

    def missing_seconds(self) -> float:
        return float(self.gap_filler.get_property("add") / self.shapes[0][0])

    def notes(self) -> list[str]:
        """What had to change, beyond what was asked."""
        made, written = (shape_of(caps_of(last.get_static_pad("src"))) for last in (self.middle[2], self.limits))
        rate, channels = self.shapes[0]
        candidates = {
            "the audio changes its rate or channels half-way: kept the first": len(set(self.shapes)) > 1,
            f"mixed {channels} channels to mono for surroundpan": self.filter.element == "surroundpan" and channels > 1,
            f"resampled from {rate} to {written[0]} Hz": rate != written[0],
            f"mixed {made[1]} channels to {written[1]}": made[1] != written[1],
            f"filled {self.missing_seconds():.2f} s of missing audio with silence": self.missing_seconds() > 0,
        }
        return [note for note, applies in candidates.items() if applies]


def keep_first_format(pad: Gst.Pad, _spec: object) -> None:
    """For the pad of a caps filter. A recording may change its format half-way, which a file cannot."""
    if pad.has_current_caps():
        pad.disconnect_by_func(keep_first_format)
        pad.get_parent_element().set_property("caps", pad.get_current_caps())
