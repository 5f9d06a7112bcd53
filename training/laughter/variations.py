"""Ways to vary band powers, which are frames x (mid, side) x bands."""

import numpy as np
from scipy import ndimage

from audio import Array, Random, log_uniform

from .features import GROUPS, LAYOUT


def power_gain(rng: Random, low_db: float, high_db: float) -> float:
    return float(10 ** (rng.uniform(low_db, high_db) / 10))


def coloured(x: Array, rng: Random, level: float) -> Array:
    """With a random tone, bandwidth and stereo width, scaled by `level`."""
    tone = LAYOUT.tone(rng, 3)
    if rng.random() < 0.2:
        tone *= LAYOUT.low_pass(rng, 3500)
    spectrum = x[::4, 0].sum(axis=0) + 1e-12
    side = [0, 1, 1, power_gain(rng, -15, 3)][rng.integers(4)]
    x *= np.stack([tone, tone * side]) * np.float32(level * spectrum.sum() / (spectrum @ tone))
    if rng.random() < 0.15:
        x[:, 1] += x[:, 0] * np.float32(power_gain(rng, -25, 0))
    return x


def shifted(x: Array, ratio: float) -> Array:
    """Lower in pitch by `ratio`."""
    return np.take(x, np.searchsorted(LAYOUT.hertz[:-1], LAYOUT.hertz * ratio), axis=2)


def damped(x: Array, rng: Random) -> Array:
    """Dying away within 40 to 400 ms of its loudest moment, and at unit level until then."""
    frames = LAYOUT.frames_in(log_uniform(rng, 0.04, 0.4))
    start = max(0, int(x.sum(axis=(1, 2)).argmax()) - 2)
    x = x[start : start + 2 + frames]
    x *= np.concatenate([np.ones(2), np.geomspace(1, 1e-3, frames)]).astype(np.float32)[: len(x), None, None]
    return x * np.float32((len(x) - 1) / (x.sum() + 1e-9))


def disguised(x: Array, rng: Random) -> Array:
    """At another pitch, and perhaps swelling or pulsing: a sound that the recordings do not have."""
    x = shifted(x, log_uniform(rng, 0.55, 1.8))
    if rng.random() < 0.4:
        turns = np.arange(len(x)) / LAYOUT.frames_in(log_uniform(rng, 0.15, 6)) + rng.random()
        x *= (10 ** (rng.uniform(0, 0.8) * (np.sin(2 * np.pi * turns) - 0.5))).astype(np.float32)[:, None, None]
    return x[::-1].copy() if rng.random() < 0.15 else x


def steady_noise(rng: Random, frames: int, level: float) -> Array:
    """Rumble and hiss, with the flutter that noise has in bands so narrow."""
    bins = LAYOUT.filters.sum(axis=0)
    spectrum = LAYOUT.tone(rng, 4) * bins / (1 + (LAYOUT.hertz / log_uniform(rng, 60, 4000)) ** rng.uniform(0.5, 2.5))
    flutter = 1 + (rng.standard_exponential((frames, 2, LAYOUT.bands), np.float32) - 1) / np.sqrt(np.maximum(bins, 1))
    side = power_gain(rng, -15, 0) * (rng.random() < 0.6)
    return flutter * (np.stack([spectrum, spectrum * side]) * level / spectrum.sum()).astype(np.float32)


def add(track: Array, x: Array, at: int) -> None:
    start, end = max(0, at), min(len(track), at + len(x))
    if start < end:
        track[start:end] += x[start - at : end - at]


def loudness(x: Array) -> Array:
    return ndimage.uniform_filter1d(x.sum(axis=(1, 2)), 5)


def in_groups(x: Array) -> Array:
    """Frames x groups of bands."""
    return x.reshape(len(x), -1) @ GROUPING


def own_room(x: Array) -> Array:
    """The part of recorded talk, in groups, that lies near the level of its pauses."""
    groups = in_groups(x)
    return np.minimum(groups, 2 * np.sort(groups, axis=0)[len(groups) // 16])


GROUPING = np.tile(np.eye(GROUPS, dtype=np.float32).repeat(LAYOUT.bands // GROUPS, axis=0), (2, 1))
