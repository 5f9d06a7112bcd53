"""Produced vocals, and the music to put under them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from audio import Array, Random, at_speed, compressed, gain, load, log_uniform, panned, reverberant
from masking.bands import RATE, Layout

LAYOUT = Layout(hop=768, bands=192, knee_hz=1500, top_hz=11000, width_groups=96, look_ahead=5, masks=2, detectors=0)
TAKE = 12 * RATE


def wobbled(x: Array, rng: Random) -> Array:
    """A second take: the same line, a little early or late, and a little out of tune."""
    knots = np.arange(0, len(x) + RATE, RATE // 3)
    lag = np.interp(np.arange(len(x)), knots, rng.uniform(0.01, 0.01 + log_uniform(rng, 0.002, 0.015), len(knots)))
    return x[np.maximum(0, np.arange(len(x)) - (lag * RATE).astype(int))]


def produced(voice: Array, rng: Random) -> Array:
    """What a studio does to a lead vocal: compression, doubles, echo and reverberation."""
    if rng.random() < 0.7:
        voice = compressed(voice, RATE, rng)
    voice = voice / (np.abs(voice).max() + 1e-9)
    if rng.random() < 0.15:
        voice = np.tanh(voice * rng.uniform(2, 8)) / 2
    x = panned(voice, float(np.clip(rng.normal(0, rng.choice([0, 0, 0.05, 0.15])), -1, 1)))
    if rng.random() < 0.3:
        level, spread = gain(rng.uniform(-14, -2)), rng.uniform(0.2, 1)
        x = x + level * (panned(wobbled(voice, rng), -spread) + panned(wobbled(voice, rng), spread))
    if rng.random() < 0.3:
        lag = int(RATE * rng.uniform(0.08, 0.45))
        echo = signal.lfilter([0.5], [1, -0.5], voice, axis=0).astype(np.float32)
        x[lag:] += gain(rng.uniform(-22, -8)) * panned(echo, rng.uniform(-1, 1))[: max(0, len(x) - lag)]
    return reverberant(x, RATE, rng, log_uniform(rng, 0.4, 2.5), rng.uniform(-24, -5)) if rng.random() < 0.9 else x


def takes(paths: list[Path], rng: Random, versions: int) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE, 1)
        for at in range(0, len(x) - RATE, TAKE):
            yield from (produced(at_speed(x[at : at + TAKE], rng.uniform(0.85, 1.2)), rng) for _ in range(versions))


def sung(paths: list[Path], rng: Random) -> Iterator[Array]:
    return takes(paths, rng, 3)


def spoken(paths: list[Path], rng: Random) -> Iterator[Array]:
    return takes(paths, rng, 1)


def transposed(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE, 2, 150)
        yield x[-60 * RATE :]
        yield at_speed(x[: 60 * RATE], rng.uniform(0.75, 1.3))
