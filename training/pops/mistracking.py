"""A worn groove throws the stylus at the music's steepest swings, so loud notes crackle at their own pitch."""

import numpy as np
from scipy import ndimage, signal

from audio import Array, Random, gain, log_uniform
from clicks.damage import RATE
from crackle.surface import playback


def overloads(music: Array, rng: Random) -> Array:
    """For each sample and wall: how far the swing passes what the stylus can follow, from 0 to 1."""
    swing = signal.lfilter([1, -rng.uniform(0, 0.97)], 1, music, axis=0) * rng.choice([-1, 1])
    swing = signal.sosfilt(signal.butter(2, log_uniform(rng, 1000, 5000), fs=RATE, output="sos"), swing, axis=0)
    if rng.random() < 0.35:
        swing = np.abs(swing)
    excess = np.maximum(swing - np.quantile(swing, 1 - log_uniform(rng, 0.002, 0.06)), 0)
    return (excess / (excess.max() + 1e-12)) ** rng.uniform(0.3, 1)


def mistracking(music: Array, rng: Random) -> Array:
    """The damage: a rattle while the stylus is loose, or a spike each time it lands."""
    loose = overloads(music, rng)
    if rng.random() < 0.5:
        dying = np.exp(-1 / (RATE * log_uniform(rng, 5e-5, 8e-4)))
        envelope = signal.lfilter([1 - dying], [1, -dying], loose, axis=0)
        x = envelope * rng.standard_t(rng.uniform(3, 12), (len(music), 1))
    else:
        lands = np.diff((loose > 0).astype(int), axis=0, append=0) < 0
        x = (
            lands
            * ndimage.maximum_filter1d(loose, 31, axis=0)
            * rng.lognormal(0, rng.uniform(0.2, 0.9), (len(music), 1))
        )
    high_pass = signal.butter(1, log_uniform(rng, 500, 5000), "high", fs=RATE, output="sos")
    x = signal.sosfilt(np.concatenate([playback(rng), high_pass]), x, axis=0)
    return x * np.abs(music).max() / (np.abs(x).max() + 1e-12) * gain(rng.uniform(-24, -2))
