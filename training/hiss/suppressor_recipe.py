"""Trains the gains on short clips whose noise is known about as well as the tracker knows it."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

import weights
from audio import Random
from fitting import fit
from job import Job, probe

from .scenes import HOP, mixed, piece
from .sources import MID_SIDE, Sources
from .spectra import BANDS, LONG, RATE, band_means, istft, power, stft
from .suppressor import Suppressor
from .tracker import SILENCE
from .tracker_recipe import LEFT

STEPS, BATCH, FRAMES = 8000, 4, 28
# The frames at the ends lack their context.
JUDGED = slice(6 * HOP, -3 * HOP)


class Clips(NamedTuple):
    music: Tensor
    noise: Tensor
    levels: Tensor


def clip(sources: Sources, rng: Random) -> Clips:
    samples = FRAMES * HOP
    x = piece(sources, 3 * samples, True, rng)
    # Some clips start before the music, or end after it.
    x = torch.nn.functional.pad(x, (samples // 2, samples))
    x = x[:, rng.integers(x.shape[1] - samples * 5 // 4) :][:, :samples]
    music = stft(torch.nn.functional.pad(x, (0, samples - x.shape[1])), LONG)
    scene = mixed(music, sources, rng.uniform(8, 40), rng)
    levels = (band_means(scene.colour) * scene.envelope.median(dim=1, keepdim=True).values + SILENCE).log()
    errors = rng.normal(-0.05, 0.15) + rng.normal(0, 0.15, (2, 1, BANDS))
    return Clips(istft(scene.music), istft(scene.noise), levels + torch.from_numpy(errors).float())


def errors(model: Suppressor, sources: Sources, rng: Random) -> tuple[Tensor, Tensor, Tensor]:
    """Returns errors in dB: the waveform's against the noise, the bands', and the bins', where warble shows."""
    music, noise, levels = (torch.stack(part) for part in zip(*(clip(sources, rng) for _ in range(BATCH)), strict=True))
    output = music + noise - (1 - LEFT) * model(music + noise, levels)
    music, noise, output = (x[..., JUDGED] for x in (music, noise, output))
    waveform = 10 * (((output - music).square().sum((1, 2)) + SILENCE) / (noise.square().sum((1, 2)) + SILENCE)).log10()
    actual, ideal, hiss = (power(stft(x, LONG // 2)).sum(1) for x in (output, music + LEFT * noise, noise))
    floor = LEFT**2 * hiss.mean(1, keepdim=True) + 1e-7 * ideal.mean((1, 2), keepdim=True) + SILENCE
    bins = 10 * ((actual + floor) / (ideal + floor)).log10()
    actual, ideal, floor = (band_means(x.repeat_interleave(2, -1)[..., :-1]) for x in (actual, ideal, floor))
    bands = 10 * ((actual + floor) / (ideal + floor)).log10()
    return waveform.mean(), bands.abs().mean(), bins.relu().square().mean()


def loss(model: Suppressor, sources: Sources, rng: Random) -> Tensor:
    waveform, bands, bins = errors(model, sources, rng)
    return waveform + bands + 0.1 * bins


@torch.no_grad()
def export(model: Suppressor, job: Job) -> None:
    job.export("hiss", model)
    audio = probe(RATE)[: 20 * HOP]
    levels = torch.linspace(-8, -11, BANDS).expand(1, 2, 1, BANDS)
    removed = model(torch.from_numpy(audio @ MID_SIDE).T[None], levels)
    weights.write_arrays(job.fixture("hiss"), audio, removed[0, :, 12 * HOP : 13 * HOP].numpy())


def train(job: Job) -> None:
    model, rng = Suppressor(), job.random(0)
    job.restore("hiss", model)
    sources = Sources(job.roots, False, job.effort, rng)
    fit(model, partial(loss, model, sources, rng), job.steps(STEPS), job.work / "hiss.pt", rate=3e-2)
    export(model, job)
    rng = job.random(1)
    sources = Sources(job.roots, True, job.effort, rng)
    with torch.no_grad():
        waveform, bands, bins = torch.tensor([errors(model, sources, rng) for _ in range(job.steps(400))]).mean(0)
    print(f"validation: the SDR rises by {-waveform:.2f} dB; errors of {bands:.2f} in bands and {bins:.2f} in bins")
