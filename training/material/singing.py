"""Singing made from speech: the WORLD vocoder holds the vowels and puts them on a melody."""

import itertools
from pathlib import Path

import numpy as np
import pyworld
import soundfile
from scipy import ndimage, signal

from audio import Array, Random, load, log_uniform

from .instruments import pitch_of

RATE = 24_000
FRAME_SECONDS = 0.01
SYNTHESIS_SECONDS = 0.005


def wander(frames: int, smoothness: float, rng: Random) -> Array:
    noise = ndimage.gaussian_filter1d(rng.standard_normal(frames), smoothness)
    return noise / noise.std()


def timing(loudness: Array, voiced: Array, rng: Random) -> tuple[Array, Array]:
    """Which spoken frame each sung frame shows, and the sung frames at which syllables start."""
    starts = np.union1d(signal.find_peaks(-loudness, distance=10, prominence=0.4)[0], [0, len(loudness)])
    held = np.ones(len(loudness))
    pace = log_uniform(rng, 0.08, 0.4)
    for start, end in itertools.pairwise(starts):
        vowel = voiced[start:end] * np.exp(2 * (loudness[start:end] - loudness[start:end].max()))
        seconds = min(2.0, pace * rng.lognormal(0, 0.9))
        held[start:end] += vowel / max(vowel.sum(), 1) * seconds / FRAME_SECONDS
    clock = np.concatenate([[0], np.cumsum(held)]) * FRAME_SECONDS / SYNTHESIS_SECONDS
    source = np.interp(np.arange(int(clock[-1])), clock, np.arange(len(clock)))
    return np.minimum(source, len(loudness) - 1.001), clock[starts].astype(int)


def melody(starts: Array, rng: Random) -> Array:
    """Semitones for each sung frame, with scoops, glides, drift and vibrato."""
    frames = starts[-1]
    notes, age = np.zeros(frames), np.zeros(frames)
    degree = 0
    for start, end in itertools.pairwise(starts):
        turns = np.sort(rng.integers(start, end + 1, rng.poisson((end - start) / 150)))
        for first in (start, *turns):
            degree = int(np.clip(degree + rng.choice([-3, -2, -1, -1, 0, 0, 0, 1, 1, 2, 4]), -4, 5))
            age[first:end] = np.arange(end - first) * SYNTHESIS_SECONDS
            notes[first:end] = pitch_of(degree) - rng.exponential(0.8) * np.exp(-age[first:end] / 0.07)
    rate = rng.uniform(4.5, 7) + 0.3 * wander(frames, 60, rng)
    vibrato = np.sin(2 * np.pi * np.cumsum(rate) * SYNTHESIS_SECONDS) * np.clip(age * 3 - 0.4, 0, 1)
    unsteady = rng.uniform(0.05, 0.25) * wander(frames, 20, rng) + rng.uniform(0.02, 0.1) * wander(frames, 2, rng)
    return ndimage.gaussian_filter1d(notes, rng.uniform(2, 8)) + log_uniform(rng, 0.05, 0.9) * vibrato + unsteady


def sung(speech: Array, rng: Random) -> Array:
    pitch, times = pyworld.dio(speech, RATE, frame_period=1000 * FRAME_SECONDS)
    voiced = pitch > 0
    envelope = np.log(pyworld.cheaptrick(speech, pitch, times, RATE) + 1e-14)
    loudness = ndimage.gaussian_filter1d(np.log(np.exp(envelope[:, 8:130]).sum(axis=1)), 1.5) / 2
    source, starts = timing(loudness, voiced, rng)
    frame, part = source.astype(int), (source % 1)[:, None]
    spoken_pitch = float(np.median(pitch[voiced]))
    key = np.clip(spoken_pitch * rng.uniform(1.2, 2.1), 120, 480)
    inflection = np.log2(np.interp(source, np.flatnonzero(voiced), pitch[voiced]))
    inflection = np.clip(inflection - ndimage.gaussian_filter1d(inflection, 20), -0.1, 0.1)
    tune = key * 2 ** (melody(starts, rng) / 12 + rng.uniform(0, 0.7) * inflection) * voiced[frame]
    hertz = np.linspace(0, RATE / 2, envelope.shape[1])
    # Singers push harder than speakers: less fundamental, more near 3 kHz.
    effort = rng.uniform(0, 1.5) * np.minimum(np.log((hertz + 150) / 900), 0.5)
    effort += rng.uniform(0, 1.5) * np.exp(-(((hertz - 3000) / 900) ** 2))
    shimmer = 0.25 * wander(len(source), 4, rng)[:, None]
    spectrum = np.exp(envelope[frame] * (1 - part) + envelope[frame + 1] * part + effort + shimmer)
    breath = np.clip(log_uniform(rng, 0.01, 0.2) + (hertz / rng.uniform(5000, 13000)) ** 2, 0, 0.999)
    noisiness = np.where(voiced[frame, None], breath, 0.9999)
    return pyworld.synthesize(tune, spectrum, noisiness, RATE, 1000 * SYNTHESIS_SECONDS)


def write_all(speakers: list[Path], out: Path, rng: Random) -> None:
    for path in speakers:
        whole = load(path, RATE, 1, 120)[:, 0].astype(float)
        takes = [whole[at : at + 8 * RATE] for at in range(0, len(whole) - 4 * RATE, 14 * RATE)]
        songs = [
            sung(take, rng) for take in takes if np.count_nonzero(pyworld.dio(take, RATE, frame_period=50)[0]) > 20
        ]
        if songs:
            joined = np.concatenate([song / np.abs(song).max() for song in songs])
            soundfile.write(out / f"{path.stem}.wav", 0.9 * joined, RATE, "PCM_24")
