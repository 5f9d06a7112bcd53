"""The frames that the third pass examines. The filter itself finds and describes them."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft, signal
from torch import Tensor

from audio import Array, Random

from .network import BANDS, EMPHASIS, FEATURES, TOPS_HZ
from .records import Record, record
from .transfers import Transfer

MOST_CASES_IN_A_RECORD = 700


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


def frame_size(rate: int) -> int:
    """As in the filter."""
    phases = -(-rate // 56_000)
    return phases * (64 if rate / phases < 36_000 else 128)


def trace(tracer: Path, record: Record, rng: Random) -> list[Array]:
    size = frame_size(record.rate)
    environment = {**os.environ, "STAGEHAND_TRACED_POPS": "1"}
    audio = record.heard.astype("<f4").tobytes()
    output = subprocess.check_output([tracer, str(record.rate)], input=audio, env=environment)
    found = np.frombuffer(output, "<f4").reshape(-1, 2 + FEATURES + BANDS + size)
    found = found[(found[:, 1] >= 0) & (found[:, 1] + size <= len(record.clean))]
    found = found[rng.permutation(len(found))[:MOST_CASES_IN_A_RECORD]]
    places, features, surroundings, samples = np.split(found, np.cumsum([2, FEATURES, BANDS]), axis=1)
    channel, start = places.T.astype(int)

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
    kinds = (np.full(len(found), flag) for flag in (record.is_damaged, record.is_old))
    parts = [*powers, plain / plain.sum(axis=1, keepdims=True), *kinds]
    return [features.astype(np.float16), *(part.astype(np.float32) for part in parts)]


def collect(tracer: Path, music: list[Array], transfers: list[Transfer], rng: Random) -> Cases:
    found = []
    for piece in music:
        other = music[rng.integers(len(music))]
        found.append(trace(tracer, record(piece.astype(float), other.astype(float), transfers, rng), rng))
    return Cases(*(torch.from_numpy(np.concatenate(part)) for part in zip(*found, strict=True)))
