"""A teacher learns from mixtures and labels real programmes, twice; the streaming network learns from both."""

from functools import partial

import numpy as np
import torch

from fitting import fit
from job import Job, probe
from masking.bands import RATE
from masking.bank import Bank
from masking.network import MaskNetwork

from . import objective, teacher
from .scenes import Stage
from .sources import LAYOUT, gather

FRAMES, BATCH = 224, 24
TEACHER_STEPS = (1600, 1000)
STUDENT_STEPS = 26_500


def validate(model: MaskNetwork, stage: Stage) -> None:
    """Prints what each threshold would catch, and what it would wrongly open on, in held-out scenes."""
    with torch.no_grad():
        batches = [objective.batch(stage, BATCH) for _ in range(20)]
        chance = np.concatenate([model(b[0])[1][..., 0].sigmoid().numpy() for b in batches])
    labels = np.concatenate([b[3][:, : chance.shape[1], 0].numpy() for b in batches]) > 0
    for threshold in (0.1, 0.3, 0.5, 0.7, 0.9):
        caught, wrong = np.mean(chance[labels] > threshold), np.mean(chance[~labels.any(axis=1)] > threshold)
        print(f"threshold {threshold}: {caught:.1%} of laughter, {wrong:.2%} of scenes without")


def train(job: Job) -> None:
    bank = Bank(LAYOUT, job.roots, job.work, job.seed, validation=False)
    sources = gather(bank)
    stage = Stage(sources, job.random(0), FRAMES)
    labeller = MaskNetwork(LAYOUT, both_ways=True)
    for lesson, steps in enumerate(TEACHER_STEPS):
        fit(
            labeller,
            partial(objective.loss, labeller, stage, BATCH),
            job.steps(steps),
            job.work / f"teacher-{lesson}.pt",
        )
        teacher.label(labeller, bank.files("unlabelled-shows"), sources)
    model = MaskNetwork(LAYOUT)
    fit(model, partial(objective.loss, model, stage, BATCH), job.steps(STUDENT_STEPS), job.work / "student.pt")
    model.export(job.project, "laughter", probe(RATE))
    validate(model, Stage(gather(Bank(LAYOUT, job.roots, job.work, job.seed, validation=True)), job.random(1), 400))
