"""Shouts and whispers, which the recordings lack, made from ordinary speech with the WORLD vocoder."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyworld

from audio import Array, Random, load, reverberant, rms
from masking.bands import RATE

FRAME_MS = 8
TAKE_SECONDS = 7


def shouted(pitch: Array, envelope: Array, hertz: Array, rng: Random) -> Array:
    """Higher, with a weak fundamental and much more near 2 kHz."""
    raised = np.minimum(pitch * rng.uniform(1.3, 2), 620)
    effort = rng.uniform(1, 2.5) * np.minimum(np.log((hertz + 150) / 1000), 0.6)
    breath = np.clip(0.02 + (hertz / rng.uniform(5000, 9000)) ** 2, 0, 0.999)
    noisiness = np.where(pitch[:, None] > 0, breath, 0.9999)
    voice = pyworld.synthesize(raised, envelope * np.exp(effort), noisiness, RATE, FRAME_MS)
    return np.tanh(voice / rms(voice) * rng.uniform(0.1, 0.5))


def whispered(pitch: Array, envelope: Array, hertz: Array, rng: Random) -> Array:
    thinning = 1 / (1 + (rng.uniform(500, 1100) / (hertz + 1)) ** 4)
    return pyworld.synthesize(0 * pitch, envelope * thinning + 1e-16, np.ones_like(envelope), RATE, FRAME_MS)


def shouts_and_whispers(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        speech = load(path, RATE, 1, TAKE_SECONDS)[:, 0].astype(float)
        pitch, times = pyworld.dio(speech, RATE, frame_period=FRAME_MS)
        envelope = pyworld.cheaptrick(speech, pitch, times, RATE)
        hertz = np.linspace(0, RATE / 2, envelope.shape[1])
        deliver = shouted if rng.random() < 0.7 else whispered
        voice = deliver(pitch, envelope, hertz, rng).astype(np.float32)[:, None]
        yield reverberant(voice, RATE, rng, rng.uniform(0.2, 0.8), rng.uniform(-25, -6))
