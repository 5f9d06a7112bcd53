"""The knots that the fourth pass examines. The filter itself finds and describes them."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from audio import Array, Random
from pops.cases import phases_at
from pops.records import Record
from tracing import Tracer

from .network import BANDS, FEATURES, LOWER_EDGES_HZ

SLOT, FILTER_SLOTS = 16, 4
MOST_CASES_IN_A_RECORD = 1200


class Cases(NamedTuple):
    """Powers are for each band, in units of its surroundings."""

    features: Tensor
    heard: Tensor
    clean: Tensor
    # The product of the two.
    shared: Tensor
    # Each band's share of the surroundings' whole power.
    shares: Tensor
    is_old: Tensor


def band_filters(rate: int, length: int) -> Array:
    """Bands x taps, as in the filter."""
    from_middle = np.arange(length) - length // 2
    window = np.sin(np.pi * np.arange(length) / length) ** 2
    edges = [2 * hertz / rate for hertz in LOWER_EDGES_HZ]
    low_passes = [window * edge * np.sinc(edge * from_middle) for edge in edges]
    return np.diff([*low_passes, from_middle == 0], axis=0)


def trace(tracer: Tracer, record: Record, rng: Random) -> list[Array]:
    slot = SLOT * phases_at(record.rate)
    lag = FILTER_SLOTS * slot // 2
    found = tracer.run("spikes", record.heard, record.rate, [FEATURES, BANDS + 1, BANDS * 2 * slot])
    found = found.within(lag, len(record.clean) - 2 * slot - lag)
    channel, start, (features, surroundings, samples) = found.take(
        rng.permutation(len(found.start))[:MOST_CASES_IN_A_RECORD]
    )

    nearby = record.clean[start[:, None] + np.arange(-lag, 2 * slot + lag - 1), channel[:, None]]
    windows = np.lib.stride_tricks.sliding_window_view(nearby, 2 * lag, axis=1)
    clean = (windows @ band_filters(record.rate, 2 * lag).T).transpose(0, 2, 1)
    heard = samples.reshape(-1, BANDS, 2 * slot)
    # How far the knot's share reaches.
    ramps = (1 - np.abs(np.arange(1, 2 * slot + 1) / slot - 1)) / slot
    usual = np.exp(surroundings)
    powers = [(a * b) @ ramps / usual[:, :BANDS] for a, b in ((heard, heard), (clean, clean), (heard, clean))]
    parts = [*powers, usual[:, :BANDS] / usual.sum(axis=1, keepdims=True), np.full(len(start), record.is_old)]
    return [features.astype(np.float16), *(part.astype(np.float32) for part in parts)]
