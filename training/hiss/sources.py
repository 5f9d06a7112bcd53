"""What the scenes are made of: clean programmes, and noises whose usual spectrum is known."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from audio import Array, Random, at_speed, gain, held_out, load, log_uniform, recordings, reverberant, rms
from crackle.surface import surface

from .spectra import LONG, RATE, band_means, hertz, interpolation, power, stft

MID_SIDE = np.array([[1, 1], [1, -1]], np.float32) / np.float32(2**0.5)
# For each kind of recording: its share of the scenes, and the most files to take.
KINDS = {
    "music": (0.3, 420),
    "sampled-instruments": (0.26, 600),
    "instruments": (0.14, 100),
    "stems": (0.06, 100),
    "singing": (0.06, 100),
    "speech": (0.08, 150),
}
HELD_SOUNDS_SHARE, HELD_SOUNDS = 0.1, 200
# These have noise of their own, which may go.
NEVER_CLEAN = ("speech", "singing")
NOISE_SECONDS = 12


class Programme(NamedTuple):
    audio: Array
    is_clean: bool


class Noise(NamedTuple):
    """`spectra` are divided by the root of `usual`, which is the median power of each bin."""

    spectra: Tensor
    usual: Tensor


def held_notes(t: Array, rng: Random) -> Array:
    """An organ or a string section."""
    players, detuning = rng.choice([1, 1, 3, 6]), log_uniform(rng, 0.001, 0.01)
    partials = np.arange(1, rng.integers(4, 40))
    sizes = partials ** -rng.uniform(0.5, 2) * (rng.random(len(partials)) < rng.uniform(0.5, 1.2))
    cycle = np.fft.irfft(np.r_[0, sizes * np.exp(7j * rng.random(len(sizes))) + 1e-3 * (partials == 1)], 1 << 16)
    x = np.zeros((len(t), 2))
    for key in rng.integers(24, 76, size=rng.integers(1, 7)):
        for _ in range(players):
            hz = 440 * 2 ** ((key - 69) / 12) * (1 + detuning * rng.normal())
            x += np.outer(cycle[(t * hz % 1 * len(cycle)).astype(int)], rng.uniform(0.3, 1, 2))
    return x


def held_noise(t: Array, rng: Random) -> Array:
    """A cymbal, a shaker, brushes or a roll: noise that is struck again before it has died."""
    low = log_uniform(rng, 200, 7000)
    band = [low, min(20_000, low * log_uniform(rng, 2, 20))]
    x = signal.sosfilt(
        signal.butter(rng.integers(1, 3), band, "band", fs=RATE, output="sos"), rng.normal(size=(2, len(t)))
    )
    beat = log_uniform(rng, 0.15, 1.5)
    strokes = gain(-rng.uniform(5, 25)) ** (t % beat / beat) * rng.uniform(0.7, 1, 100)[(t / beat).astype(int)]
    return (x[0] + rng.uniform(0, 0.7) * x).T * strokes[:, None]


def held_sound(rng: Random) -> Array:
    """What is most easily taken for noise."""
    t = np.arange(10 * RATE) / RATE
    parts = [make(t, rng) for make in [[held_notes], [held_noise], [held_notes, held_noise]][rng.integers(3)]]
    return np.sum([part / rms(part) * gain(rng.uniform(-20, 0)) for part in parts], axis=0)


def varied(x: Array, rng: Random) -> Array:
    x = at_speed(x, rng.choice([1, log_uniform(rng, 0.8, 1.3)]))
    if rng.random() < 0.2:
        x = reverberant(x, RATE, rng, rng.uniform(0.5, 3), rng.uniform(-12, 3))[: len(x)]
    if rng.random() < 0.15:  # distortion fills the gaps between partials with a steady fizz
        x = np.tanh(x / rms(x) * log_uniform(rng, 1.5, 30))
    return (x @ MID_SIDE / rms(x)).astype(np.float16).T.copy()


def whitened(stereo: Array) -> Noise:
    spectra = stft(torch.from_numpy((stereo @ MID_SIDE / rms(stereo)).astype(np.float32).T.copy()), LONG)[:, 2:-2]
    levels = (band_means(power(spectra)).median(dim=1, keepdim=True).values + 1e-10).log()
    usual = (levels @ interpolation(LONG)).exp()
    # What lies below the bands is rumble, which another part of the filter takes out.
    return Noise(spectra / usual.sqrt() * (hertz(LONG) > 20), usual)


def simulated_groove(rng: Random) -> Array:
    crackle, hiss = surface(NOISE_SECONDS * RATE, rng)
    floor = 0.02 * rng.standard_normal(hiss.shape)
    return crackle / rms(crackle) * gain(rng.uniform(-20, 6)) + hiss / rms(hiss) + floor


class Sources:
    def __init__(self, roots: list[Path], validation: bool, effort: float, rng: Random) -> None:
        self.programmes = [
            [Programme(varied(held_sound(rng), rng), True) for _ in range(round(HELD_SOUNDS * effort) + 1)]
        ]
        shares = [HELD_SOUNDS_SHARE]
        for kind, (share, most) in KINDS.items():
            paths = [path for path in recordings(roots, kind) if held_out(path) == validation]
            # The MIR-1K stems have no treble, and much noise of their own.
            paths = [path for path in paths if not path.name.startswith("mir1k")]
            loaded = (load(paths[index], RATE, 2, 30) for index in rng.permutation(len(paths))[:most])
            pieces = [Programme(varied(x, rng), kind not in NEVER_CLEAN) for x in loaded if len(x) > 2 * RATE]
            if pieces:
                self.programmes.append(pieces)
                shares.append(share)
        self.shares = np.array(shares) / sum(shares)
        white = whitened(rng.standard_normal((5 * NOISE_SECONDS * RATE, 2)))
        self.hiss = Noise(white.spectra * white.usual.sqrt(), torch.ones_like(white.usual))
        self.grooves = [whitened(simulated_groove(rng)) for _ in range(round(40 * effort) + 1)]
        self.real_grooves = [whitened(load(path, RATE, 2, 60)) for path in recordings(roots, "vinyl-noise")]

    def programme(self, rng: Random) -> Programme:
        pieces = self.programmes[rng.choice(len(self.shares), p=self.shares)]
        return pieces[rng.integers(len(pieces))]

    def noise(self, rng: Random) -> Noise:
        noises = [[self.hiss], self.grooves, self.real_grooves][rng.choice(3, p=[0.5, 0.32, 0.18])]
        return noises[rng.integers(len(noises))]
