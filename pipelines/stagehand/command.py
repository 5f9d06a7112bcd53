"""How every command reads its arguments, talks to the user and ends."""

import argparse
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .filters import ELEMENTS, Filter
from .gst import Failure

NAME = Path(sys.argv[0]).name


class Arguments(argparse.ArgumentParser):
    def __init__(self, description: str | None) -> None:
        super().__init__(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)

    def add_filter(self) -> None:
        self.add_argument("element", help=", ".join(ELEMENTS))
        self.add_properties()

    def add_properties(self) -> None:
        self.add_argument("properties", nargs="*", default=[], metavar="PROPERTY=VALUE", help="see gst-inspect-1.0")

    def add_decibels(self, option: str, default: float, limits: tuple[float, float], meaning: str) -> None:
        def decibels(text: str) -> float:
            if not limits[0] <= float(text) <= limits[1]:
                raise argparse.ArgumentTypeError(f"must be from {limits[0]} to {limits[1]}")
            return float(text)

        self.add_argument(option, type=decibels, default=default, metavar="DB", help=f"{meaning} (default {default})")

    def add_files(self) -> None:
        self.add_argument("input", type=Path, help="anything that GStreamer decodes")
        self.add_argument("output", type=Path, help="a new file; its extension picks the format")

    def error(self, message: str) -> NoReturn:
        raise Failure(f"{message} (see --help)")


def chosen_filter(args: argparse.Namespace) -> Filter:
    return Filter.parse(args.element, args.properties)


def say(text: str) -> None:
    """One line on stderr, over any progress line."""
    start = "\r\033[K" if sys.stderr.isatty() else ""
    print(f"{start}{NAME}: {' '.join(text.splitlines())}", file=sys.stderr, flush=True)


def clock(seconds: float) -> str:
    return f"{int(seconds // 60)}:{seconds % 60:04.1f}"


def run(main: Callable[[], None]) -> None:
    # Raising lets half-written files be removed.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    try:
        main()
    except Failure as failure:
        say(str(failure))
        sys.exit(1)
    except OSError as error:
        say(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
    except KeyboardInterrupt:
        say("interrupted")
        sys.exit(130)
