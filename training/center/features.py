"""What the centre network sees of each bin. Twin of crates/core/src/filters/center/features.rs."""

import numpy as np
from scipy import fft, ndimage, signal

from audio import Array

RATE, SIZE = 44_100, 4096
HOP = SIZE // 2
CELL = 16
FEATURES = 20


def spectra(x: Array) -> Array:
    """Channels x frames x bins, without the last bin."""
    window = (np.sin(np.pi * (np.arange(SIZE) + 0.5) / SIZE) / SIZE).astype(np.float32)
    padded = np.pad(x.T.astype(np.float32), ((0, 0), (HOP, 0)))
    return fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, SIZE, axis=1)[:, ::HOP] * window)[..., :-1]


def rough_log(x: Array) -> Array:
    """A float's bits, read as an integer, rise with its logarithm."""
    return x.astype(np.float32).view(np.int32).astype(np.float32) / 2**26


def remembered(x: Array, memory: float) -> Array:
    return signal.lfilter([1 - memory], [1, -memory], x, axis=1).astype(np.float32)


def with_neighbours(x: Array) -> Array:
    return ndimage.convolve1d(x, np.ones(3), axis=2, mode="constant")


def describe(left: Array, right: Array) -> tuple[Array, Array]:
    """Features x frames x bins: the powers of the two channels, their difference and their sum, at five scales.

    Also each bin's two channels. The louder comes first in both, so that left and right are treated alike.
    """
    now = np.abs(np.stack([left, right, left - right, left + right])) ** 2 + np.float32(1e-24)
    padded = np.pad(now, ((0, 0), (1, 1), (0, 0)))
    cells = np.sqrt(now).reshape(*now.shape[:2], -1, CELL).sum(axis=3)
    region = np.repeat(with_neighbours(remembered(cells, 0.9)) / (3 * CELL), CELL, axis=2) ** 2
    scales = [now, padded[:, :-2] + padded[:, 2:], remembered(now, 0.8), with_neighbours(now), region]
    logs = rough_log(np.stack(scales)) - rough_log(now[0] + now[1])
    swap = now[1] > now[0]
    logs[:, :2] = np.where(swap, logs[:, 1::-1], logs[:, :2])
    return logs.clip(-2, 2).reshape(FEATURES, *left.shape), np.where(swap, [right, left], [left, right])
