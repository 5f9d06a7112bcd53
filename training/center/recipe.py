"""Trains the per-bin estimator of centercut's adaptive method."""

import numpy as np
import torch
from scipy import signal
from torch import Tensor

import weights
from audio import Array, Random, gain, held_out, load, log_uniform, recordings, rms
from fitting import fit
from job import Job, probe
from perceptron import Perceptron

from .features import FEATURES, RATE, describe, spectra

FRAMES = 3 * RATE
CLIPS = {"sampled-instruments": 260, "music": 80, "speech": 30, "synthetic-singing": 30}
SCENES, BINS_PER_SCENE, BATCH = 900, 2000, 2048
STEPS = 8000


class CenterNetwork(Perceptron):
    """Weighs three guesses at the centre: the louder channel, the quieter one, and nothing.

    Whatever it has learnt, a bin in one channel has no centre, and a bin that is the same in both is all centre.
    """

    def __init__(self) -> None:
        super().__init__(FEATURES, 16, 2)

    def forward(self, features: Tensor, pair: Tensor) -> Tensor:
        louder, quieter = pair.unbind(-1)
        odds = self.outputs(features).clamp(-6, 6).exp()
        size = (louder.abs() ** 2 + quieter.abs() ** 2 + 1e-24).sqrt()
        for_louder, for_nothing = odds[..., 0] * quieter.abs() / size, odds[..., 1] * (louder - quieter).abs() / size
        return (for_louder * louder + quieter) / (1 + for_louder + for_nothing)


def clips(job: Job, validation: bool, rng: Random) -> list[Array]:
    found = []
    for kind, count in CLIPS.items():
        paths = [path for path in recordings(job.roots, kind) if held_out(path) == validation]
        for index in rng.permutation(len(paths))[: count // 4 if validation else count]:
            found.append(load(paths[index], RATE, 1, 20 if kind == "music" else 3)[-FRAMES:])
    return [x / rms(x) for x in found if len(x) == FRAMES and rms(x) > 1e-4]


def scene(pool: list[Array], rng: Random) -> tuple[Array, Array]:
    """Sides, which are sources at the left and right or a room or both, and a centre."""
    center, left, right, distant = (pool[i] * gain(rng.normal(0, 4)) for i in rng.choice(len(pool), 4, replace=False))
    tail = int(RATE * log_uniform(rng, 0.3, 1.5))
    room = rng.standard_normal((tail, 2)) * np.geomspace(1, 1e-3, tail)[:, None] / np.sqrt(tail / 14)
    ambience = signal.fftconvolve(distant if rng.random() < 0.8 else center / 2, room, axes=0)[:FRAMES]
    panned_gain, ambient_gain = [(1, 0), (1, 0), (0, 1), (1, gain(rng.uniform(-20, 0)))][rng.integers(4)]
    sides = panned_gain * np.hstack([left, right]) + ambient_gain * ambience
    return sides, center * (gain(rng.uniform(-30, 30)) if rng.random() < 0.15 else 1)


def sampled_bins(pool: list[Array], scenes: int, rng: Random) -> list[Tensor]:
    """Features, channels and true centres, drawn where errors can be large and scaled so that scenes count alike."""
    parts = []
    for _ in range(scenes):
        sides, center = scene(pool, rng)
        features, pair = describe(*spectra(sides + center))
        features, pair, truth = features.reshape(FEATURES, -1), pair.reshape(2, -1), spectra(center).ravel()
        doubt = np.minimum(np.abs(pair[0] - pair[1]), np.abs(pair[1]) + np.abs(truth)).astype(float) ** 2 + 1e-20
        chance = doubt**0.7 / np.sum(doubt**0.7)
        picked = rng.choice(len(chance), BINS_PER_SCENE, p=chance)
        scale = (0.05 * chance[picked] * np.sum(doubt)).astype(np.float32) ** -0.5
        parts.append((features[:, picked].T, (pair[:, picked] * scale).T, truth[picked] * scale))
    return [torch.from_numpy(np.concatenate(part)) for part in zip(*parts, strict=True)]


def error(model: CenterNetwork, bins: list[Tensor], picked: Tensor | slice) -> Tensor:
    features, pair, truth = (part[picked] for part in bins)
    return torch.view_as_real(model(features, pair) - truth).square().mean()


@torch.no_grad()
def export(model: CenterNetwork, job: Job) -> None:
    job.export("center", model)
    audio = probe(RATE)[: RATE // 4]
    features, pair = (torch.from_numpy(x).movedim(0, -1) for x in describe(*spectra(audio)))
    center = torch.view_as_real(model(features, pair)[-2])
    weights.write_arrays(job.fixture("center"), audio.T, center.numpy())


def train(job: Job) -> None:
    rng = job.random(0)
    bins, model = sampled_bins(clips(job, False, rng), job.steps(SCENES), rng), CenterNetwork()
    job.restore("center", model)
    fit(
        model,
        lambda: error(model, bins, torch.randint(len(bins[0]), (BATCH,))),
        job.steps(STEPS),
        job.work / "center.pt",
        rate=2e-2,
    )
    export(model, job)
    print(f"validation loss {error(model, sampled_bins(clips(job, True, rng), 60, rng), slice(None)).item():.4f}")
