"""Simulated clicks: digital spikes, bursts, and groove damage as a pick-up and phono stage shape it."""

import numpy as np
from scipy import signal

from audio import Array, Random, log_uniform

RATE = 44_100
LONGEST = 440


def excitation(rng: Random, longest: int) -> Array:
    """What the stylus meets: one bump, or a rough patch."""
    kind = rng.random()
    if kind < 0.55:
        rise, fall = (np.hanning(2 * int(log_uniform(rng, 2, longest / 4 + 2)) + 1) for _ in range(2))
        bump = np.concatenate([rise[: len(rise) // 2], fall[len(fall) // 2 :]])
        bump *= 1 + rng.uniform(0, 0.15) * rng.standard_normal(len(bump))
        # A magnetic pick-up gives the stylus's velocity.
        return bump if rng.random() < 0.25 else np.diff(bump, prepend=0)
    length = int(log_uniform(rng, 1, longest))
    rough = rng.standard_normal(length) * np.geomspace(1, log_uniform(rng, 0.02, 0.7), length)
    if kind < 0.8:
        rough[1:] *= rng.random(length - 1) < 0.25
    lead_in = rng.standard_normal(rng.integers(12)) * rng.uniform(0, 0.25) * np.abs(rough).max()
    return np.concatenate([lead_in, rough])


def groove_damage(rng: Random, length: int, count: int) -> list[Array]:
    """`count` clicks through one playback chain."""
    radius, angle = rng.uniform(0.2, 0.9), 2 * np.pi * log_uniform(rng, 1500, 17000) / RATE
    zeros, poles = np.array([1, rng.uniform(0, 1)]), np.array([1, -2 * radius * np.cos(angle), radius**2])
    if rng.random() < 0.7:  # de-emphasis
        poles = np.convolve(poles, [1, -np.exp(-2 * np.pi * log_uniform(rng, 400, 4000) / RATE)])
    for _ in range(rng.integers(3)):  # bass cut
        zeros = np.convolve(zeros, [1, -1])
        poles = np.convolve(poles, [1, -np.exp(-2 * np.pi * log_uniform(rng, 60, 1500) / RATE)])
    if rng.random() < 0.4:  # a converter's linear-phase filter
        zeros = np.convolve(zeros, np.sinc(np.arange(-6, 7) * rng.uniform(0.4, 0.95)) * np.hanning(15)[1:-1])
    fade = np.minimum(1, np.linspace(rng.uniform(2, 6), 0, length))
    shapes = [np.pad(excitation(rng, length // 2), (0, length))[:length] for _ in range(count)]
    return [signal.lfilter(zeros, poles, shape) * fade for shape in shapes]


def thump(rng: Random) -> Array:
    """A dull pop: a few slow lobes, with little treble to give it away."""
    length = int(log_uniform(rng, 40, 160) if rng.random() < 0.9 else rng.integers(160, LONGEST))
    low_pass = signal.butter(int(rng.integers(1, 4)), log_uniform(rng, 500, 4000), fs=RATE, output="sos")
    rough = signal.sosfilt(low_pass, rng.standard_normal(length) * np.geomspace(1, log_uniform(rng, 0.03, 1), length))
    turns = np.linspace(0, 1, length) ** rng.uniform(0.6, 1.2) * rng.uniform(0.5, 1.6)
    swing = np.sin(2 * np.pi * turns) * np.geomspace(1, log_uniform(rng, 0.1, 1), length)
    shape = rough / np.abs(rough).max() + swing * rng.choice([0, log_uniform(rng, 0.5, 10)])
    return shape * signal.windows.tukey(length + 2, rng.uniform(0.1, 0.5))[1:-1]


def click(rng: Random, crackle: bool) -> Array:
    """Samples x 2, peaking at 1. Crackle is mostly short."""
    kind = rng.random()
    if crackle and rng.random() < 0.8:
        common, own = groove_damage(rng, int(rng.integers(12, 40)), 2)
    elif kind < 0.33:
        length = int(rng.integers(1, 5) if kind < 0.13 else rng.integers(5, 110 if kind < 0.32 else LONGEST))
        decay = np.geomspace(1, log_uniform(rng, 0.02, 0.6), length)
        common, own = rng.standard_normal((2, length)) * decay
    elif kind < 0.55:
        common = thump(rng)
        own = np.resize(thump(rng), len(common)) * np.hanning(len(common))
    else:
        common, own = groove_damage(rng, int(rng.integers(30, 110) if kind < 0.96 else rng.integers(110, LONGEST)), 2)
    other = rng.choice([rng.uniform(-1, 1), 1], p=[0.8, 0.2]) * common
    if rng.random() < 0.5:
        other = other + own * rng.uniform(0, 0.7) * np.abs(common).max() / (np.abs(own).max() + 1e-12)
    pair = np.stack([common, other], axis=1)[:, rng.permutation(2)]
    return pair / (np.abs(pair).max() + 1e-12)
