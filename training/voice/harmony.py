"""Real singing, sung again by the WORLD vocoder: pitch-corrected, held longer, doubled and in harmony.

Records are full of such vocals, and the recordings of single singers have none.
"""

from dataclasses import dataclass

import numpy as np
import pyworld
from scipy import ndimage

from audio import Array, Random, gain, log_uniform, panned
from masking.bands import RATE
from material.singing import wander

FRAME_SECONDS = 0.01
LONGEST_FRAMES = 900
# In semitones from the lead.
INTERVALS = (0, 0, 0, 0, 0, 3, 4, 5, 7, -3, -4, -5, -8, 12, -12)


@dataclass
class Take:
    """For each frame."""

    # From A4, and bridged where there is no pitch.
    semitones: Array
    voiced: Array
    log_envelope: Array


def analysed(voice: Array) -> Take | None:
    samples = voice[:, 0].astype(float)
    pitch, times = pyworld.dio(samples, RATE, f0_ceil=1000, frame_period=1000 * FRAME_SECONDS, allowed_range=0.2)
    voiced = pitch > 0
    if voiced.mean() < 0.3:
        return None
    semitones = np.interp(times, times[voiced], 12 * np.log2(pitch[voiced] / 440))
    return Take(semitones, voiced, np.log(pyworld.cheaptrick(samples, pitch, times, RATE) + 1e-14))


def phrasing(take: Take, rng: Random) -> Array:
    """Which frame of the take each new frame shows. Notes are drawn out, and consonants are not."""
    in_note = ndimage.minimum_filter1d(take.voiced, 9)
    hold = np.exp(rng.uniform(0, 0.7) * (1 + wander(len(in_note), 40, rng)))
    clock = np.cumsum(np.where(in_note, hold, 1))
    frames = np.interp(np.arange(int(clock[-1])), clock, np.arange(len(clock)))
    return frames[rng.integers(max(1, len(frames) - LONGEST_FRAMES)) :][:LONGEST_FRAMES]


def part(take: Take, frames: Array, semitones: float, correction: float, rng: Random) -> Array:
    """One singer's line. `correction` is the share of the way by which the pitch is pulled to its note."""
    frames = np.clip(frames + wander(len(frames), 25, rng) * rng.uniform(0.5, 2.5), 0, len(take.voiced) - 1.001)
    frame, fraction = frames.astype(int), (frames % 1)[:, None]
    sung = np.interp(frames, np.arange(len(take.voiced)), take.semitones)
    notes = np.round(ndimage.median_filter(sung, 31))
    slip = sung - ndimage.gaussian_filter1d(notes, 2)
    tune = sung - correction * slip * np.exp(-((slip / 1.5) ** 4)) + semitones
    tune += log_uniform(rng, 0.02, 0.15) * wander(len(tune), 12, rng) + rng.uniform(0, 0.06) * wander(len(tune), 1, rng)

    bins = take.log_envelope.shape[1]
    hertz = np.linspace(0, RATE / 2, bins)
    formants = np.minimum(np.round(np.arange(bins) * log_uniform(rng, 0.88, 1.14)).astype(int), bins - 1)
    envelope = (take.log_envelope[frame] * (1 - fraction) + take.log_envelope[frame + 1] * fraction)[:, formants]
    envelope += rng.uniform(-0.3, 1.2) * np.minimum(np.log((hertz + 150) / 900), 0.8)
    breath = np.clip(log_uniform(rng, 0.01, 0.3) + (hertz / rng.uniform(5000, 13000)) ** 2, 0, 0.999)
    noisiness = np.where(take.voiced[frame, None], breath, 0.9999)
    pitch = np.clip(440 * 2 ** (tune / 12), 65, 1100) * take.voiced[frame]
    line = pyworld.synthesize(pitch, np.exp(envelope, order="C"), noisiness, RATE, 1000 * FRAME_SECONDS)
    return (line / (line.std() + 1e-9)).astype(np.float32)[:, None]


def stack(take: Take, rng: Random) -> Array:
    """A lead in the middle, and up to three more parts around it, in stereo."""
    frames, correction = phrasing(take, rng), min(1, rng.uniform(0.2, 1.3))
    # Most songs lie between A2 and D5, and men on records sing higher than those in the recordings do.
    key = round(np.clip(rng.normal(-8, 5) - np.median(take.semitones[take.voiced]), -6, 8))
    x = panned(part(take, frames, key, correction, rng), 0)
    spread, level = rng.choice([-1, 1]) * min(1, rng.uniform(0, 1.4)), rng.uniform(-9, 1)
    for number in range(rng.choice([0, 0, 1, 2, 2, 3])):
        line = part(take, frames, key + rng.choice(INTERVALS), correction, rng)
        x += panned(line, spread * (-1) ** number) * np.float32(gain(level + rng.uniform(-2, 2)))
    return x
