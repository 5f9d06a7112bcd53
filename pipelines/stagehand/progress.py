"""Shows how far a job is, and notices when it has stopped moving."""

import sys
import time

from .command import clock
from .gst import Failure, Gst

STALLED_SECONDS = 60


class Progress:
    """A line that rewrites itself on a terminal; elsewhere, a line every few seconds."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.buffers = self.buffers_seen = 0
        self.moved_at = self.shown_at = time.monotonic()
        self.on_terminal = sys.stderr.isatty()

    def watch(self, pad: Gst.Pad) -> None:
        pad.add_probe(Gst.PadProbeType.BUFFER, self.note)

    def note(self, pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        buffer, event = info.get_buffer(), pad.get_sticky_event(Gst.EventType.SEGMENT, 0)
        self.buffers += 1
        segment = event.parse_segment() if event else None
        if segment and segment.format == Gst.Format.TIME and buffer.pts != Gst.CLOCK_TIME_NONE:
            end = buffer.pts + (0 if buffer.duration == Gst.CLOCK_TIME_NONE else buffer.duration)
            self.seconds = max(self.seconds, (end - segment.start + segment.time) / Gst.SECOND)
        return Gst.PadProbeReturn.OK

    def show(self, total: float | None) -> None:
        now = time.monotonic()
        if self.buffers != self.buffers_seen:
            self.buffers_seen, self.moved_at = self.buffers, now
        if now - self.moved_at > STALLED_SECONDS:
            raise Failure(f"stuck at {clock(self.seconds)}: the input is damaged, or its tracks lie too far apart")
        if now - self.shown_at > (0.2 if self.on_terminal else 5):
            self.shown_at = now
            text = f"{min(self.seconds / total, 1):.0%} of {clock(total)}" if total else clock(self.seconds)
            print(
                f"\r{text}\033[K" if self.on_terminal else text, end="" if self.on_terminal else "\n", file=sys.stderr
            )
