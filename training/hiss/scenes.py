"""Simulated sides of records and tapes, and clean albums, as long spectra: channels x frames x bins."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from audio import Random, gain, log_uniform, rms

from .sources import Sources
from .spectra import BANDS, LONG, RATE, hertz, interpolation, power, stft

HOP = LONG // 2
FRAMES_PER_SECOND = RATE / HOP
HERTZ = hertz(LONG)
NO_NOISE_DB = 200


class Scene(NamedTuple):
    music: Tensor
    noise: Tensor
    # The noise's expected power is the product of these: channels x 1 x bins, and channels x frames x 1.
    colour: Tensor
    envelope: Tensor


def bumps(decibels: float, rng: Random) -> Tensor:
    """Returns a smooth curve of power gains over the bins."""
    knots = rng.normal(0, decibels, rng.integers(3, 12))
    curve = np.interp(np.linspace(0, len(knots) - 1, BANDS), np.arange(len(knots)), knots)
    return 10 ** (torch.from_numpy(curve).float() @ interpolation(LONG) / 10)


def low_pass(hz: float, order: float) -> Tensor:
    return 1 / (1 + (HERTZ / hz).clamp_max(1e12 ** (0.5 / order)) ** (2 * order))


def high_pass(hz: float, order: float) -> Tensor:
    return 1 / (1 + (hz / (HERTZ + 1)) ** (2 * order))


def noise_colour(rng: Random) -> Tensor:
    """From white to brown, with the roll-offs of tapes and pick-ups, and perhaps a bearing's rumble."""
    colour = (1 + log_uniform(rng, 50, 8000) / (HERTZ + 50)) ** rng.choice([0, 1, 1, rng.uniform(0.5, 2)])
    colour = colour * low_pass(log_uniform(rng, 3000, 25_000), rng.uniform(0.5, 3)) * bumps(rng.uniform(0, 4), rng)
    if rng.random() < 0.3:
        colour = colour * high_pass(log_uniform(rng, 40, 600), rng.uniform(0.5, 2))
    if rng.random() < 0.25:
        colour = colour + colour[20] * gain(rng.uniform(10, 50)) * low_pass(log_uniform(rng, 30, 120), 2)
    return colour


def piece(sources: Sources, samples: int, is_clean: bool, rng: Random) -> Tensor:
    """Returns at most that much of one programme, at a power of about 1."""
    while not (programme := sources.programme(rng)).is_clean and is_clean:
        pass
    spare = programme.audio.shape[1] - samples
    x = torch.from_numpy(
        programme.audio[:, rng.integers(spare) if spare > 0 and rng.random() < 0.7 else 0 :][:, :samples]
    )
    fade = torch.linspace(0, 1, min(x.shape[1] // 3, int(RATE * log_uniform(rng, 0.005, 0.3))))
    x = x.float() / (x.float().square().mean().sqrt() + 0.03)
    x[:, : len(fade)] *= fade
    x[:, -len(fade) :] *= fade.flip(0)
    return x


def programme(sources: Sources, frames: int, is_clean: bool, rng: Random) -> Tensor:
    """Pieces one after another. There may be a lead-in, and there may be pauses."""
    x = torch.zeros(2, frames * HOP)
    at = int(RATE * log_uniform(rng, 0.4, 4)) * (rng.random() < 0.4)
    pause_chance, spread_db = rng.choice([0, 0.6]), rng.choice([1, 6])
    while at < x.shape[1] - RATE // 4:
        part = piece(sources, min(x.shape[1] - at, int(RATE * log_uniform(rng, 3, 25))), is_clean, rng)
        x[:, at : at + part.shape[1]] = part * gain(rng.normal(0, spread_db))
        at += part.shape[1] + int(RATE * rng.uniform(0.3, 2.5)) * (rng.random() < pause_chance)
    return stft(x, LONG)[:, :frames]


def noise_envelope(frames: int, rng: Random) -> Tensor:
    """It drifts along a side, swishes once a turn and fades in. A compilation's noise changes between tracks."""
    t = np.arange(frames) / FRAMES_PER_SECOND
    decibels = t * rng.normal(0, 0.08) + rng.choice([0, rng.uniform(0, 3)]) * np.sin(
        2 * np.pi * rng.choice([33.3, 45, 78, 78]) / 60 * t + rng.uniform(0, 7)
    )
    if rng.random() < 0.5:
        decibels -= 40 * np.maximum(0, 1 - t / log_uniform(rng, 0.05, 0.8))
    if rng.random() < frames / 4000:
        decibels += (t > rng.uniform(0, t[-1])) * rng.choice([-100, rng.normal(0, 8)])
    return torch.from_numpy(10 ** (decibels / 10)).float()[:, None]


def rumble(samples: int, rng: Random) -> Tensor:
    """Another part of the filter takes it out, so here it counts as music. But it leaks into the lowest bins."""
    x = signal.sosfilt(signal.butter(2, [5, 16], "band", fs=RATE, output="sos"), rng.standard_normal((2, samples)))
    return torch.from_numpy(x / rms(x)).float()


def mixed(music: Tensor, sources: Sources, snr_db: float, rng: Random) -> Scene:
    """Gives the music a tone, a width and a level, and its noise."""
    source, frames = sources.noise(rng), music.shape[1]
    has_own_colour = source is not sources.hiss and rng.random() < 0.5
    colour = source.usual * bumps(3, rng) if has_own_colour else noise_colour(rng).repeat(2, 1, 1)
    colour[1] *= bumps(2, rng) * gain(rng.uniform(-24, 6))
    tone = bumps(rng.uniform(0, 4), rng).repeat(2, 1, 1)
    if rng.random() < 0.2:  # an old record has only the middle of the range, in mono
        tone *= high_pass(log_uniform(rng, 40, 300), 2) * low_pass(log_uniform(rng, 2500, 9000), rng.uniform(2, 6))
        tone[1] = tone[0] * gain(rng.uniform(-90, -40))
    if rng.random() < 0.2:  # a codec, or a low sample rate
        cliff = low_pass(log_uniform(rng, 4000, 19_000), 100)
        tone, colour = tone * cliff, colour * cliff
    music = music * tone.sqrt()
    level = gain(rng.uniform(-34, -13))
    music *= level / (power(music).mean().sqrt() + 1e-3)
    colour *= (level * gain(-snr_db)) ** 2 / colour[..., 5:].mean()
    if rng.random() < 0.15 and snr_db < NO_NOISE_DB:
        music += stft(rumble((frames - 1) * HOP, rng), LONG) * (level * gain(rng.uniform(-25, 3)))
    if rng.random() < 0.35:
        music[1], colour[1] = 0, 0
    envelope = noise_envelope(frames, rng).repeat(2, 1, 1)
    places = (rng.integers(source.spectra.shape[1]) + torch.arange(frames)) % source.spectra.shape[1]
    return Scene(music, source.spectra[:, places] * (colour.sqrt() * envelope.sqrt()), colour, envelope)


def side(sources: Sources, frames: int, rng: Random) -> Scene:
    """A third are clean. Some are heard twice, as the command hears a file."""
    is_clean, hearings = rng.random() < 0.35, rng.choice([1, 2], p=[0.65, 0.35])
    music = programme(sources, frames // hearings, is_clean, rng)
    scene = mixed(music, sources, NO_NOISE_DB if is_clean else rng.triangular(4, 20, 50), rng)
    music, noise, envelope = (part.repeat(1, hearings, 1) for part in (scene.music, scene.noise, scene.envelope))
    return Scene(music, noise, scene.colour, envelope)
