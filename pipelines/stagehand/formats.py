"""The codecs and containers that can be written."""

from dataclasses import dataclass
from pathlib import Path

from . import subtitles
from .gst import Failure, Gst, caps_filter, exists, make

# Raw formats by the bits that they hold, in the order in which to try them.
DEPTHS = {
    "8": ("U8", "S8", "S16LE", "S16BE"),
    "16": ("S16LE", "S16BE"),
    "24": ("S24LE", "S24BE"),
    "32": ("S32LE", "S32BE", "S24LE"),
    "F32": ("F32LE", "F32BE", "S24LE"),
    "F64": ("F64LE", "F64BE", "S24LE"),
}


@dataclass(frozen=True)
class Codec:
    """`encoder` is None for PCM. A lossy codec has bit rates, for up to two channels and for more."""

    encoder: str | None
    bit_rates: tuple[int, int] | None = None
    # Frames that the encoder puts before the audio without saying so.
    delay: int = 0
    parser: str | None = None
    # What the encoder really takes, where its pad template promises more.
    limits: str = "audio/x-raw"

    def elements(self, channels: int) -> list[Gst.Element]:
        made = [caps_filter(self.limits), *(make(name) for name in (self.encoder, self.parser) if name)]
        if self.bit_rates:
            in_kilobits = self.encoder in ("lamemp3enc", "twolamemp2enc")
            made[1].set_property("bitrate", self.bit_rates[channels > 2] * (1 if in_kilobits else 1000))
        if self.encoder == "lamemp3enc":
            Gst.util_set_object_arg(made[1], "target", "bitrate")
        if self.encoder == "avenc_aac":
            # Several times as fast as the default search, and as good at these bit rates.
            Gst.util_set_object_arg(made[1], "aac-coder", "fast")
        if self.encoder == "vorbisenc":
            made[1].set_property("quality", 0.7)
        return made


PCM = Codec(None)
FLAC = Codec("flacenc", parser="flacparse")
VORBIS = Codec("vorbisenc")
OPUS = Codec("opusenc", (160, 384))
AAC = Codec("avenc_aac", (256, 512), 1024, "aacparse", "audio/x-raw,channels=[1,6]; audio/x-raw,channels=8")
AC3 = Codec("avenc_ac3", (256, 448), 256, "ac3parse")
MP2 = Codec("twolamemp2enc", (256, 256), 481, "mpegaudioparse", "audio/x-raw,channels=2,rate={32000,44100,48000}")
MP3 = Codec("lamemp3enc", (256, 256), 1105, "mpegaudioparse", "audio/x-raw,channels=2; audio/x-raw,channels=1")

SOURCE_CODECS = {
    "audio/x-raw": PCM,
    "audio/x-flac": FLAC,
    "audio/x-alac": FLAC,
    "audio/x-wavpack": FLAC,
    "audio/x-ffmpeg-parsed-ape": FLAC,
    "audio/x-vorbis": VORBIS,
    "audio/x-opus": OPUS,
    "audio/mpeg,mpegversion={2,4}": AAC,
    "audio/mpeg,mpegversion=1,layer=[1,2]": MP2,
    "audio/mpeg,mpegversion=1": MP3,
    "audio/x-ac3; audio/ac3; audio/x-eac3": AC3,
}


def codec_of(caps: Gst.Caps) -> Codec | None:
    return next(
        (codec for kind, codec in SOURCE_CODECS.items() if caps.can_intersect(Gst.Caps.from_string(kind))), None
    )


@dataclass(frozen=True)
class Container:
    """The first codec is for sources whose own codec does not fit."""

    codecs: tuple[Codec, ...]
    # For several tracks.
    muxer: str | None = None
    # What follows the encoder of a single track.
    writers: tuple[str, ...] = ()
    takes_video: bool = False

    def codec_for(self, source: Codec | None) -> Codec:
        usable = source in self.codecs and source and (source.encoder is None or exists(source.encoder))
        return source if source and usable else self.codecs[0]


MATROSKA_CODECS = (FLAC, PCM, AAC, AC3, MP2, MP3, OPUS, VORBIS)
CONTAINERS = {
    ".wav": Container((PCM,), writers=("wavenc",)),
    ".aiff": Container((PCM,), writers=("aiffmux",)),
    ".flac": Container((Codec("flacenc"),)),
    ".mp3": Container((MP3,), writers=("xingmux", "id3v2mux")),
    ".ogg": Container((VORBIS,), writers=("oggmux",)),
    ".opus": Container((OPUS,), writers=("oggmux",)),
    ".aac": Container((AAC,), writers=("audio/mpeg,stream-format=adts",)),
    ".ac3": Container((AC3,)),
    ".m4a": Container((AAC,), "mp4mux"),
    ".mka": Container(MATROSKA_CODECS, "matroskamux"),
    ".mkv": Container(MATROSKA_CODECS, "matroskamux", takes_video=True),
    ".webm": Container((OPUS, VORBIS), "webmmux", takes_video=True),
    ".mp4": Container((AAC, AC3), "mp4mux", takes_video=True),
    ".mov": Container((AAC, AC3), "qtmux", takes_video=True),
    ".ts": Container((AAC, AC3, MP2), "mpegtsmux", takes_video=True),
}


def container_for(path: Path) -> Container:
    if path.suffix.lower() not in CONTAINERS:
        raise Failure(f"cannot tell a format from the name {path}: end it in one of {' '.join(CONTAINERS)}")
    return CONTAINERS[path.suffix.lower()]


def writer(description: str) -> Gst.Element:
    return caps_filter(description) if "/" in description else make(description)


def depth_of(raw_format: str) -> str:
    """A key of DEPTHS."""
    return next((depth for depth in ("F32", "F64", "24", "32", "16", "8") if depth in raw_format), "24")


def closest_format(depth: str, accepted: Gst.Caps) -> str:
    fits = (
        name for name in DEPTHS[depth] if accepted.can_intersect(Gst.Caps.from_string(f"audio/x-raw,format={name}"))
    )
    return next(fits, "S16LE")


def copiers(caps: Gst.Caps, add_decoding_times: bool = False) -> list[Gst.Element]:
    """What repacks a track for another container, without changing its content."""
    if caps.can_intersect(subtitles.MARKUP):
        return [subtitles.unescaper()]
    codec = caps.get_structure(0).get_name().removeprefix("video/x-")
    if codec not in ("h264", "h265"):
        return []
    return [make(f"{codec}{job}") for job in (("parse", "timestamper", "parse") if add_decoding_times else ("parse",))]
