"""Audio as band powers, in which sources can be mixed by adding. Twin of crates/core/src/neural/bands.rs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from audio import Array, Random

RATE = 24_000


@dataclass(frozen=True)
class Layout:
    hop: int
    bands: int
    knee_hz: float
    top_hz: float
    look_ahead: int

    @cached_property
    def hertz(self) -> Array:
        return self.knee_hz * np.expm1(np.arange(1, self.bands + 1) / self.bands * np.log1p(self.top_hz / self.knee_hz))

    @cached_property
    def filters(self) -> Array:
        """Bins x bands: each bin is shared between the two nearest bands."""
        bins = fft.rfftfreq(2 * self.hop, 1 / RATE)
        place = np.log1p(bins / self.knee_hz) / np.log1p(self.top_hz / self.knee_hz) * self.bands - 1
        shares = np.maximum(0, 1 - np.abs(np.maximum(place, 0)[:, None] - np.arange(self.bands)))
        return (shares * (bins < self.top_hz)[:, None]).astype(np.float32)

    def frames_in(self, seconds: float) -> int:
        return round(seconds * RATE / self.hop)

    def powers(self, stereo: Array) -> Array:
        """Frames x (mid, side) x bands. The first frame ends one hop into the audio."""
        size = 2 * self.hop
        window = (np.sin(np.pi * (np.arange(size) + 0.5) / size) / size).astype(np.float32)
        left, right = stereo[:, 0].astype(np.float32), stereo[:, -1].astype(np.float32)
        result = np.zeros((len(stereo) // self.hop, 2, self.bands), np.float32)
        for row, x in enumerate([left + right, left - right]):
            if x.any():
                frames = np.lib.stride_tricks.sliding_window_view(np.pad(x, (self.hop, 0)), size)[:: self.hop]
                spectrum = fft.rfft(frames * window)
                result[:, row] = (spectrum.real**2 + spectrum.imag**2) @ self.filters
        return result

    def tone(self, rng: Random, depth_db: float) -> Array:
        """A random equaliser, as power gains."""
        octaves = np.log2(self.hertz / 60)
        curve = np.interp(octaves, np.linspace(0, 7.5, 9) + rng.uniform(-0.5, 0.5), rng.normal(0, depth_db, 9))
        curve += rng.normal(0, depth_db / 3) * (octaves - 4)
        if rng.random() < 0.3:
            curve -= 10 * np.log10(1 + (rng.uniform(50, 300) / self.hertz) ** 4)
        return (10 ** (curve / 10)).astype(np.float32)

    def low_pass(self, rng: Random, lowest_hz: float) -> Array:
        steepness = rng.uniform(8, 100)
        return (1 / (1 + (self.hertz / rng.uniform(lowest_hz, self.top_hz)) ** steepness)).astype(np.float32)

    def interference(self, a: Tensor, b: Tensor) -> Tensor:
        """Half of what random phases add to a + b. Narrow bands hold few bins, so it does not average out."""
        spread = torch.from_numpy(np.minimum(0.97, 1.1 / np.sqrt(self.filters.sum(axis=0))))
        return torch.empty_like(a).uniform_(-1, 1).mul_(spread).mul_((a * b).sqrt_())
