"""The network learns from mixtures, labels real programmes, and then learns from both."""

from functools import partial

import numpy as np
import torch

import weights
from fitting import fit
from job import Job, probe
from masking.bands import RATE
from masking.bank import Bank

from . import labelling, objective
from .features import LAYOUT
from .network import LaughterNetwork
from .scenes import Stage
from .sources import gather

FRAMES, BATCH = 217, 24
FIRST_STEPS, STEPS = 8000, 24_000


@torch.no_grad()
def validate(model: LaughterNetwork, stage: Stage) -> None:
    """Prints what each threshold would catch, and what it would wrongly open on, in held-out scenes."""
    batches = [objective.draw(stage, BATCH) for _ in range(20)]
    first = torch.zeros(1, dtype=torch.long)
    for head, normal_clips in (("normal", BATCH), ("low latency", 0)):
        logits = np.concatenate([model(batch.mixture(), normal_clips, first, first)[1][..., 0] for batch in batches])
        labels = np.concatenate([batch.labels[:, : logits.shape[1], 0] for batch in batches]) > 0
        for threshold in (-2, -1, 0, 1, 2, 3):
            caught = np.mean(logits[labels] > threshold)
            wrong = np.mean(logits[~labels.any(axis=1)] > threshold)
            print(f"{head}, logit {threshold}: {caught:.1%} of laughter, {wrong:.2%} of scenes without")


def export(model: LaughterNetwork, job: Job) -> None:
    weights.export(job.model("laughter"), *model.layers())
    powers = LAYOUT.powers(probe(RATE))
    weights.write_arrays(job.fixture("laughter"), probe(RATE), *model.run(powers), *model.run(powers, low_latency=True))


def train(job: Job) -> None:
    bank = Bank(job.roots, job.work, job.seed, validation=False)
    sources = gather(bank)
    model = LaughterNetwork().eval()
    loss = partial(objective.loss, model, Stage(sources, job.random(0), FRAMES), BATCH)
    if job.start:
        weights.restore(job.start / "laughter.bin", *model.layers())
    else:
        fit(model, loss, job.steps(FIRST_STEPS), job.work / "first.pt")
    labelling.label(model, bank, sources)
    fit(model, loss, job.steps(STEPS), job.work / "laughter.pt", rate=1.2e-3)
    export(model, job)
    validate(model, Stage(gather(Bank(job.roots, job.work, job.seed, validation=True)), job.random(1), 400))
