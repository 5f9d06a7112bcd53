"""Running a pipeline, and turning what goes wrong in it into one line."""

import contextlib
import functools
from collections.abc import Callable, Iterator

from .command import say
from .filters import ELEMENTS
from .gst import Failure, Gst

POLL = 100 * Gst.MSECOND


def is_ours(message: Gst.Message) -> bool:
    factory = message.src.get_factory() if isinstance(message.src, Gst.Element) else None
    return factory is not None and factory.get_name() in ELEMENTS


def reporting(pipeline: Gst.Pipeline, callback: Callable[..., None]) -> Callable[..., None]:
    """Carries a callback's failure from a streaming thread to `messages`."""

    @functools.wraps(callback)
    def guarded(*arguments: object) -> None:
        try:
            callback(*arguments)
        except Failure as failure:
            structure = Gst.Structure.new_empty("failure")
            structure.set_value("reason", str(failure).encode(errors="replace").decode())
            pipeline.post_message(Gst.Message.new_application(pipeline, structure))

    return guarded


def plain_reason(message: Gst.Message) -> str:
    return str(message.parse_error()[0].message)


@contextlib.contextmanager
def playing(pipeline: Gst.Pipeline) -> Iterator[None]:
    try:
        pipeline.set_state(Gst.State.PLAYING)
        yield
    finally:
        pipeline.set_state(Gst.State.NULL)


def messages(
    pipeline: Gst.Pipeline, explain: Callable[[Gst.Message], str] = plain_reason
) -> Iterator[Gst.Structure | None]:
    """Until the end of the stream: each message from one of our elements, and None at least ten times a second."""
    bus = pipeline.get_bus()
    while True:
        message = bus.timed_pop(POLL)
        kind = message.type if message else None
        if kind == Gst.MessageType.EOS:
            return
        if kind == Gst.MessageType.ERROR:
            raise Failure(explain(message))
        if kind == Gst.MessageType.APPLICATION:
            raise Failure(message.get_structure().get_string("reason"))
        if kind == Gst.MessageType.WARNING and is_ours(message):
            say(message.parse_warning()[0].message)
        if kind == Gst.MessageType.LATENCY:
            pipeline.recalculate_latency()
        yield message.get_structure() if kind == Gst.MessageType.ELEMENT and is_ours(message) else None
