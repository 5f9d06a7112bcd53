"""Trains the network that tells a worn record from clean sound, by what declick has counted and measured."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

import weights
from audio import Array, Random, gain, held_out, load, log_uniform, recordings, rms
from clicks.damage import RATE
from crackle.cases import pieces
from fitting import fit
from job import Job
from perceptron import Perceptron
from pops.cases import DRAWS
from pops.records import LEVEL, Record, excerpt, record, transferred
from pops.transfers import Transfer, split
from tracing import Tracer

FEATURES, STEPS, BATCH = 72, 6000, 1024
# The place of the count of clicks among the features, as the logarithm of one more than it, less 1.
CLICKS = 64
# For each kind of clean recording: the most files to take, and how many seconds of each.
CLEAN = {
    "instruments": (100, 60),
    "stems": (100, 60),
    "singing": (60, 20),
    "speech": (200, 10),
    "music": (250, 20),
    "sampled-instruments": (250, 10),
}
JITTER = 0.15


class Cases(NamedTuple):
    features: Tensor
    is_worn: Tensor


def on_real_surface(music: Array, transfers: list[Transfer], rng: Random) -> Record:
    """Music of today over a real record, whose clicks it half hides."""
    real = excerpt(transfers[rng.integers(len(transfers))], len(music), log_uniform(rng, 0.7, 1.3), rng)
    scale = LEVEL / rms(real.rest) * gain(rng.uniform(-12, 0))
    return transferred(music * gain(rng.uniform(-12, 0)) + scale * real.rest, scale * real.clicks, False, rng)


def streams(job: Job, validation: bool) -> Iterator[tuple[Array, int, bool]]:
    """Yields audio, its rate, and whether it is worn."""
    rng = job.random(int(validation))
    real = [path for kind in ("vinyl-transfers", "vinyl-noise") for path in recordings(job.roots, kind)]
    transfers = [split(path) for path in [p for p in real if held_out(p) == validation] or real]
    music = list(pieces(job.roots, validation, rng, DRAWS))
    for piece in music + music[::2]:
        if rng.random() < 0.15:
            made = on_real_surface(piece.astype(float), transfers, rng)
        else:
            made = record(piece.astype(float), music[rng.integers(len(music))].astype(float), transfers, rng)
        yield made.heard, made.rate, made.is_damaged
    for kind, (most, seconds) in CLEAN.items():
        paths = [path for path in recordings(job.roots, kind) if held_out(path) == validation]
        for index in rng.permutation(len(paths))[:most]:
            # Produced music has the most clicks of its own, so it is played at both rates.
            for rate in rng.permutation([RATE, 48_000])[: 2 if kind in ("instruments", "stems") else 1].tolist():
                yield load(paths[index], rate, 2, seconds), rate, False


def gather(job: Job, validation: bool) -> Cases:
    """The cases are kept on disk."""
    path = job.work / ("validation.pt" if validation else "training.pt")
    if not path.exists():
        tracer, found = Tracer(job.work), []
        for x, rate, is_worn in streams(job, validation):
            features = tracer.run("wear", x, rate, [FEATURES]).within(0, len(x)).parts[0]
            found.append((features, np.full(len(features), is_worn, np.float32)))
        torch.save(tuple(torch.from_numpy(np.concatenate(part)) for part in zip(*found, strict=True)), path)
    return Cases(*torch.load(path))


def importance(cases: Cases) -> Tensor:
    """The verdict matters only where there is something that could be repaired."""
    return 0.1 + (cases.features[:, CLICKS] + 1).expm1().clamp(0, 3)


def loss(model: Perceptron, cases: Cases, chances: Tensor) -> Tensor:
    picked = torch.searchsorted(chances, torch.rand(BATCH, dtype=chances.dtype) * chances[-1])
    # Neighbouring cases are much alike, so without noise the network would learn the recordings by heart.
    features = cases.features[picked] + JITTER * torch.randn(BATCH, FEATURES)
    return functional.binary_cross_entropy_with_logits(model.outputs(features)[:, 0], cases.is_worn[picked])


def train(job: Job) -> None:
    model = Perceptron(FEATURES, 64, 32, 1)
    job.restore("wear", model)
    cases = gather(job, validation=False)
    chances = importance(cases).double().cumsum(0)
    fit(model, partial(loss, model, cases, chances), job.steps(STEPS), job.work / "wear.pt", rate=4e-3)
    job.export("wear", model, model.layers)

    cases = gather(job, validation=True)
    with torch.no_grad():
        logits = model.outputs(cases.features)[:, 0]
    for name, is_worn in (("worn", 1), ("clean", 0)):
        weight = importance(cases) * (cases.is_worn == is_worn)
        print(f"validation: {(weight * (logits < 0)).sum() / weight.sum():.1%} of what is {name} is taken for clean")
    weights.write_arrays(job.fixture("wear"), cases.features[-1].numpy(), logits[-1:].numpy())
