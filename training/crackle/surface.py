"""Simulated surface noise: a record's clicks of all sizes through one playback chain, and its hiss."""

import numpy as np
from scipy import signal

from audio import Array, Random, gain, log_uniform, rms
from clicks.damage import RATE, click

LENGTH = 480
SHAPES = 120


def bumps(rng: Random, width: float) -> Array:
    """One to four bumps or swings in a row, each from one wall of the groove or from both."""
    t, shape = np.arange(LENGTH), np.zeros((LENGTH, 2))
    centre, angle = 8 + 3 * width, rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.normal(np.pi / 4, 0.2)
    for number in range(rng.choice([1, 1, 2, 2, 3, 4])):
        from_centre = (t - centre) / (width * log_uniform(rng, 0.5, 1.5))
        from_centre[from_centre > 0] /= log_uniform(rng, 0.7, 2)
        bump = np.exp(-(np.abs(from_centre) ** rng.uniform(1.2, 2.4))) * (from_centre if rng.random() < 0.6 else 1)
        shape += np.outer(bump * rng.normal(0, 0.8**number), [np.cos(angle), np.sin(angle)])
        centre, angle = centre + width * rng.uniform(1, 5), angle + rng.normal(0, 0.3)
    return shape / (np.abs(shape).max() + 1e-12)


def playback(rng: Random) -> Array:
    """A pick-up's resonance, de-emphasis, and a rumble filter, as second-order sections."""
    radius, angle = rng.uniform(0.1, 0.85), 2 * np.pi * log_uniform(rng, 3500, 18_000) / RATE
    sections = [np.array([[1, 0, 0, 1, -2 * radius * np.cos(angle), radius**2]])]
    if rng.random() < 0.4:
        sections.append(signal.butter(1, log_uniform(rng, 1000, 6000), fs=RATE, output="sos"))
    if rng.random() < 0.5:
        sections.append(signal.butter(int(rng.integers(2, 7)), rng.uniform(6000, 20_000), fs=RATE, output="sos"))
    sections.append(signal.butter(int(rng.integers(1, 3)), log_uniform(rng, 30, 500), "high", fs=RATE, output="sos"))
    return np.concatenate(sections)


def surface(frames: int, rng: Random) -> tuple[Array, Array]:
    """The crackle and the hiss, for music at a level of 0.08."""
    is_dense = rng.random() < 0.72
    count = int(frames / RATE * (log_uniform(rng, 40, 900) if is_dense else log_uniform(rng, 3, 20)))
    sizes = np.minimum(rng.pareto(rng.uniform(1.1, 2.8), count) + 1, 200) if is_dense else rng.uniform(0.1, 1, count)
    width, own_kind = log_uniform(rng, 0.6, 7), rng.choice([0.2, 0.8, 1])
    # Larger clicks last longer.
    widths = width * np.geomspace(0.7, log_uniform(rng, 1, 3), SHAPES) * rng.lognormal(0, 0.35, SHAPES)
    shapes = [bumps(rng, w) if rng.random() < own_kind else click(rng, is_dense) for w in widths]
    ranks = np.clip(
        np.log(sizes / sizes.min()) / np.log(sizes.max() / sizes.min() + 1) + rng.normal(0, 0.2, count), 0, 1
    )

    crackle, places = np.zeros((frames + LENGTH, 2)), rng.integers(frames, size=count)
    follows = np.flatnonzero(rng.random(count) < 0.15)
    places[follows] = np.minimum(places[follows - 1] + rng.integers(8, 120, len(follows)), frames - 1)
    for at, size, rank in zip(places, sizes * rng.choice([-1, 1], count), ranks, strict=True):
        shape = shapes[int(rank * (SHAPES - 1))]
        crackle[at : at + len(shape)] += size * shape
    chain = playback(rng)
    crackle = signal.sosfilt(chain, crackle[:frames], axis=0) if is_dense or rng.random() < 0.6 else crackle[:frames]
    crackle *= 0.08 * gain(rng.uniform(-32, -14) + 4 * (not is_dense)) / rms(crackle)

    hiss = rng.standard_normal((frames, 1)) + rng.uniform(0, 1.5) * rng.standard_normal((frames, 2))
    hiss = signal.sosfilt(chain, signal.lfilter([1], [1, -rng.uniform(0, 0.95)], hiss, axis=0), axis=0)
    hiss *= rms(crackle) / rms(hiss) * gain(rng.uniform(-22, 4) if is_dense else rng.uniform(-60, -10))
    if rng.random() < 0.15:
        return crackle[:, [0, 0]], hiss[:, [0, 0]]
    return crackle, hiss
