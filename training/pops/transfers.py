"""Model-labels real transfers: splits each into its clicks and the rest, where the treble shows the clicks."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from audio import Array, load
from clicks.damage import RATE

from .network import EMPHASIS

SIZE = 128
# In frames: how far the level on each side of a frame is followed.
SIDE = 25
# Above nearly all of an old record's music, and below an MP3's cut-off.
TREBLE_HZ = (8000, 15_000)
# A click has this many times the power of its surroundings.
EXCESS = 3


class Transfer(NamedTuple):
    rest: Array
    clicks: Array


def surroundings(powers: Array) -> Array:
    """The median on the louder side, so that an attack does not stand out. Time is the last axis."""
    shifts = (SIDE // 2, -(SIDE // 2))
    sides = [np.apply_along_axis(ndimage.median_filter, -1, powers, SIDE, origin=shift) for shift in shifts]
    return np.maximum(*sides) + 1e-20


def split(path: Path) -> Transfer:
    x = load(path, RATE, 2, 60)
    bright = signal.lfilter([1, -EMPHASIS], 1, x.T)
    hertz, _, spectra = signal.stft(bright, RATE, "cosine", SIZE)
    powers = ndimage.uniform_filter1d(np.abs(spectra) ** 2, 7, axis=1) + 1e-20
    treble = powers[:, (hertz > TREBLE_HZ[0]) & (hertz < TREBLE_HZ[1])].mean(axis=1, keepdims=True)
    has_click = ndimage.maximum_filter1d(treble > EXCESS * surroundings(treble), 3)
    excess = powers / surroundings(powers)
    shares = np.where(has_click & (excess > EXCESS), 1 - 1 / excess, 0)
    bright_clicks = signal.istft(spectra * shares, RATE, "cosine", SIZE)[1][:, : len(x)]
    clicks = signal.lfilter([1], [1, -EMPHASIS], bright_clicks).T
    return Transfer(x - clicks, clicks)
