"""The frames that the third pass examines. The filter itself finds and describes them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft, signal
from torch import Tensor

from audio import Array, Random, held_out, recordings
from crackle.cases import pieces
from job import Job
from tracing import Tracer

from .network import BANDS, EMPHASIS, FEATURES, TOPS_HZ
from .records import Record, record
from .transfers import split

MOST_CASES_IN_A_RECORD = 700
# How often each piece of music is used, on another record each time.
RECORDS = 2
DRAWS = {
    "music": (330, 1),
    "sampled-instruments": (200, 1),
    "instruments": (32, 2),
    "singing": (40, 1),
    "stems": (50, 1),
    "speech": (60, 1),
}


class Cases(NamedTuple):
    """Powers are for each band, in units of the frame's surroundings."""

    features: Tensor
    heard: Tensor
    clean: Tensor
    # The product of the two.
    shared: Tensor
    # Each band's share of the surroundings' power, without the emphasis.
    shares: Tensor
    is_damaged: Tensor
    is_old: Tensor


def phases_at(rate: int) -> int:
    """As in the filter: the polyphase components of a channel."""
    return -(-rate // 56_000)


def frame_size(rate: int) -> int:
    """As in the filter."""
    phases = phases_at(rate)
    return phases * (64 if rate / phases < 36_000 else 128)


def trace(tracer: Tracer, record: Record, rng: Random) -> list[Array]:
    size = frame_size(record.rate)
    found = tracer.run("pops", record.heard, record.rate, [FEATURES, BANDS, size]).within(0, len(record.clean) - size)
    channel, start, (features, surroundings, samples) = found.take(
        rng.permutation(len(found.start))[:MOST_CASES_IN_A_RECORD]
    )

    bright = signal.lfilter([1, -EMPHASIS], 1, record.clean, axis=0)
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) / size
    heard = fft.rfft(samples * window)
    clean = fft.rfft(bright[start[:, None] + np.arange(size), channel[:, None]] * window)
    hertz = fft.rfftfreq(size, 1 / record.rate)
    members = np.searchsorted(TOPS_HZ, hertz, side="right")[:, None] == np.arange(BANDS)
    means = members / np.maximum(members.sum(axis=0), 1)
    usual = np.exp(surroundings)
    powers = [(a * b.conj()).real @ means / usual for a, b in ((heard, heard), (clean, clean), (heard, clean))]
    emphasis = np.abs(1 - EMPHASIS * np.exp(2j * np.pi * hertz / record.rate)) ** 2
    plain = usual * ((1 / emphasis) @ members)
    kinds = (np.full(len(start), flag) for flag in (record.is_damaged, record.is_old))
    parts = [*powers, plain / plain.sum(axis=1, keepdims=True), *kinds]
    return [features.astype(np.float16), *(part.astype(np.float32) for part in parts)]


def gather(job: Job, find: Callable[[Tracer, Record, Random], list[Array]], validation: bool) -> tuple[Tensor, ...]:
    """What `find` makes of many records, joined. It is kept on disk."""
    path = job.work / ("validation.pt" if validation else "training.pt")
    if not path.exists():
        rng = job.random(int(validation))
        real = [path for kind in ("vinyl-transfers", "vinyl-noise") for path in recordings(job.roots, kind)]
        transfers = [split(path) for path in [p for p in real if held_out(p) == validation] or real]
        music = list(pieces(job.roots, validation, rng, DRAWS))
        tracer = Tracer(job.work)
        found = []
        for piece in music * (1 if validation else RECORDS):
            other = music[rng.integers(len(music))]
            found.append(find(tracer, record(piece.astype(float), other.astype(float), transfers, rng), rng))
        torch.save(tuple(torch.from_numpy(np.concatenate(part)) for part in zip(*found, strict=True)), path)
    return torch.load(path)
