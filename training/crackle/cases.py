"""The peaks that an estimator meets on simulated records. The filter itself finds and describes them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from audio import Array, Random, at_speed, held_out, load, log_uniform, recordings, rms
from clicks.cases import mastered
from clicks.damage import RATE
from tracing import Tracer

from .network import Scale
from .surface import surface

PIECE = 5 * RATE
# For each kind of recording: how many files, and how many pieces of each.
Draws = dict[str, tuple[int, int]]
DRAWS: Draws = {
    "music": (260, 1),
    "sampled-instruments": (300, 1),
    "instruments": (20, 6),
    "singing": (50, 1),
    "stems": (40, 1),
}
MOST_CASES_IN_A_PIECE = 1000
# As in the filter, in samples: how far the decimation lags, and its length.
DECIMATION_LAG, FILTER_TAPS = 296, 32
FROM_MIDDLE = np.arange(FILTER_TAPS) - (FILTER_TAPS - 1) / 2
LOW_PASS = np.cos(np.pi * FROM_MIDDLE / FILTER_TAPS) ** 2 * np.sinc(0.225 * FROM_MIDDLE) * 0.225


class Cases(NamedTuple):
    """All but the features are in units of each case's size."""

    features: Tensor
    precision: Tensor
    pull: Tensor
    truth: Tensor
    # The energy of a usual click on the same record, which errors are judged against.
    usual: Tensor


def pieces(roots: list[Path], validation: bool, rng: Random, draws: Draws = DRAWS) -> Iterator[Array]:
    for kind, (files, count) in draws.items():
        paths = [path for path in recordings(roots, kind) if held_out(path) == validation]
        for index in rng.permutation(len(paths))[:files]:
            whole = load(paths[index], RATE, 2, 30)
            for _ in range(count):
                speed = rng.choice([1, log_uniform(rng, 0.8, 1.4)])
                x = at_speed(whole[rng.integers(max(1, len(whole) - PIECE)) :][: int(PIECE * speed)], speed)[:PIECE]
                if len(x) > 2 * RATE and rms(x) > 1e-4:
                    yield mastered(x, rng).astype(np.float16)


def roughened(x: Array, rng: Random) -> Array:
    """Music that is spiky by nature: overdriven, clipped, held from sample to sample, or with a raw synthesiser."""
    kind, t = rng.integers(5), np.arange(len(x))
    if kind == 0:
        bass = signal.sosfilt(signal.butter(2, log_uniform(rng, 150, 2000), fs=RATE, output="sos"), x, axis=0)
        x = np.tanh(bass / rms(bass) * log_uniform(rng, 3, 100)) + x / rms(x) * log_uniform(rng, 0.02, 0.5)
    elif kind == 1:
        x = np.clip(x / rms(x), -(limit := rng.uniform(0.3, 1.5)), limit)
    elif kind == 2:
        hold = log_uniform(rng, 3, 60)
        x = x + x[(t // hold * hold).astype(int)] * log_uniform(rng, 0.2, 5)
    else:
        note = t // int(RATE * rng.uniform(0.1, 0.8))
        pitches = log_uniform(rng, 30, 200) * 2 ** rng.uniform(0, 1, note[-1] + 1)
        phases = np.cumsum(pitches[note])[:, None] / RATE * (1 + rng.normal(0, 0.01, rng.integers(1, 4)))
        synth = (signal.square(2 * np.pi * phases, 0.3) if rng.random() < 0.4 else phases % 1 - 0.5).sum(axis=1)
        tone = signal.butter(
            2, [log_uniform(rng, 20, 600), log_uniform(rng, 2000, 20_000)], "band", fs=RATE, output="sos"
        )
        synth = signal.sosfilt(tone, synth * (rng.random(len(pitches)) < 0.7)[note])[:, None]
        x = x / rms(x) + synth / rms(synth) * log_uniform(rng, 0.3, 3)
    return 0.08 * x / rms(x)


def trace(tracer: Tracer, scale: Scale, music: Array, rng: Random) -> list[Array]:
    music = roughened(music, rng) if rng.random() < 0.22 else music
    crackle, hiss = surface(len(music), rng)
    found = tracer.run(scale.name, music + hiss + crackle, RATE, [1, scale.features, *3 * [scale.rows]])
    channel, start, (size, features, precision, pull, removed) = found.take(
        rng.permutation(len(found.start))[:MOST_CASES_IN_A_PIECE]
    )
    if scale.decimation > 1:
        crackle = np.stack([np.convolve(plane, LOW_PASS) for plane in crackle.T], axis=1)
        start = start + scale.decimation - 1 - DECIMATION_LAG
    places = start[:, None] + np.arange(scale.rows) * scale.decimation
    truth = crackle[places.clip(0, len(crackle) - 1), channel[:, None]] - removed
    energies = np.square(truth).sum(axis=1, keepdims=True)
    # On a record with few clicks, harm to the music counts against what is left of those.
    usual = (energies.sum() / max(len(start), 100) + 1e-3 * scale.rows * np.mean(crackle**2)) / size**2
    return [features.astype(np.float16), precision, pull, (truth / size).astype(np.float32), usual.astype(np.float32)]


def collect(tracer: Tracer, scale: Scale, music: list[Array], rng: Random) -> Cases:
    found = [trace(tracer, scale, piece.astype(np.float32), rng) for piece in music]
    return Cases(*(torch.from_numpy(np.concatenate(part)) for part in zip(*found, strict=True)))
