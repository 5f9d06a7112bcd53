"""Opening the user's files, so that nothing of theirs is overwritten and nothing half-written is left."""

import contextlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .gst import Failure


def location(file: BinaryIO) -> str:
    """A name for GStreamer, which takes only UTF-8."""
    return f"/dev/fd/{file.fileno()}"


def open_input(path: Path) -> BinaryIO:
    if not path.is_file():
        raise Failure(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if path.stat().st_size == 0:
        raise Failure(f"{path} is empty")
    return path.open("rb")


def declared_size(file: BinaryIO) -> int:
    """What the header of a WAV or an MP3 file says, or 0."""
    header = os.pread(file.fileno(), 10, 0).ljust(10)
    if header.startswith(b"RIFF"):
        size = int.from_bytes(header[4:8], "little")
        # Writers that cannot seek leave a size near 2 or 4 GiB.
        return 0 if 0x7FFF_0000 <= size <= 0x8001_0000 or size >= 0xFFFF_0000 else size
    tag_size = (
        10 + sum(byte << 7 * place for place, byte in enumerate(header[:5:-1])) if header.startswith(b"ID3") else 0
    )
    xing = re.match(
        rb"\xff.{12,35}?(?:Xing|Info)...[\x03\x07\x0b\x0f]....(....)", os.pread(file.fileno(), 64, tag_size), re.DOTALL
    )
    return int.from_bytes(xing[1], "big") if xing else 0


def is_cut_off(file: BinaryIO) -> bool:
    """For the formats in which GStreamer believes the file's size over the header, and so cannot tell."""
    return declared_size(file) > os.fstat(file.fileno()).st_size + 4096


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """The file gets its name only if the block succeeds."""
    exists = Failure(f"{path} already exists")
    if os.path.lexists(path):
        raise exists
    partial = path.parent / f".stagehand-{secrets.token_hex(6)}.partial"
    try:
        file = partial.open("xb")
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from error
    try:
        with file:
            yield file
        try:
            os.link(partial, path)
        except OSError:  # also on a file system without hard links
            if os.path.lexists(path):
                raise exists from None
            partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)
